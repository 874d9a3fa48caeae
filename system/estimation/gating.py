"""Chi-square (Mahalanobis) gates for outlier rejection."""

import numpy as np
from scipy.special import chdtri  # scipy.stats is slow to import.

from trailbed.core.arrays import Floats


def mahalanobis_squared(residual: Floats, covariance: Floats) -> float:
    """Return r^T S^-1 r, which is chi-square distributed if the model is right."""
    return float(residual @ np.linalg.solve(covariance, residual))


def chi2_threshold(dof: int, p: float) -> float:
    """Return the squared Mahalanobis distance that an inlier stays below with probability `p`."""
    return float(chdtri(dof, 1.0 - p))


def passes_gate(nis: float, dof: int, gate: float) -> bool:
    """Test a normalized innovation squared against a gate that is given in sigmas.

    `gate` is the Mahalanobis distance at 3 degrees of freedom. For any other number it is shifted
    by the chi distribution's mean, about sqrt(dof), which keeps it about as strict.
    """
    return bool(nis <= (gate + dof**0.5 - 3**0.5) ** 2)
