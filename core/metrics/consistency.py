"""Whether a filter's covariance tells the truth about its errors."""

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
    """(N, 6) each: along, then about, the axes of the truth's frame."""

    errors: Floats
    deviations: Floats
    """Those that the estimator claims."""


class Surprise(NamedTuple):
    nis: float
    """Over the measurements that were let in, per degree of freedom."""
    rejected: float
    """The share that a gate kept out."""


def nees(pairs: Pairs) -> Floats:
    """Each pose's normalised estimation error squared, over its 6 degrees of freedom."""
    if not _covariances(pairs).any(axis=(1, 2)).all():
        raise UndefinedError("some of its poses have no covariance")
    try:
        roots = np.linalg.cholesky(_covariances(pairs))
    except np.linalg.LinAlgError:
        raise UndefinedError(
            "a covariance is not positive definite, as in a planar filter"
        ) from None
    return np.mean(np.linalg.solve(roots, _errors(pairs)[..., None])[..., 0] ** 2, axis=1)


def mean_nees(pairs: Pairs) -> float:
    return float(np.average(nees(pairs), weights=pairs.weights))


def envelope(pairs: Pairs) -> Envelope:
    variances = np.diagonal(_covariances(pairs), axis1=1, axis2=2)
    return Envelope(_errors(pairs), np.sqrt(np.maximum(variances, 0.0)))


def inside_3_sigma(pairs: Pairs) -> float:
    """The share of the time within three sigmas of the truth, on the axis where it is lowest."""
    errors, deviations = envelope(pairs)
    return float(np.average(np.abs(errors) <= 3.0 * deviations, 0, pairs.weights).min())


def misleading_time(pairs: Pairs, distance: float) -> float:
    """The seconds spent further off than both `distance` and five sigmas along the error.

    A pose without a covariance claims a sigma of zero.
    """
    errors = pairs.estimate.positions - pairs.truth.positions
    squared = np.vecdot(errors, errors)
    is_misleading = squared > distance**2
    if (covariances := pairs.estimate.covariances) is not None:
        # The variance along an error e is e'Pe / e'e.
        claimed = np.vecdot(errors, np.matvec(covariances[:, :3, :3], errors))
        is_misleading &= squared**2 > _MISLEADING_SIGMAS**2 * claimed
    return float(pairs.weights[is_misleading].sum())


def surprise(innovations: Innovations | None) -> Surprise:
    if innovations is None or not len(innovations.stamps):
        raise UndefinedError("it compared no measurement with a prediction")
    _, nis, degrees, accepted = innovations
    # With everything kept out there is no other measurement to go by.
    counted = accepted if accepted.any() else ~accepted
    return Surprise(float(nis[counted].sum() / degrees[counted].sum()), float(np.mean(~accepted)))


def chi_square_band(degrees: Ints | Floats) -> tuple[Floats, Floats]:
    """Between which values a chi-square variable over its `degrees` lies, 95 % of the time."""
    tail = (1.0 - CONFIDENCE) / 2.0
    return chdtri(degrees, 1.0 - tail) / degrees, chdtri(degrees, tail) / degrees


def _covariances(pairs: Pairs) -> Floats:
    if pairs.estimate.covariances is None:
        raise UndefinedError("the estimator gives no covariance")
    return pairs.estimate.covariances


def _errors(pairs: Pairs) -> Floats:
    truth, estimate = pairs.truth, pairs.estimate
    turns = estimate.rotations @ truth.rotations.transpose(0, 2, 1)
    return np.hstack(
        [estimate.positions - truth.positions, Rotation.from_matrix(turns).as_rotvec()]
    )
