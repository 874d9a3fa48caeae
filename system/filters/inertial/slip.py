"""Telling, by the IMU, when the wheels slip and by how much."""

import math

from trailbed.core.jit.kernel import kernel
from trailbed.system.filters.allowances import (
    CREEP_WALK,
    JITTER_TIME,
    LEAST_SLIP,
    LOOSENESS_TIME,
    MOST_LOOSENESS,
    SCALE_WALK,
    SLIP_TIME,
    UNLIKELY_SLIP,
    pull_and_yet_lag,
    usual_residual,
)
from trailbed.system.filters.inertial.kalman import Trace
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.state import FORWARD_CREEP, SIDE_CREEP, WHEEL_SCALE, Belief

FORWARD, SIDEWAYS = 0, 1

_RESIDUAL_TIME = 0.15
"""s, over which the mean residual is measured"""


@kernel
def is_slipping(belief: Belief) -> bool:
    return belief.slip[FORWARD] > LEAST_SLIP


@kernel
def watch_for_slip(belief: Belief, trace: Trace, model: Model, pace: float, dt: float) -> None:
    """Slip is a mean residual that neither the wheels' noise nor the filter's doubt explains."""
    if dt == 0.0:
        return
    jitter = (trace.residual[FORWARD] - belief.last_residual) ** 2 / 2.0
    belief.wheel_jitter += min(dt / JITTER_TIME, 1.0) * (jitter - belief.wheel_jitter)
    belief.last_residual = trace.residual[FORWARD]

    share = 1.0 - math.exp(-dt / _RESIDUAL_TIME)
    usual = usual_residual(pace) + belief.wheel_jitter * share / (2.0 - share)
    for axis, times_usual in ((FORWARD, 1.0), (SIDEWAYS, 4.0)):
        belief.mean_residual[axis] += share * (trace.residual[axis] - belief.mean_residual[axis])
        size = abs(belief.mean_residual[axis])
        belief.slip[axis] *= math.exp(-dt / SLIP_TIME)
        if size > model.slip_gate * math.sqrt(trace.variance[axis] + times_usual * usual):
            surplus, pull = belief.mean_residual[FORWARD], belief.steady_force[FORWARD]
            if axis == FORWARD and pull_and_yet_lag(surplus, pull, belief.speed):
                size *= UNLIKELY_SLIP
            belief.slip[axis] = max(belief.slip[axis], size)

    looseness = min(belief.slip[FORWARD] / max(pace, 1.0), MOST_LOOSENESS)
    belief.looseness += dt / LOOSENESS_TIME * (looseness - belief.looseness)
    if is_slipping(belief):
        # It may be no passing slip, but other ground or a flat tyre.
        belief.covariance[WHEEL_SCALE, WHEEL_SCALE] += SCALE_WALK**2 * dt
        belief.covariance[FORWARD_CREEP, FORWARD_CREEP] += CREEP_WALK**2 * dt
        belief.covariance[SIDE_CREEP, SIDE_CREEP] += CREEP_WALK**2 * dt
