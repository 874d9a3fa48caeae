"""Both compiled updates against the NumPy one, and the case that keeps them apart."""

import numpy as np
import pytest

from trailbed.system.estimation.kalman import innovation_of, kalman_update
from trailbed.system.estimation.kalman_kernels import (
    begin_update,
    empty_measurement,
    empty_scratch,
    joseph_update,
    sequential_update,
)
from trailbed.system.filters.inertial.state import STATES, STEP_RECORD


def drawn(states):
    """Return a covariance, and a Jacobian, residual and variances of three rows."""
    rng = np.random.default_rng(0)
    root = rng.normal(size=(states, states))
    return root @ root.T, rng.normal(size=(3, states)), rng.normal(size=3), rng.uniform(1, 2, 3)


def by_joseph(covariance, jacobian, residual, noise):
    state, posterior, measurement = np.zeros(12), covariance.copy(), empty_measurement()
    measurement.jacobian[:3], measurement.innovation[:3] = jacobian, residual
    measurement.noise[:3, :3] = np.diag(noise)
    return (
        joseph_update(state, posterior, measurement, 3, np.inf, empty_scratch()),
        state,
        posterior,
    )


def by_rows(covariance, jacobian, residual, noise):
    record, posterior = np.zeros(1, STEP_RECORD)[0], covariance.copy()
    record["jacobian"], record["residual"], record["noise"] = jacobian, residual, noise
    begin_update(posterior, record)
    return sequential_update(posterior, record, 3, np.inf), record["correction"], posterior


@pytest.mark.parametrize(("update", "states"), [(by_joseph, 12), (by_rows, STATES)])
def test_a_compiled_update_is_the_numpy_one(update, states):
    covariance, jacobian, residual, noise = given = drawn(states)
    innovation = innovation_of(residual, jacobian, covariance)
    expected = (
        innovation.nis(np.diag(noise)),
        *kalman_update(covariance, innovation, np.diag(noise)),
    )
    for found, wanted in zip(update(*given), expected, strict=True):
        assert found == pytest.approx(wanted, abs=1e-9)


def test_the_joseph_form_keeps_the_variance_of_an_exact_measurement():
    covariance, _, residual, _ = drawn(12)
    *_, posterior = by_joseph(1e9 * covariance, np.eye(3, 12), residual, np.full(3, 1e-9))
    assert posterior.diagonal()[:3] == pytest.approx(np.full(3, 1e-9), rel=1e-3, abs=0)
