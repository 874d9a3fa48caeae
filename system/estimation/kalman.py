"""The Kalman measurement update, in NumPy. `kalman_kernels.py` has the compiled forms."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.system.estimation.gating import mahalanobis_squared


class Innovation(NamedTuple):
    """A measurement's residual, with the state covariance P projected through its Jacobian H.

    The measurement noise R is left out, so that a caller can gate first and then inflate it.
    """

    residual: Floats
    predicted_covariance: Floats  # H P H^T
    cross_covariance: Floats  # H P

    def nis(self, noise: Floats) -> float:
        """Return the normalized innovation squared, given the measurement noise R."""
        return mahalanobis_squared(self.residual, self.predicted_covariance + noise)


def innovation_of(
    residual: Floats,
    jacobian: Floats,
    covariance: Floats,
    states: Ints | list[int] | slice = slice(None),
) -> Innovation:
    """Project the state covariance. The Jacobian has a column for each of `states` only."""
    cross_covariance = jacobian @ covariance[states]
    return Innovation(residual, cross_covariance[:, states] @ jacobian.T, cross_covariance)


def kalman_update(
    covariance: Floats, innovation: Innovation, noise: Floats
) -> tuple[Floats, Floats]:
    """Return the correction K r to add to the state, and the posterior covariance P - K H P."""
    gain = np.linalg.solve(innovation.predicted_covariance + noise, innovation.cross_covariance).T
    posterior = covariance - gain @ innovation.cross_covariance
    return gain @ innovation.residual, (posterior + posterior.T) / 2.0
