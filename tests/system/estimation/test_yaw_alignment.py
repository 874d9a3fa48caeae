import numpy as np
import pytest

from trailbed.core.pose import Pose
from trailbed.system.estimation.yaw_alignment import align_yaw, align_yaw_robustly

WORLD_FROM_TRACK = Pose.from_rpy((30.0, -20.0, 2.0), (0.0, 0.0, 2.5))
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
