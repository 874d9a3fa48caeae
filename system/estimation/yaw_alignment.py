"""Yaw-and-translation (4-DoF) alignment of a dead-reckoned track to measured positions.

Both frames must be level. A full rigid fit would roll at random about a straight track.
"""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.metrics.alignment import fit_yaw
from trailbed.core.pose import Pose
from trailbed.core.rotations import yaw_of

_ROBUST_ITERATIONS = 5
_CAUCHY_SCALE = 3.0  # times the median residual, at which a point has half the weight


class YawFit(NamedTuple):
    """A rotation about the vertical and a translation, fitted to pairs of points."""

    target_from_source: Pose
    yaw: float
    """rad"""
    yaw_sigma: float
    """rad, if the weights were inverse variances along one horizontal axis"""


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
