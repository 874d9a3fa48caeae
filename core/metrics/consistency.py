"""Filter consistency: NEES, NIS, 3-sigma envelopes and chi-square bands."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from trailbed.core.arrays import Floats, Ints
from trailbed.core.innovations import Innovations
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.scores import UndefinedError

POSE_DEGREES = 6
CONFIDENCE = 0.95
_MISLEADING_SIGMAS = 5.0


class Envelope(NamedTuple):
    """Errors and reported sigmas, (N, 6) each: along, then about, the truth frame's axes."""

    errors: Floats
    sigmas: Floats


class NisSummary(NamedTuple):
    """The innovation statistics of one input stream."""

    nis: float  # Mean over the accepted measurements, per degree of freedom
    rejected: float  # Fraction that a gate rejected


def nees(pairs: Pairs) -> Floats:
    """Return each pose's normalized estimation error squared, per degree of freedom."""
    if not _covariances(pairs).any(axis=(1, 2)).all():
        raise UndefinedError("some of its poses have no covariance")
    try:
        factors = np.linalg.cholesky(_covariances(pairs))
    except np.linalg.LinAlgError:
        raise UndefinedError(
            "a covariance is not positive definite, as in a planar filter"
        ) from None
    return np.mean(np.linalg.solve(factors, _errors(pairs)[..., None])[..., 0] ** 2, axis=1)


def mean_nees(pairs: Pairs) -> float:
    return float(np.average(nees(pairs), weights=pairs.weights))


def envelope(pairs: Pairs) -> Envelope:
    variances = np.diagonal(_covariances(pairs), axis1=1, axis2=2)
    return Envelope(_errors(pairs), np.sqrt(np.maximum(variances, 0.0)))


def inside_3_sigma(pairs: Pairs) -> float:
    """Return the fraction of the time within three sigmas of the truth, on the worst axis."""
    errors, sigmas = envelope(pairs)
    return float(np.average(np.abs(errors) <= 3.0 * sigmas, 0, pairs.weights).min())


def misleading_time(pairs: Pairs, distance: float) -> float:
    """Return the seconds spent further off than both `distance` and five sigmas along the error.

    A pose without a covariance counts as having a sigma of zero.
    """
    errors = pairs.estimate.positions - pairs.truth.positions
    squared = np.vecdot(errors, errors)
    is_misleading = squared > distance**2
    if (covariances := pairs.estimate.covariances) is not None:
        # The variance along an error e is e'Pe / e'e.
        projected = np.vecdot(errors, np.matvec(covariances[:, :3, :3], errors))
        is_misleading &= squared**2 > _MISLEADING_SIGMAS**2 * projected
    return float(pairs.weights[is_misleading].sum())


def nis_summary(innovations: Innovations | None) -> NisSummary:
    if innovations is None or not len(innovations.stamps):
        raise UndefinedError("it reported no innovations")
    _, nis, degrees, accepted = innovations
    # If all were rejected, they are the only ones to average.
    counted = accepted if accepted.any() else ~accepted
    return NisSummary(float(nis[counted].sum() / degrees[counted].sum()), float(np.mean(~accepted)))


def chi_square_band(degrees: Ints | Floats) -> tuple[Floats, Floats]:
    """Return the two-sided 95 % interval of a chi-square variable divided by its `degrees`."""
    tail = (1.0 - CONFIDENCE) / 2.0
    return chdtri(degrees, 1.0 - tail) / degrees, chdtri(degrees, tail) / degrees


def _covariances(pairs: Pairs) -> Floats:
    if pairs.estimate.covariances is None:
        raise UndefinedError("the estimator gives no covariance")
    return pairs.estimate.covariances


def _errors(pairs: Pairs) -> Floats:
    truth, estimate = pairs.truth, pairs.estimate
    rotation_errors = Rotation.from_matrix(estimate.rotations @ truth.rotations.mT).as_rotvec()
    return np.hstack([estimate.positions - truth.positions, rotation_errors])
