import numpy as np
import pytest

from tests.system.slam import scene
from trailbed.core.pose import Pose
from trailbed.core.randomness import random_stream
from trailbed.system.vision.bundle_adjustment import adjust_bundle, band_layout, gauss_newton_step
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.pnp import Correspondences, optimize_pose, solve_pnp_ransac
from trailbed.system.vision.reprojection import (
    COLUMNS,
    Bundle,
    Observations,
    cauchy_weight,
    linearize,
    retract,
)
from trailbed.system.vision.triangulation import (
    TrackedView,
    triangulate_inverse_depth,
    triangulate_midpoint,
)

CAMERA = StereoCamera.from_calibration(scene.STEREO)
POSES = [Pose.from_rpy((0.1 * k, 0.0, -0.5 * k), (0.02 * k, -0.03 * k, 0.01)) for k in range(4)]
IS_FREE = np.arange(4) > 0


@pytest.fixture
def random():
    return random_stream(0, "optimization")


def matrices(poses):
    return np.array([pose.matrix() for pose in poses])


def linearized(bundle, seen):
    rows = np.empty((len(seen.points), 3, COLUMNS))
    chi2 = [linearize(bundle, seen, i, CAMERA, rows[i]) for i in range(len(rows))]
    return rows, np.array(list(map(cauchy_weight, chi2)))


def exact_bundle(random, count):
    """Every camera sees every point, and every fifth observation is monocular."""
    points = random.uniform((-6, -3, 5), (6, 2, 25), (count, 3))
    pixels = np.stack([CAMERA.project(pose.apply(points)) for pose in POSES], 1).reshape(-1, 3)
    pixels[::5, 2] = np.nan
    indices, cameras = np.divmod(np.arange(len(pixels)), len(POSES))
    scales = random.uniform(1.0, 2.0, len(pixels))
    return Bundle(matrices(POSES), points), Observations(cameras, indices, pixels, scales)


def disturbed(bundle, random):
    poses = [retract(pose, random.normal(0.0, 0.002, 6)) for pose in POSES[1:]]
    return Bundle(
        matrices([POSES[0], *poses]), bundle.points * random.normal(1.0, 0.03, (len(bundle[1]), 1))
    )


def matches_with_outliers(random, outliers):
    bundle, seen = exact_bundle(random, 200)
    pixels = seen.pixels[seen.cameras == 3]
    pixels[:outliers, :2] += random.choice([-1, 1], (outliers, 2)) * random.uniform(
        10, 80, (outliers, 2)
    )
    return Correspondences(bundle.points, pixels, np.ones(200))


def test_triangulation_undoes_projection(random):
    points = exact_bundle(random, 20)[0].points
    assert CAMERA.triangulate(CAMERA.project(points)) == pytest.approx(points)


def test_rays_meet_at_the_point_that_they_came_from(random):
    points, origins = random.uniform(-5, 5, (20, 3)), random.uniform(-9, 9, (2, 3))
    rays = points - origins[:, None]
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    assert triangulate_midpoint(origins[0], rays[0], origins[1], rays[1]) == pytest.approx(points)


def test_inverse_depths_are_recovered_despite_a_view_of_false_matches(random):
    points = random.uniform((-6, -3, 8), (6, 3, 20), (200, 3))
    poses = [Pose.from_rpy((0.3 * k, 0, -k), (0, 0.02 * k, 0)) for k in range(1, 5)]
    views = [
        TrackedView(pose, np.arange(200), CAMERA.project(pose.apply(points))) for pose in poses
    ]
    views[1].pixels[::2] += 25.0
    reference = Features(CAMERA.project(points), np.ones(200), np.zeros((200, 8), np.uint64))
    found, positions = triangulate_inverse_depth(reference, views, CAMERA)
    assert len(found) > 180
    assert np.quantile(np.linalg.norm(positions - points[found], axis=1), 0.95) < 0.02


def test_jacobians_equal_finite_differences(random):
    bundle, seen = exact_bundle(random, 10)
    rows, _ = linearized(bundle, seen)
    assert rows[:, :, -1] == pytest.approx(0.0, abs=1e-9)
    for axis, step in enumerate(1e-7 * np.eye(9)):
        moved = Bundle(
            matrices(retract(pose, step[:6]) for pose in POSES), bundle.points + step[6:]
        )
        errors = linearized(moved, seen)[0][:, :, -1]
        assert errors / 1e-7 == pytest.approx(rows[:, :, axis], abs=1e-3)


