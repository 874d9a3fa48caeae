from dataclasses import replace

import numpy as np
import pytest

from tests.system.slam import scene
from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import open_recording
from trailbed.core.measurements import Status, StereoFrame
from trailbed.core.metrics.accuracy import absolute_error
from trailbed.core.metrics.alignment import Alignment, aligned, pair_interpolated
from trailbed.core.randomness import random_stream
from trailbed.core.trajectory import Trajectory
from trailbed.system.slam.stereo_odometry import StereoOdometry, StereoOdometrySettings
from trailbed.system.slam.stereo_slam import StereoSlam, StereoSlamSettings
from trailbed.system.vision import orb

TIMES = np.arange(30) / 10
BLACK = np.zeros((272, 512), np.uint8)


def odometry(calibration=scene.CALIBRATION, **settings):
    return StereoOdometry(calibration, StereoOdometrySettings(**settings))


def slam():
    return StereoSlam(scene.CALIBRATION, StereoSlamSettings())


EITHER = pytest.mark.parametrize("kind", [odometry, slam])


def run(frames, kind=odometry, **settings):
    return list(map(kind(**settings).update, frames))


def drive(times=TIMES, **look):
    return [scene.frame(seconds, **look) for seconds in times]


def statuses(estimates):
    """One letter each: initializing, tracking or lost."""
    assert all((e.pose is None) == (e.status != Status.TRACKING) for e in estimates)
    return "".join(estimate.status[0] for estimate in estimates)


def assert_true_motion(estimates, tolerance=0.05):
    """Each pose, seen from the first, is the true one."""
    tracked = [estimate for estimate in estimates if estimate.pose is not None]
    truths = [scene.body_pose(estimate.stamp / 1e9) for estimate in tracked]
    for estimate, truth in zip(tracked, truths, strict=True):
        found, expected = tracked[0].pose.inverse() @ estimate.pose, truths[0].inverse() @ truth
        assert found.translation == pytest.approx(expected.translation, abs=tolerance)
        assert found.rotation == pytest.approx(expected.rotation, abs=0.01)


def noise(*names):
    return random_stream(0, *names).integers(0, 256, BLACK.shape, np.uint8)


@pytest.mark.parametrize(("name", "limit"), [("kitti_raw", 0.3), ("kitti_odometry", 0.45)])
def test_real_drives_are_tracked_throughout(request, name, limit):
    recording = open_recording(request.getfixturevalue(name))
    estimates = run(recording.play(["stereo"]), calibration=recording.calibration)
    assert set(statuses(estimates)) == {"t"}
    path = Trajectory.from_poses([e.stamp for e in estimates], [e.pose for e in estimates])
    pairs = aligned(pair_interpolated(recording.truth, path), Alignment.SE3)
    assert absolute_error(pairs).rmse < limit


def test_it_gives_the_rocking_body_s_poses_from_the_identity_on():
    estimates = run(drive())
    assert statuses(estimates) == "t" * 30
    assert np.array_equal(estimates[0].pose.matrix(), np.eye(4))
    assert_true_motion(estimates)
    counts = np.array([[e.diagnostics[f"{k} points"] for k in ("near", "far")] for e in estimates])
    assert counts.min() >= 20, "the ground is near and the boards are far"
    assert counts.sum(axis=1).max() <= 746, "the features of an image of 512x272"


def test_the_paper_s_front_end_gives_true_poses_too():
    estimates = run(drive(TIMES[:12]), preset="paper")
    assert set(statuses(estimates)) == {"t"}
    assert_true_motion(estimates)


def test_it_stands_still_without_drift_or_new_keyframes():
    estimator = odometry()
    estimates = [estimator.update(scene.frame(seconds, place=0.0)) for seconds in TIMES]
    assert np.abs([estimate.pose.translation for estimate in estimates]).max() < 0.01
    assert len(estimator.engine.map.keyframes) == 1


def test_dropped_frames_do_not_break_the_track():
    estimates = run(drive(np.delete(TIMES, [5, 10, 11, 12, 18, 19, 20, 21, 22])))
    assert set(statuses(estimates)) == {"t"}
    assert_true_motion(estimates)


