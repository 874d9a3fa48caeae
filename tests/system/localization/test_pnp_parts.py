import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from tests.system.localization.wall import wall
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import Pose
from trailbed.system.localization.pnp.keypoints import Keypoints, KeypointSettings, find_keypoints
from trailbed.system.localization.pnp.matching import Rejection, epipolar_inliers, match
from trailbed.system.localization.pnp.smoothing import PositionSmoother
from trailbed.system.localization.pnp.triangulation import Sighting, triangulate

CAMERA = Pinhole(640, 480, 500, 500, 320, 240)
POINTS = np.random.default_rng(0).uniform([-6, -3, 8], [6, 3, 20], (200, 3))


def seen(pose):
    pixels = pose.apply(POINTS) @ CAMERA.matrix().T
    return pixels[:, :2] / pixels[:, 2:]


def test_keypoints_are_matched_across_a_shift_and_a_shadow():
    paint = 128 + 40 * wall(240, 2)
    first, second = paint[:, :320], paint[:, 17:337] * np.linspace(0.15, 1.0, 320)
    found = [
        find_keypoints(each.clip(0, 255).astype(np.uint8), KeypointSettings())
        for each in (first, second)
    ]
    pairs = match(*found)
    shifts = found[0].pixels[pairs.sought] - found[1].pixels[pairs.found]
    assert len(shifts) > 200
    assert np.mean(np.linalg.norm(shifts - [17, 0], axis=1) < 3) > 0.9


@pytest.mark.parametrize("shape", [(240, 320), (20, 20)])
def test_a_blank_or_tiny_image_has_no_keypoints(shape):
    found = find_keypoints(np.zeros(shape, np.uint8), KeypointSettings())
    assert len(found.pixels) == len(match(found, found).found) == 0


@pytest.mark.parametrize("rejection", Rejection)
@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_false_matches_are_rejected_and_true_ones_kept(rejection, shift):
    later = seen(Pose.from_rpy([shift, 0, -2 * shift], [0, 0.05 * shift, 0]))
    later[:60] = np.random.default_rng(1).uniform(0, 480, (60, 2))
    inliers = epipolar_inliers(seen(Pose.identity()), later, CAMERA.matrix(), rejection)
    assert inliers[60:].mean() > 0.95
    assert inliers[:60].mean() < 0.15


def test_pairs_on_which_opencv_fails_an_assertion_have_no_inliers():
    rng = np.random.default_rng(578)
    pixels = rng.uniform(0, 500, (14, 2))
    others = np.where(rng.random((14, 1)) < 0.6, pixels + 5, rng.uniform(0, 500, (14, 2)))
    assert not epipolar_inliers(pixels, others, CAMERA.matrix(), Rejection.EIGHT_POINT).any()


def test_points_are_triangulated_despite_a_false_sighting():
    poses = [Pose.from_rpy([0.3 * step, 0, -step], [0, 0.02 * step, 0]) for step in range(1, 5)]
    sightings = [Sighting(0, np.arange(200), seen(pose)) for pose in poses]
    sightings[1].pixels[::2] += 25.0
    keypoints = Keypoints(seen(Pose.identity()), np.ones(200), np.zeros((200, 8), np.uint64))
    found, points = triangulate(keypoints, sightings, poses, CAMERA)
    assert len(found) > 180
    assert np.quantile(np.linalg.norm(points - POINTS[found], axis=1), 0.95) < 0.02


def test_the_smoother_agrees_with_filterpy():
    rng, smoother = np.random.default_rng(0), PositionSmoother()
    noises = [np.eye(3) * each for each in rng.uniform(0.01, 0.05, 30)]
    fixes = np.outer(np.arange(30), [0.4, 0.1, 0]) + rng.normal(0, 0.1, (30, 3))
    filtered = [smoother.add(i * 10**8, fixes[i], noises[i])[0] for i in range(30)]

    peer = KalmanFilter(6, 3)
    peer.x, peer.P = np.r_[fixes[0], 0, 0, 0], np.diag([*np.diag(noises[0]), *[15.0**2] * 3])
    peer.F, peer.H = np.eye(6) + 0.1 * np.eye(6, k=3), np.eye(3, 6)
    peer.Q = Q_continuous_white_noise(2, 0.1, 0.7**2, 3, order_by_dim=False)
    states, covariances, _, _ = peer.batch_filter(fixes[1:], Rs=noises[1:])
    assert np.array(filtered[1:]) == pytest.approx(states[:, :3])
    assert smoother.smoothed()[1:] == pytest.approx(
        peer.rts_smoother(states, covariances)[0][:, :3]
    )


def test_the_smoother_starts_afresh_after_a_kidnapping():
    smoother, places = PositionSmoother(), np.repeat([[0.0, 0, 0], [50.0, 0, 0]], 5, axis=0)
    for index, place in enumerate(places):
        smoother.add(index * 10**8, place, 0.01 * np.eye(3))
    assert smoother.smoothed() == pytest.approx(places)
