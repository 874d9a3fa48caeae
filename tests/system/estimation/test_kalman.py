import numpy as np
import pytest

from trailbed.system.estimation.gating import chi2_threshold, passes_gate
from trailbed.system.estimation.kalman import innovation_of, kalman_update


def test_the_update_agrees_with_the_information_form():
    rng = np.random.default_rng(0)
    root, jacobian, residual = rng.normal(size=(5, 5)), rng.normal(size=(2, 3)), rng.normal(size=2)
    covariance, noise, states = root @ root.T, np.diag([0.1, 0.3]), np.array([4, 0, 2])
    whole = jacobian @ np.eye(5)[states]

    innovation = innovation_of(residual, jacobian, covariance, states)
    correction, posterior = kalman_update(covariance, innovation, noise)

    expected = np.linalg.inv(np.linalg.inv(covariance) + whole.T @ np.linalg.inv(noise) @ whole)
    assert posterior == pytest.approx(expected)
    assert correction == pytest.approx(expected @ whole.T @ np.linalg.inv(noise) @ residual)
    information = np.linalg.inv(whole @ covariance @ whole.T + noise)
    assert innovation.nis(noise) == pytest.approx(residual @ information @ residual)


@pytest.mark.parametrize(
    ("dof", "p", "tabulated"), [(2, 0.95, 5.991), (3, 0.95, 7.815), (3, 0.999, 16.266)]
)
def test_chi2_thresholds_are_the_tabulated_ones(dof, p, tabulated):
    assert chi2_threshold(dof, p) == pytest.approx(tabulated, abs=1e-3)


@pytest.mark.parametrize("dof", [1, 2, 3, 6])
def test_a_gate_in_sigmas_is_about_as_strict_in_any_dimension(dof):
    assert passes_gate(chi2_threshold(dof, 0.998), dof, gate=4.0)
    assert not passes_gate(chi2_threshold(dof, 0.9995), dof, gate=4.0)
