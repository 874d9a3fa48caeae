import math
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from pydantic import ValidationError

from tests.sim.render.rides import BARE, CALIBRATED_PAIR, FLAT, forest, ride
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.events.event_types import Lighting
from trailbed.sim.sensors.camera.camera_rig import CameraRig
from trailbed.sim.sensors.camera.settings import StereoSettings
from trailbed.sim.timeline import Effect, Timeline
from trailbed.system.stereo.sgbm import match_sgbm


@pytest.fixture(scope="module")
def world():
    return forest()


def disparity_errors(camera):
    """px, NaN where the matcher gives none, at every pixel that is not sky."""
    stream = camera.stream()
    frame, depth, rig = stream.read(0), camera.true_depth(0), stream.calibration
    errors = match_sgbm(frame.left, frame.right, 64) - rig.camera.fx * rig.baseline / depth
    return errors[np.isfinite(depth)]


def near_features_found_again(camera, truth):
    """ORB matches between two frames that are within 30 m and agree with the true motion.

    Further ones fix no position, and treetops against the sky outlast everything else at dusk.
    """
    stream, orb = camera.stream(), cv2.ORB.create(1000)
    first, second = (orb.detectAndCompute(stream.read(i).left, None) for i in (0, 1))
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(first[1], second[1])
    before = np.array([first[0][match.queryIdx].pt for match in matches])
    after = np.array([second[0][match.trainIdx].pt for match in matches])
    lens, mount = stream.calibration.camera, stream.calibration.body_from_sensor
    columns, rows = before.round().astype(int).T
    depths = np.minimum(camera.true_depth(0)[rows, columns], 1e4)[:, None]
    points = np.column_stack([(before - [lens.cx, lens.cy]) / lens.fx, np.ones(len(before))])
    moved = ((truth.pose(1) @ mount).inverse() @ truth.pose(0) @ mount).apply(points * depths)
    expected = moved[:, :2] / moved[:, 2:] * lens.fx + [lens.cx, lens.cy]
    return np.sum((np.linalg.norm(expected - after, axis=1) < 3.0) & (depths[:, 0] < 30.0))


def test_the_calibration_is_chous_camera(world):
    stream = ride(world, frames=11, scale=1, rate=15)[0].stream()
    lens = stream.calibration.camera
    assert (lens.width, lens.height, lens.cx, lens.cy) == (1024, 544, 511.5, 271.5)
    assert math.degrees(2 * math.atan(512 / lens.fx)) == pytest.approx(80.0)
    assert stream.calibration.body_from_sensor.apply(np.array([0, 0, 1.0])) == pytest.approx(
        [1, 0, 0]
    )
    assert stream.stamps == pytest.approx(np.arange(16) * 1e9 / 15, abs=1)


def test_depth_is_that_of_the_mounted_camera_at_the_frames_stamp():
    mount = {"position": (0.0, 0.0, 0.5), "orientation": (0.0, math.pi / 2 - 0.07, 0.0)}
    camera, _ = ride(forest(**BARE, **FLAT), **mount, **CALIBRATED_PAIR)
    assert np.allclose(camera.true_depth(10**8), 1.5 + 0.5 * math.cos(0.07), rtol=1e-5)


@pytest.mark.parametrize(("scale", "start"), [(0.5, 10.0), (0.5, 150.0), (1.0, 220.0)])
def test_stereo_matching_recovers_the_true_depth(world, scale, start):
    errors = disparity_errors(ride(world, start, scale=scale)[0])
    assert np.isfinite(errors).mean() > 0.85
    assert np.nanmedian(np.abs(errors)) < 0.5


def test_a_perfectly_calibrated_pair_has_no_bias_in_disparity(world):
    assert abs(np.nanmedian(disparity_errors(ride(world, 10.0, **CALIBRATED_PAIR)[0]))) < 0.05


def test_features_are_found_again_by_day_and_drown_in_noise_at_dusk(world):
    day, dusk = (
        near_features_found_again(*ride(world, 70.0, conditions=Conditions(time_of_day=time)))
        for time in ("14:00", "20:15")
    )
    assert day > 200
    assert dusk < day / 5


