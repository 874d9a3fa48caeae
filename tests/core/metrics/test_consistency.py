from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.transform import Rotation

from tests.strategies import arc, poses
from trailbed.core.innovations import Innovations
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.consistency import chi_square_band, inside_3_sigma, nees, nis_summary


def with_drawn_errors(reported_fraction=1.0):
    """Draw errors from a covariance, of whose sigmas the estimator reports that fraction."""
    rng, truth = np.random.default_rng(1), arc(500, turn_rate=0.1)
    root = rng.normal(size=(6, 6)) * np.array([1, 1, 1, 0.01, 0.01, 0.01])[:, None]
    errors = rng.normal(size=(len(truth), 6)) @ root.T
    estimate = replace(
        truth,
        positions=truth.positions + errors[:, :3],
        rotations=Rotation.from_rotvec(errors[:, 3:]).as_matrix() @ truth.rotations,
        covariances=np.tile(reported_fraction**2 * root @ root.T, (len(truth), 1, 1)),
    )
    return Pairs(truth, estimate)


CONSISTENT = with_drawn_errors()


@given(poses)
def test_errors_drawn_from_the_covariance_have_a_nees_of_one_in_any_frame(pose):
    moved = Pairs(CONSISTENT.truth.moved(pose), CONSISTENT.estimate.moved(pose))
    assert nees(moved).mean() == pytest.approx(1, abs=0.05)


def test_the_band_holds_95_percent_of_a_consistent_filters_poses():
    low, high = chi_square_band(np.array(6))
    assert np.mean((nees(CONSISTENT) > low) & (nees(CONSISTENT) < high)) == pytest.approx(
        0.95, abs=0.01
    )


def test_the_share_inside_the_envelope_is_the_normal_distributions():
    assert inside_3_sigma(CONSISTENT) == pytest.approx(0.9973, abs=0.002)
    assert inside_3_sigma(with_drawn_errors(1 / 3)) == pytest.approx(0.6827, abs=0.02)


def test_rejected_measurements_are_counted_apart_from_the_nis():
    nis, degrees = np.array([3.0, 900.0, 1.0, 6.0]), np.array([3, 3, 1, 1])
    assert nis_summary(Innovations(np.arange(4), nis, degrees, nis < 20)) == (2.0, 0.25)
