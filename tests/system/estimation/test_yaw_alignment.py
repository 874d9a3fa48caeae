import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from trailbed.core.pose import Pose
from trailbed.system.estimation.yaw_alignment import (
    ALIGNMENT_SIZE,
    UNKNOWN_YAW_VARIANCE,
    add_fix,
    align_yaw,
    align_yaw_robustly,
    corrected,
    distance_residual,
)

WORLD_FROM_TRACK = Pose.from_rpy((30.0, -20.0, 2.0), (0.0, 0.0, 2.5))
TRACK = np.array([[4.0 * t, 0.3 * t * t, 0.1 * t] for t in range(8)])
STRAIGHT = np.outer(np.arange(20.0), [1.0, 0.0, 0.1])


def test_the_yaw_sigma_is_the_scatter_of_the_fitted_yaw():
    noises = np.random.default_rng(0).normal(0.0, 0.5, (300, *STRAIGHT.shape))
    weights = np.full(len(STRAIGHT), 0.5**-2)
    fits = [
        align_yaw(WORLD_FROM_TRACK.apply(STRAIGHT) + each, STRAIGHT, weights) for each in noises
    ]
    errors = np.array([fit.yaw for fit in fits]) - 2.5
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(fits[0].yaw_sigma, rel=0.15)


def test_the_robust_fit_ignores_an_outlier():
    measured = WORLD_FROM_TRACK.apply(STRAIGHT)
    measured[3] += 25.0
    fit = align_yaw_robustly(measured, STRAIGHT)
    assert fit.target_from_source.matrix() == pytest.approx(WORLD_FROM_TRACK.matrix(), abs=1e-3)


def aligned(track, fixes, variances, interval=1.0):
    """Return the sums, the last correction, and all corrections in one."""
    sums, world_from_start = np.zeros(ALIGNMENT_SIZE), Pose.identity()
    for i, (point, fix, variance) in enumerate(zip(track, fixes, variances, strict=True)):
        predicted = tuple(world_from_start.apply(point))
        correction = add_fix(sums, i * interval, predicted, tuple(fix), variance)
        move = Pose.from_rpy(corrected(correction, (0.0, 0.0, 0.0)), [0, 0, correction.yaw])
        world_from_start = move @ world_from_start
    return sums, correction, world_from_start


@pytest.mark.parametrize("heading", [0.0, 2.0, np.pi, -1.0])
def test_running_sums_give_the_least_squares_fit_of_the_whole_tracks(heading):
    rng = np.random.default_rng(0)
    fixes = Pose.from_rpy([5e5, -4e6, 9], [0, 0, heading]).apply(TRACK) + rng.normal(size=(8, 3))
    variances = rng.uniform(0.5, 3.0, 8)
    _, correction, world_from_start = aligned(TRACK, fixes, variances)

    weights = np.exp(np.arange(-7, 1) / 100.0) / variances
    centres = [np.average(points, axis=0, weights=weights) for points in (fixes, TRACK)]
    target, source = (fixes - centres[0]) * [1, 1, 0], (TRACK - centres[1]) * [1, 1, 0]
    turn, _ = Rotation.align_vectors(target, source, weights)
    assert_allclose(world_from_start.rotation, turn.as_matrix(), atol=1e-8)
    assert_allclose(world_from_start.apply(centres[1]), centres[0], atol=1e-6, rtol=0)
    assert correction.variance == pytest.approx(1 / np.sum(weights[:, None] * source**2))


def test_standing_still_tells_nothing_of_the_heading():
    _, correction, _ = aligned(np.zeros((8, 3)), TRACK / 30, np.ones(8))
    assert correction.variance == UNKNOWN_YAW_VARIANCE


def test_a_jump_shows_in_the_distance_residual_whatever_the_heading():
    sums, _, _ = aligned(TRACK[:1], TRACK[:1], [1.0])
    assert distance_residual(sums, (4.0, 0.0, 0.0), (0.0, -4.0, 0.0), 1.0) == 0.0
    assert distance_residual(sums, (4.0, 0.0, 0.0), (0.0, -20.0, 0.0), 1.0) > 9.0