def test_each_frame_gets_the_conditions_of_its_stamp(world):
    night = Effect(Lighting(time_of_day=23), np.repeat([0.0, 1.0, 0.0], 10))
    timeline = Timeline(Conditions(time_of_day=12), [night])
    settings, truth = (
        StereoSettings(rate=10, scale=0.125, camera={"exposure_lag": 0}),
        ride(world, frames=3)[1],
    )
    frames = CameraRig("stereo", settings, world, truth, timeline, 0).stream()
    assert [frame.right.mean() > 50 for frame in frames] == [True, False, True]


def test_frames_are_the_same_in_any_order_and_on_any_threads(monkeypatch):
    def read(indices, threads, readers):
        monkeypatch.setenv("TRAILBED_THREADS", str(threads))
        camera, _ = ride(forest(), frames=200, scale=0.4)
        with ThreadPoolExecutor(readers) as pool:
            frames = sorted(pool.map(camera.stream().read, indices), key=lambda frame: frame.stamp)
        return np.array([(f.left, f.right, camera.true_depth(f.stamp)) for f in frames])

    indices = [0, 1, 2, 30, 31, 60, 90, 120, 150, 199]
    assert np.array_equal(read(indices, 1, 1), read(indices[::-1], 3, 2))


def test_calibration_errors_have_their_set_sigmas():
    settings = StereoSettings(scale=0.5)
    lenses = [settings.true_pinhole(seed, "stereo") for seed in range(400)]
    rights = [settings.true_right_camera(seed, "stereo") for seed in range(400)]
    sigmas = [
        np.std([lens.fx for lens in lenses]) / settings.pinhole.fx,
        np.std([lens.cy for lens in lenses]),
        np.std([right.translation[1] for right in rights]) / 0.21,
        np.std([right.rotation[0, 1] for right in rights]),
    ]
    assert sigmas == pytest.approx([0.001, 0.25, 0.001, 1e-4], rel=0.12)


def test_the_camera_looks_from_its_true_mount_and_reports_the_nominal_one():
    errors = {
        "position_error": 0.2,
        "orientation_error": 0.05,
        "focal_error": 0.05,
        "centre_error": 9,
    }
    settings = StereoSettings(scale=0.125, **errors)
    camera, truth = ride(forest(**BARE, **FLAT), scale=0.125, **errors)
    calibration, depth = camera.stream().calibration, camera.true_depth(0)
    assert calibration.camera == settings.pinhole
    assert np.array_equal(calibration.body_from_sensor.matrix(), LEVEL_FROM_OPTICAL.matrix())
    points = settings.true_pinhole(0, "stereo").back_project(np.where(depth < 20, depth, 0))
    true_pose = truth.pose(0) @ settings.true_mount(0, "stereo") @ LEVEL_FROM_OPTICAL
    assert np.abs(true_pose.apply(points)[:, 2]).max() < 0.001


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"scale": 0.01}, "each side needs 32"),
        ({"width": 100_000}, "less than or equal to 4096"),
        ({"rate": 30, "camera": {"max_exposure": 0.05}}, "longer than a frame"),
        ({"camera": {"min_exposure": 0.1}}, "below min_exposure"),
        ({"camera": {"distortion": [-0.5, 0, 0, 0]}}, "too strong"),
    ],
)
def test_impossible_cameras_are_refused(given, problem):
    with pytest.raises(ValidationError, match=problem):
        StereoSettings.model_validate(given)


@pytest.mark.parametrize(
    ("changes", "settings", "time"),
    [
        ({"relief": 200, "max_grade": 1, "bumpiness": 2}, {"field_of_view": 140}, "19:25"),
        ({"trees": 2000, "bushes": 3000}, {"field_of_view": 5, "baseline": 2}, "12:00"),
        ({"trail_surface": "ice", "wayside_surface": "snow"}, {"width": 67, "height": 599}, "4:40"),
        ({}, {"position": (0, 0, -5), "orientation": (3, 1, 2)}, "0:00"),
    ],
)
def test_extreme_worlds_and_cameras_still_give_images(changes, settings, time):
    camera, _ = ride(forest(**changes), conditions=Conditions(time_of_day=time), **settings)
    frame, depth = camera.stream().read(0), camera.true_depth(0)
    assert frame.left.shape == frame.right.shape == depth.shape
    assert frame.left.std() > 1.0
    assert depth.min() >= 0.099
