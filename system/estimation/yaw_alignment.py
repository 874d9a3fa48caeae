"""Yaw-and-translation (4-DoF) alignment of a dead-reckoned track to measured positions.

It initializes the heading without a compass. A filter alone cannot: linearized half a turn from
the truth, it has no gradient to follow. Both frames must be level, and a full rigid fit would roll
at random about a straight track.

`align_yaw` is the batch form. `add_fix` is the same fit in recursive form, for a compiled filter
whose belief has a fixed size: `ALIGNMENT_SIZE` running sums, all zero at the start.
"""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import Vector, minus, plus_scaled, put, vector, yaw_of
from trailbed.core.metrics.alignment import fit_yaw
from trailbed.core.pose import Pose

MAX_YAW_SIGMA = 0.25  # rad, from which an estimator converges by itself
ALIGNED_POSITION_SIGMA = 30.0  # m: more than an alignment leaves, so that the next fix decides
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3.0  # of a uniform distribution over the circle
FIX_CORRELATION_TIME = 1.0  # s. Fixes that are closer in time count as one.
_FORGETTING_TIME = 100.0  # s, over which old fixes lose weight, as dead reckoning bends the track
_DISTANCE_SIGMA = 0.25  # of a dead-reckoned distance, as a share of it
_ROBUST_ITERATIONS = 5
_CAUCHY_SCALE = 3.0  # times the median residual, at which a point has half the weight

# The running sums are about the tracks' centroids, which coincide once the filter has been moved.
_WEIGHT, _SCATTER, _CORRELATION, _LAST_TIME, _CENTROID = range(5)
_LAST_PREDICTED, _LAST_MEASURED, ALIGNMENT_SIZE = range(_CENTROID + 3, _CENTROID + 10, 3)


class YawFit(NamedTuple):
    """A rotation about the vertical and a translation, fitted to pairs of points."""

    target_from_source: Pose
    yaw: float  # rad
    yaw_sigma: float  # rad, if the weights were inverse variances along one horizontal axis


def align_yaw(target: Points, source: Points, weights: Floats) -> YawFit:
    """Fit the yaw and translation that take `source` to `target`, by weighted least squares."""
    pose = fit_yaw(target, source, weights)
    offsets = (source - np.average(source, 0, weights))[:, :2]
    information = float(weights @ np.square(offsets).sum(axis=1))
    return YawFit(pose, float(yaw_of(pose.rotation)), 1.0 / math.sqrt(max(information, 1e-12)))


def align_yaw_robustly(target: Points, source: Points) -> YawFit:
    """Fit as `align_yaw` does, reweighting by a Cauchy loss so that outliers count for little."""
    weights = np.ones(len(source))
    for _ in range(_ROBUST_ITERATIONS - 1):
        residuals = np.linalg.norm(fit_yaw(target, source, weights).apply(source) - target, axis=1)
        weights = 1.0 / (1.0 + (residuals / (_CAUCHY_SCALE * np.median(residuals) + 1e-9)) ** 2)
    return align_yaw(target, source, weights)


class YawCorrection(NamedTuple):
    """A rotation about the vertical through `old_centroid`, which then moves to `new_centroid`."""

    yaw: float  # rad
    variance: float  # of the corrected heading, whose error rotates the body about `new_centroid`
    old_centroid: Vector
    new_centroid: Vector


@kernel
def add_fix(
    sums: Floats, seconds: float, predicted: Vector, measured: Vector, variance: float
) -> YawCorrection:
    """Add the antenna's predicted and measured position, and return the correction to apply.

    `seconds` is on any clock that runs forward. `variance` is the fix's, along a horizontal axis.
    """
    interval = seconds - sums[_LAST_TIME] if sums[_WEIGHT] > 0.0 else math.inf
    weight = min(interval / FIX_CORRELATION_TIME, 1.0) / variance
    forgetting = math.exp(-interval / _FORGETTING_TIME)
    total = forgetting * sums[_WEIGHT] + weight
    share, centroid = weight / total, vector(sums, _CENTROID)

    # Welford's update, with horizontal offsets as complex numbers.
    to_predicted, to_measured = minus(predicted, centroid), minus(measured, centroid)
    source = complex(to_predicted[0], to_predicted[1])
    target = complex(to_measured[0], to_measured[1])
    gain = weight * (1.0 - share)
    scatter = forgetting * sums[_SCATTER] + gain * abs(source) ** 2
    correlation = forgetting * sums[_CORRELATION] + gain * target * source.conjugate()
    correction = YawCorrection(
        math.atan2(correlation.imag, correlation.real),
        min(1.0 / scatter, UNKNOWN_YAW_VARIANCE),
        plus_scaled(centroid, share, to_predicted),
        plus_scaled(centroid, share, to_measured),
    )
    put(sums, _WEIGHT, (total, scatter, abs(correlation), seconds))
    put(sums, _CENTROID, correction.new_centroid)
    put(sums, _LAST_PREDICTED, corrected(correction, predicted))
    put(sums, _LAST_MEASURED, measured)
    return correction


@kernel
def corrected(correction: YawCorrection, point: Vector) -> Vector:
    """Apply a correction to a point of the filter's frame."""
    sine, cosine = math.sin(correction.yaw), math.cos(correction.yaw)
    (x, y, z), new = minus(point, correction.old_centroid), correction.new_centroid
    return new[0] + cosine * x - sine * y, new[1] + sine * x + cosine * y, new[2] + z


@kernel
def distance_residual(sums: Floats, predicted: Vector, measured: Vector, variance: float) -> float:
    """Return the sigmas by which the tracks differ in horizontal distance from the last fix.

    This needs no heading, so it can gate a fix while the alignment goes on.
    """
    if sums[_WEIGHT] == 0.0:
        return 0.0
    step = minus(vector(sums, _LAST_PREDICTED), predicted)
    jump = minus(vector(sums, _LAST_MEASURED), measured)
    driven, shown = math.hypot(step[0], step[1]), math.hypot(jump[0], jump[1])
    return abs(driven - shown) / math.sqrt(2.0 * variance + (_DISTANCE_SIGMA * driven) ** 2)
