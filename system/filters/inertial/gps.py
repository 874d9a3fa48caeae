"""Fusing fixes, whose errors last, and deciding who is wrong when they disagree with the filter."""

import math

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.time import NANOSECONDS
from trailbed.core.vectors import (
    AXES,
    Vector,
    dot,
    minus,
    plus,
    put,
    scaled,
    vector,
)
from trailbed.system.filters.allowances import (
    GPS_QUICK_SHARE,
    GPS_SLOW_SHARE,
    learnt_white_share,
    unreported_variance,
)
from trailbed.system.filters.inertial.kalman import Trace, clear, correct, project
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.placing import place, restart_search, search
from trailbed.system.filters.inertial.pose import attached_point
from trailbed.system.filters.inertial.state import (
    GPS_QUICK,
    GPS_SLOW,
    LOST,
    NEVER,
    SEARCHING,
    TRACKING,
    VELOCITY,
    Belief,
)
from trailbed.system.filters.innovation_log import NIS

_PATIENCE, _PATIENCE_WHEN_FAR = 10.0, 1.5
"""s of rejected fixes, after which the filter takes itself to be lost"""
_FAR = 20.0
"""The Mahalanobis distance that reflections hardly reach."""


@kernel
def expected_fix(belief: Belief, model: Model, variances: Vector, jacobian: Floats) -> Vector:
    """The antenna's position, plus the lasting errors of a fix that reports these variances."""
    clear(jacobian)
    antenna = attached_point(belief, vector(model.to_antenna, 0), jacobian)
    for axis in range(3):
        jacobian[axis, GPS_SLOW + axis] = math.sqrt(GPS_SLOW_SHARE * variances[axis])
        jacobian[axis, GPS_QUICK + axis] = math.sqrt(GPS_QUICK_SHARE * variances[axis])
        error = jacobian[axis, GPS_SLOW + axis] * belief.state[GPS_SLOW + axis]
        error += jacobian[axis, GPS_QUICK + axis] * belief.state[GPS_QUICK + axis]
        antenna = plus(antenna, scaled(AXES[axis], error))
    return antenna


@kernel
def take_fix(belief: Belief, trace: Trace, model: Model, fix: Vector, variances: Vector) -> None:
    if belief.phase != SEARCHING:
        if _fuse(belief, trace, model, fix, variances, model.gps_gate):
            belief.phase, belief.doubted_since = TRACKING, NEVER
            belief.white_share = learnt_white_share(belief.white_share, belief.verdict[NIS] / 3.0)
            return
        _doubt(belief)

    antenna = attached_point(belief, vector(model.to_antenna, 0), trace.jacobian)
    variance = max(variances[0], variances[1]) + _unreported_variance(belief)
    if search(belief, antenna, fix, variance) and belief.phase != TRACKING:
        place(belief, trace)
        _fuse(belief, trace, model, fix, variances, math.inf)


@kernel
def _fuse(
    belief: Belief, trace: Trace, model: Model, fix: Vector, variances: Vector, gate: float
) -> bool:
    put(trace.residual, 0, minus(fix, expected_fix(belief, model, variances, trace.jacobian)))
    for axis in range(3):
        trace.noise[axis] = belief.white_share * variances[axis] + _unreported_variance(belief)
    project(belief, trace)
    is_accepted = correct(belief, trace, 3, gate)
    if is_accepted:
        belief.fix_stamp = belief.stamp
    return is_accepted


@kernel
def _doubt(belief: Belief) -> None:
    """A search starts at the first rejected fix, so that it is ready if the fixes prove right."""
    if belief.doubted_since == NEVER:
        belief.doubted_since, belief.far_since = belief.stamp, NEVER
        restart_search(belief)
    if belief.verdict[NIS] <= _FAR**2:
        belief.far_since = NEVER
    elif belief.far_since == NEVER:
        belief.far_since = belief.stamp
    elif (belief.stamp - belief.far_since) / NANOSECONDS >= _PATIENCE_WHEN_FAR:
        belief.phase = LOST
    if (belief.stamp - belief.doubted_since) / NANOSECONDS >= _PATIENCE:
        belief.phase = LOST


@kernel
def _unreported_variance(belief: Belief) -> float:
    velocity = vector(belief.state, VELOCITY)
    return unreported_variance(dot(velocity, velocity))