def test_a_sudden_change_of_exposure_does_not_break_the_track():
    estimates = run(drive(TIMES[:10]) + drive(TIMES[10:20], light=0.25) + drive(TIMES[20:]))
    assert set(statuses(estimates)) == {"t"}
    assert_true_motion(estimates)


@pytest.mark.parametrize("light", [0.1, 0.06, 0.03])
def test_at_dusk_it_gives_true_poses_or_none(light):
    estimates = run(drive(light=light), patience=10.0)
    assert_true_motion(estimates, tolerance=0.3)


@EITHER
def test_it_starts_after_a_black_first_pair(kind):
    estimates = run([StereoFrame(0, BLACK, BLACK), *drive(TIMES[1:6])], kind)
    assert statuses(estimates) == "ittttt"
    assert np.array_equal(estimates[1].pose.matrix(), np.eye(4))
    assert_true_motion(estimates)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: (frame.left, BLACK),
        lambda frame: (BLACK, frame.right),
        lambda frame: (frame.right, frame.left),
        lambda frame: (noise("left", frame.stamp), noise("right", frame.stamp)),
    ],
    ids=["blank right", "blank left", "swapped", "noise"],
)
@EITHER
def test_spoilt_pairs_are_lost_and_the_same_map_is_found_again(spoil, kind):
    frames = drive(TIMES[:16])
    frames[8:11] = [StereoFrame(frame.stamp, *spoil(frame)) for frame in frames[8:11]]
    estimates = run(frames, kind)
    assert statuses(estimates) == "t" * 8 + "lll" + "t" * 5
    assert_true_motion(estimates)


@pytest.mark.parametrize("right", ["left", "right"], ids=["the same twice", "independent"])
def test_noise_never_starts_a_map(right):
    frames = [StereoFrame(k, noise("left", k), noise(right, k)) for k in range(5)]
    assert statuses(run(frames)) == "iiiii"


def test_a_teleport_to_new_ground_starts_a_new_map_where_it_would_have_coasted_to():
    estimates = run(drive(TIMES[:10]) + drive(TIMES[10:], world=1))
    assert statuses(estimates) == "t" * 10 + "l" * 5 + "t" * 15
    step = np.linalg.norm(estimates[16].pose.translation - estimates[9].pose.translation)
    assert step == pytest.approx(0.7 * scene.SPEED, abs=0.1)
    assert_true_motion(estimates[15:])


def test_a_teleport_within_the_map_is_located():
    estimates = run([*drive(TIMES[:12]), scene.frame(1.2, place=0.6)])
    assert estimates[-1].pose.matrix() == pytest.approx(estimates[6].pose.matrix(), abs=0.03)


def test_a_position_that_the_points_cannot_fix_is_not_given():
    assert statuses(run(drive(TIMES[:3]), max_position_sigma=1e-4)) == "tll"


def test_the_map_does_not_grow_with_the_drive():
    estimator, sizes = odometry(keyframes=3), []
    for frame in drive():
        estimator.update(frame)
        sizes.append(np.count_nonzero(estimator.engine.map.observations.counts))
    assert len(estimator.engine.map.keyframes) == 4
    assert max(sizes[15:]) < 1.2 * max(sizes[:15])


@EITHER
def test_poses_are_identical_for_any_thread_count(monkeypatch, kind):
    def poses(threads):
        monkeypatch.setenv("TRAILBED_THREADS", threads)
        return [estimate.pose.matrix() for estimate in run(drive(TIMES[:12]), kind)]

    assert np.array_equal(poses("1"), poses("3"))


def test_two_estimators_extract_a_frame_s_features_once(monkeypatch):
    frame = scene.frame(0.0)
    odometry().update(frame)
    monkeypatch.delattr(orb, "find_corners")
    assert odometry(keyframes=4).update(frame).status == Status.TRACKING


def test_images_that_do_not_fit_the_calibration_are_refused():
    with pytest.raises(InputError, match=r"right image .* \(100, 512\)"):
        odometry().update(StereoFrame(0, BLACK, BLACK[:100]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"baseline": 0.0}, "baseline"), ({"camera": replace(scene.LENS, height=20)}, "too small")],
)
def test_an_unusable_calibration_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        odometry(Calibration({"stereo": replace(scene.STEREO, **change)}))