def ring_bundle(random, cameras=40):
    """Each point is seen by three neighbours on a ring, so the band must wrap round."""
    poses = [retract(POSES[0], random.normal(0.0, 0.05, 6)) for _ in range(cameras)]
    points = random.uniform((-6, -3, 5), (6, 2, 12), (6 * cameras, 3))
    indices, offsets = np.divmod(np.arange(3 * len(points)), 3)
    observers = (indices + offsets) % cameras
    pixels = CAMERA.project(
        np.array([poses[c].apply(points[p]) for c, p in zip(observers, indices, strict=True)])
    )
    pixels += random.normal(0.0, 0.5, pixels.shape)
    return Bundle(matrices(poses), points), Observations(
        observers, indices, pixels, np.ones(len(pixels))
    )


@pytest.mark.parametrize("cameras", [4, 40])
def test_the_banded_schur_step_solves_the_whole_least_squares_problem(random, cameras):
    bundle, seen = ring_bundle(random, cameras)
    rows, weights = linearized(bundle, seen)
    jacobian = np.zeros((len(rows), 3, 6 * cameras + bundle.points.size))
    for i, (c, p) in enumerate(zip(seen.cameras, 6 * cameras + 3 * seen.points, strict=True)):
        jacobian[i, :, 6 * c : 6 * c + 6], jacobian[i, :, p : p + 3] = (
            rows[i, :, :6],
            rows[i, :, 6:9],
        )
    roots = np.repeat(np.sqrt(weights), 3)
    free = roots[:, None] * jacobian.reshape(len(roots), -1)[:, 6:]
    expected = np.linalg.solve(free.T @ free, -free.T @ (roots * rows[:, :, -1].ravel()))

    layout = band_layout(seen, np.arange(cameras) > 0)
    pose_steps, point_steps = gauss_newton_step(bundle, seen, CAMERA, layout)
    assert layout.width <= 6
    assert not pose_steps[0].any()
    steps = np.concatenate([pose_steps[1:].ravel(), point_steps.ravel()])
    assert steps == pytest.approx(expected, abs=1e-4)


def test_bundle_adjustment_recovers_the_scene_and_names_the_wrong_matches(random):
    truth, seen = exact_bundle(random, 150)
    is_wrong = np.arange(len(seen.points)) % 41 == 3
    seen.pixels[is_wrong, 1] += 60.0
    bundle, fits = adjust_bundle(disturbed(truth, random), seen, CAMERA, IS_FREE, iterations=10)
    assert np.array_equal(fits, ~is_wrong)
    assert bundle.cameras_from_map == pytest.approx(truth.cameras_from_map, abs=1e-3)
    assert np.median(np.abs(bundle.points - truth.points)) < 0.005


def test_a_point_taken_for_much_farther_than_it_is_stays_in_front(random):
    truth, seen = exact_bundle(random, 50)
    points = truth.points.copy()
    points[0] *= 5.0
    bundle, _ = adjust_bundle(truth._replace(points=points), seen, CAMERA, IS_FREE, iterations=5)
    assert bundle.points[0] == pytest.approx(truth.points[0], abs=0.01)


def test_refinement_finds_the_pose_among_forty_percent_outliers(random):
    guess = retract(POSES[3], np.array([0.1, -0.1, 0.4, 0.03, -0.02, 0.02]))
    fit = optimize_pose(guess, matches_with_outliers(random, 80), CAMERA)
    assert np.array_equal(fit.inliers, np.arange(200) >= 80)
    assert fit.camera_from_map.matrix() == pytest.approx(POSES[3].matrix(), abs=5e-3)


def test_ransac_needs_no_guess_among_seventy_percent_outliers(random):
    pose = solve_pnp_ransac(matches_with_outliers(random, 140), CAMERA)
    assert pose.matrix() == pytest.approx(POSES[3].matrix(), abs=1e-3)


def test_position_sigma_grows_in_proportion_to_the_scene_s_distance(random):
    points = exact_bundle(random, 100)[0].points
    near, far = (
        optimize_pose(Pose.identity(), Correspondences(p, CAMERA.project(p), np.ones(100)), CAMERA)
        for p in (points, 50.0 * points)
    )
    assert far.position_sigma / near.position_sigma == pytest.approx(50.0, rel=0.05)
