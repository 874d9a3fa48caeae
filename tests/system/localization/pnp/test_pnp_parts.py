import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from tests.system.localization.wall import wall
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import Pose
from trailbed.system.localization.pnp.features import (
    EpipolarRansac,
    FreakSettings,
    epipolar_inliers,
    extract_freak,
    match_features,
)
from trailbed.system.localization.pnp.rts_smoother import PositionSmoother
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.triangulation import TrackedView, triangulate_inverse_depth

CAMERA = Pinhole(640, 480, 500, 500, 320, 240)
POINTS = np.random.default_rng(0).uniform([-6, -3, 8], [6, 3, 20], (200, 3))


def seen(pose):
    pixels = pose.apply(POINTS) @ CAMERA.matrix().T
    return pixels[:, :2] / pixels[:, 2:]


def test_keypoints_are_matched_across_a_shift_and_a_shadow():
    paint = 128 + 40 * wall(240, 2)
    first, second = paint[:, :320], paint[:, 17:337] * np.linspace(0.15, 1.0, 320)
    found = [
        extract_freak(each.clip(0, 255).astype(np.uint8), FreakSettings())
        for each in (first, second)
    ]
    matches = match_features(*found)
    shifts = found[0].pixels[matches.points, :2] - found[1].pixels[matches.features, :2]
    assert len(shifts) > 200
    assert np.mean(np.linalg.norm(shifts - [17, 0], axis=1) < 3) > 0.9


@pytest.mark.parametrize("shape", [(240, 320), (20, 20)])
def test_a_blank_or_tiny_image_has_no_keypoints(shape):
    found = extract_freak(np.zeros(shape, np.uint8), FreakSettings())
    assert len(found.pixels) == len(match_features(found, found).features) == 0


@pytest.mark.parametrize("rejection", EpipolarRansac)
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
    assert not epipolar_inliers(pixels, others, CAMERA.matrix(), EpipolarRansac.EIGHT_POINT).any()


def test_points_are_triangulated_despite_a_false_match():
    poses = [Pose.from_rpy([0.3 * step, 0, -step], [0, 0.02 * step, 0]) for step in range(1, 5)]
    views = [TrackedView(pose, np.arange(200), seen(pose)) for pose in poses]
    views[1].pixels[::2] += 25.0
    features = Features(seen(Pose.identity()), np.ones(200), np.zeros((200, 8), np.uint64))
    found, points = triangulate_inverse_depth(features, views, StereoCamera.from_pinhole(CAMERA))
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
    assert smoother.smooth()[1:] == pytest.approx(peer.rts_smoother(states, covariances)[0][:, :3])


def test_the_smoother_reinitializes_after_a_kidnapping():
    smoother, positions = PositionSmoother(), np.repeat([[0.0, 0, 0], [50.0, 0, 0]], 5, axis=0)
    for index, position in enumerate(positions):
        smoother.add(index * 10**8, position, 0.01 * np.eye(3))
    assert smoother.smooth() == pytest.approx(positions)
