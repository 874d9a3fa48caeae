import cv2
import numpy as np
import pytest

from tests.sim.render.rides import CALIBRATED_PAIR, forest, ride
from trailbed.core.time import to_stamp
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.events.event_types import CameraBump, Fog, Kidnap, LensDirt, Lighting
from trailbed.sim.motion import TICK_RATE
from trailbed.sim.timeline import Effect

TIMES = np.arange(5 * TICK_RATE) / TICK_RATE


@pytest.fixture(scope="module")
def world():
    return forest()


def during_the_second_second(event, strength=1.0):
    return Effect(event, strength * ((TIMES >= 1.0) & (TIMES < 2.0)))


def camera_with(world, *effects, **settings):
    return ride(world, 60.0, 50, effects=effects, **{"scale": 0.125} | settings)[0]


def pair(camera, time):
    return np.array(camera.images(to_stamp(time)), float)


@pytest.mark.parametrize("event", [Fog(), Lighting(time_of_day=21), LensDirt(), CameraBump()])
def test_an_event_changes_nothing_before_it_or_once_the_exposure_has_settled(world, event):
    plain, affected = camera_with(world), camera_with(world, during_the_second_second(event))
    same = [np.array_equal(pair(plain, time), pair(affected, time)) for time in (0.9, 1.5, 4.0)]
    assert same == [True, False, True]


@pytest.mark.parametrize("kind", [LensDirt, CameraBump])
def test_an_event_affects_only_its_own_camera(world, kind):
    events = kind(side="right"), kind(sensor="roof")
    affected = camera_with(world, *map(during_the_second_second, events))
    same = pair(camera_with(world), 1.5) == pair(affected, 1.5)
    assert same.all(axis=(1, 2)).tolist() == [True, False]


@pytest.mark.parametrize(("side", "moved"), [("left", [1, 0]), ("right", [0, 1]), ("both", [1, 1])])
def test_a_bump_shifts_the_image_by_its_angle_times_the_focal_length(world, side, moved):
    bump = during_the_second_second(CameraBump(side=side, rotation=(0, 0.04, 0)), strength=0.5)
    settings = {"scale": 0.5, **CALIBRATED_PAIR}
    before, after = (
        pair(camera_with(world, **settings), 1.5),
        pair(camera_with(world, bump, **settings), 1.5),
    )
    middle = np.s_[100:172, 192:320]
    shifts = [
        cv2.phaseCorrelate(a[middle], b[middle])[0][1] for a, b in zip(before, after, strict=True)
    ]
    assert shifts == pytest.approx(-0.02 * 305.1 * np.array(moved), abs=0.3)


def test_dirt_grows_with_the_events_strength(world):
    clean = pair(camera_with(world), 1.5)
    for strength in (0.5, 1.0):
        dirty = pair(
            camera_with(world, during_the_second_second(LensDirt(cover=0.6), strength)), 1.5
        )
        lit = clean > 100
        assert np.mean((dirty < 0.78 * clean)[lit]) == pytest.approx(0.6 * strength, abs=0.12)


def test_covered_cameras_see_black_and_are_dazzled_afterwards(world):
    kidnap = Effect(Kidnap(at="1.5 s", to="30 m", covered=1.0), 1.0 * (TIMES == 1.5))
    camera = camera_with(world, kidnap)
    before, covered, dazzled, settled = (pair(camera, time).mean() for time in (0.9, 1.5, 2.1, 4.0))
    assert covered < 10
    assert dazzled > 240
    assert settled == pytest.approx(before, abs=20)
    assert np.isfinite(camera.true_depth(to_stamp(1.5))).any()


def test_motion_blurs_images_at_dusk_and_not_by_day(world):
    def sharpness(hours, blurs):
        settings = {"scale": 0.5, "camera": {"motion_blur": blurs, "exposure_lag": 0}}
        camera, _ = ride(world, 60.0, conditions=Conditions(time_of_day=hours), **settings)
        return np.diff(pair(camera, 1.0)[0, -50:], axis=0).std()

    assert sharpness(14.0, True) == sharpness(14.0, False)
    assert sharpness(19.75, True) < 0.9 * sharpness(19.75, False)


@pytest.mark.regression
def test_the_two_cameras_differ_in_gain_by_the_set_sigma(world):
    def ratio(seed):
        camera = {"gamma": 1, "gain_error": 0.1, "exposure_lag": 0}
        left, right = pair(ride(world, seed=seed, scale=0.0625, baseline=0.01, camera=camera)[0], 0)
        return np.log(np.median(right / np.maximum(left, 1)))

    assert np.std([ratio(seed) for seed in range(16)]) == pytest.approx(0.1 * 2**0.5, rel=0.35)
