from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.sim.events.circle import CIRCLE, TEXTURE, circle, injected, seconds
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.events.event_types import ExposureJump, LensDirt, Lighting
from trailbed.sim.events.image_faults import apply_image_faults
from trailbed.sim.sensors.camera.settings import CameraSettings
from trailbed.sim.timeline import Effect, Timeline

CAMERA = CameraSettings()
FAULTS = ["lighting, light: 0.05", "blur", "exposure", "lens-dirt"]


def electrons(image):
    return CAMERA.full_well * (image / 255.0) ** CAMERA.gamma


def photographed(mean, shape=(200, 200)):
    """By an independent camera, which counts real Poisson electrons."""
    rng = np.random.default_rng(1)
    counted = rng.poisson(mean, shape) + rng.normal(0.0, CAMERA.read_noise, shape)
    levels = np.clip(counted / CAMERA.full_well, 0.0, 1.0) ** (1.0 / CAMERA.gamma)
    return np.rint(255.0 * levels).astype(np.uint8)


def left_of(events, image):
    return injected(events, circle(image)).streams["stereo"].read(0).left


@pytest.mark.parametrize("light", [0.5, 0.05, 0.005])
def test_a_darkened_image_is_like_one_taken_in_that_light(light):
    found = left_of(f"{{type: lighting, light: {light}}}", photographed(4000))
    expected = photographed(4000 * light)
    assert found.mean() == pytest.approx(expected.mean(), rel=0.01)
    assert found.std() == pytest.approx(expected.std(), rel=0.05)


def test_gain_brings_back_the_brightness_but_not_the_signal_to_noise_ratio():
    events = "{type: lighting, light: 0.03125}, {type: exposure, stops: 5}"
    found = electrons(left_of(events, photographed(4000)))
    assert found.mean() == pytest.approx(4000, rel=0.01)
    assert found.std() == pytest.approx(32 * np.sqrt(125 + CAMERA.read_noise**2), rel=0.03)


def test_a_stop_doubles_the_signal_until_it_saturates():
    ramp = np.tile(np.arange(256, dtype=np.uint8), (32, 1))
    expected = np.minimum(ramp * 4.0 ** (1.0 / CAMERA.gamma), 255.0)
    assert left_of("{type: exposure, stops: 2}", ramp) == pytest.approx(expected, abs=0.501)


def test_blur_spreads_the_light_of_a_line_and_keeps_the_sensors_noise():
    scene = np.full((400, 101), 1000.0)
    scene[:, 50] = 13_000.0
    image = photographed(scene, scene.shape)
    found = electrons(left_of("{type: blur, deviation: 3}, {type: blur, deviation: 4}", image))
    bell = np.exp(-0.5 * ((np.arange(101) - 50) / 5.0) ** 2) / (5.0 * np.sqrt(2.0 * np.pi))
    assert found.mean(axis=0) == pytest.approx(1000.0 + 12_000.0 * bell, abs=12.0)
    assert found[:, :25].std() == pytest.approx(electrons(image[:, :25]).std(), rel=0.05)


def test_dirt_hides_its_share_of_one_side():
    white = circle(np.full((96, 128), 255, np.uint8))
    frame = injected("{type: lens-dirt, side: right, cover: 0.4}", white).streams["stereo"].read(0)
    assert (frame.left == 255).all()
    assert (frame.right < 200).mean() == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_changes_the_frames_of_its_span_and_no_others(fault):
    sensor = "" if fault.startswith("lighting") else ", sensor: roof"
    roof = injected(f"{{type: {fault}{sensor}, from: 2 s, to: 3 s}}").streams["roof"]
    frames = list(roof)
    assert {(f.image.shape, f.image.dtype, f.stream) for f in frames} == {
        (TEXTURE.shape, TEXTURE.dtype, "roof")
    }
    changed = [frame.stamp for frame in frames if (frame.image != TEXTURE).any()]
    assert seconds(changed) == pytest.approx([2.0, 2.2, 2.4, 2.6, 2.8])


def test_frames_are_the_same_in_any_order_and_on_any_thread():
    events = ", ".join(f"{{type: {fault}}}" for fault in FAULTS)
    in_order, shuffled, reseeded = (injected(events, seed=s).streams["stereo"] for s in (0, 0, 1))
    expected = [in_order.read(index).left for index in range(8)]
    with ThreadPoolExecutor(3) as pool:
        found = [frame.left for frame in pool.map(shuffled.read, range(7, -1, -1))]
    assert np.array_equal(found[::-1], expected)
    assert not np.array_equal(reseeded.read(0).left, expected[0])


def test_each_frame_and_each_side_has_noise_of_its_own():
    stereo = injected("{type: lighting, light: 0.01}", circle(photographed(4000))).streams["stereo"]
    first, second = stereo.read(0), stereo.read(1)
    correlations = np.corrcoef([each.ravel() for each in (first.left, first.right, second.left)])
    assert np.abs(correlations - np.eye(3)).max() < 0.03


def test_no_frame_is_read_before_it_is_played():
    asked, stereo = [], CIRCLE.streams["stereo"]
    watched = replace(stereo, read=lambda index: asked.append(index) or stereo.read(index))
    events = "{type: blur}, {type: kidnap, at: 2 s, to: 30 m}"
    faulty = injected(events, replace(CIRCLE, streams={"stereo": watched}))
    assert not asked
    faulty.streams["stereo"].read(20)
    assert asked == [60]


def test_a_rendered_frame_gets_its_exposure_jump_but_not_dirt_or_dusk_twice():
    def frame(*events):
        timeline = Timeline(Conditions(), [Effect(event, np.ones(1)) for event in events])
        frames = CIRCLE.streams["stereo"]
        return apply_image_faults(frames, "stereo", CAMERA, timeline, 0, is_rendered=True).read(0)

    plain = TEXTURE[..., 0]
    assert np.array_equal(frame(LensDirt(), Lighting(time_of_day=22)).left, plain)
    expected = plain * 0.5 ** (1.0 / CAMERA.gamma)
    assert frame(ExposureJump(stops=-1)).left == pytest.approx(expected, abs=0.501)
