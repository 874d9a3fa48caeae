"""GNSS updates, kidnap detection, and yaw alignment with the world at the start and after one.

While an alignment goes on the state is left alone, and only `alignment_yaw` and `alignment_shift`
follow the fixes. So an alignment can be abandoned at no cost.
"""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import (
    AXES,
    Vector,
    dot,
    minus,
    plus,
    plus_scaled,
    put,
    put_column,
    quaternion,
    quaternion_product,
    rotated,
    so3_exp,
    vector,
)
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.innovation_log import NIS
from trailbed.system.estimation.kalman_kernels import begin_update
from trailbed.system.estimation.linear_algebra import clear
from trailbed.system.estimation.noise_models import (
    GNSS_FAST_SHARE,
    GNSS_SLOW_SHARE,
    adapted_white_share,
    unreported_gnss_variance,
)
from trailbed.system.estimation.yaw_alignment import (
    ALIGNED_POSITION_SIGMA,
    MAX_YAW_SIGMA,
    add_fix,
    corrected,
    distance_residual,
)
from trailbed.system.filters.inertial.propagation import propagate_covariance, set_identity
from trailbed.system.filters.inertial.state import (
    ALIGNING,
    ATTITUDE,
    GNSS_FAST,
    GNSS_SLOW,
    INERTIAL_STATES,
    LOST,
    NAVIGATION_STATES,
    NEVER,
    POSITION,
    STATES,
    TRACKING,
    VELOCITY,
    Belief,
    Model,
    StepRecord,
    attached_point,
    update,
)

_LOST_AFTER = 10.0  # s of rejected fixes
_LOST_AFTER_IF_FAR = 1.5  # s
_FAR = 20.0  # the Mahalanobis distance that multipath hardly reaches
_ALIGNMENT_GATE = 4.0  # sigmas


@kernel
def gnss_update(
    belief: Belief, record: StepRecord, model: Model, fix: Vector, variances: Vector
) -> None:
    """Fuse a fix. If it is rejected or the heading is unknown, add it to the yaw alignment."""
    if belief.phase != ALIGNING:
        if _fuse(belief, record, model, fix, variances, model.gps_gate):
            belief.phase, belief.rejected_since = TRACKING, NEVER
            nis_per_axis = belief.gate_result[NIS] / 3.0
            belief.white_share = adapted_white_share(belief.white_share, nis_per_axis)
            return
        _detect_kidnapping(belief)

    antenna = attached_point(belief, vector(model.to_antenna), record.jacobian)
    variance = max(variances[0], variances[1]) + _unreported_variance(belief)
    if _align(belief, antenna, fix, variance) and belief.phase != TRACKING:
        apply_alignment(belief, record)
        _fuse(belief, record, model, fix, variances, math.inf)


@kernel
def expected_fix(belief: Belief, model: Model, variances: Vector, jacobian: Floats) -> Vector:
    """Predict the antenna's position, plus the correlated errors of a fix with these variances."""
    clear(jacobian)
    antenna = attached_point(belief, vector(model.to_antenna), jacobian)
    for axis in range(3):
        slow = jacobian[axis, GNSS_SLOW + axis] = math.sqrt(GNSS_SLOW_SHARE * variances[axis])
        fast = jacobian[axis, GNSS_FAST + axis] = math.sqrt(GNSS_FAST_SHARE * variances[axis])
        error = slow * belief.state[GNSS_SLOW + axis] + fast * belief.state[GNSS_FAST + axis]
        antenna = plus_scaled(antenna, error, AXES[axis])
    return antenna


@kernel
def apply_alignment(belief: Belief, record: StepRecord) -> None:
    """Move the state into the world frame. The smoother sees this as part of the propagation."""
    state, turn = belief.state, so3_exp((0.0, 0.0, belief.alignment_yaw))
    put(belief.rotation, 0, quaternion_product(turn, quaternion(belief.rotation)))
    put(state, VELOCITY, rotated(turn, vector(state, VELOCITY)))
    position = plus(rotated(turn, vector(state, POSITION)), vector(belief.alignment_shift))
    put(state, POSITION, position)

    jacobian = np.zeros((NAVIGATION_STATES, INERTIAL_STATES))
    for index in range(NAVIGATION_STATES):
        put_column(jacobian, index - index % 3, index, rotated(turn, AXES[index % 3]))
    propagate_covariance(belief.covariance, jacobian, np.ones(STATES))
    if not record.has_propagated:
        record.has_propagated = True
        set_identity(record.transition)
        record.diagonal[:] = 1.0
    for column in range(INERTIAL_STATES):
        for row in range(0, NAVIGATION_STATES, 3):
            before = vector(record.transition[:, column], row)
            put_column(record.transition, row, column, rotated(turn, before))

    belief.covariance[ATTITUDE + 2, ATTITUDE + 2] += MAX_YAW_SIGMA**2
    for index in range(POSITION, POSITION + 3):
        belief.covariance[index, index] += ALIGNED_POSITION_SIGMA**2
    belief.phase, belief.aligned_stamp, belief.rejected_since = TRACKING, belief.stamp, NEVER
    belief.has_known_alignment = False


@kernel
def _fuse(
    belief: Belief, record: StepRecord, model: Model, fix: Vector, variances: Vector, gate: float
) -> bool:
    put(record.residual, 0, minus(fix, expected_fix(belief, model, variances, record.jacobian)))
    for axis in range(3):
        record.noise[axis] = belief.white_share * variances[axis] + _unreported_variance(belief)
    begin_update(belief.covariance, record)
    is_accepted = update(belief, record, 3, gate)
    if is_accepted:
        belief.fix_stamp = belief.stamp
    return is_accepted


@kernel
def _detect_kidnapping(belief: Belief) -> None:
    """Count a rejected fix. The first starts an alignment, to be ready if the fixes prove right."""
    if belief.rejected_since == NEVER:
        belief.rejected_since, belief.far_since = belief.stamp, NEVER
        _restart_alignment(belief)
    if belief.gate_result[NIS] <= _FAR**2:
        belief.far_since = NEVER
    elif belief.far_since == NEVER:
        belief.far_since = belief.stamp
    elif (belief.stamp - belief.far_since) / NANOSECONDS >= _LOST_AFTER_IF_FAR:
        belief.phase = LOST
    if (belief.stamp - belief.rejected_since) / NANOSECONDS >= _LOST_AFTER:
        belief.phase = LOST


@kernel
def _align(belief: Belief, antenna: Vector, fix: Vector, variance: float) -> bool:
    """Add a fix and the antenna's position by the state. Return whether the yaw is known."""
    turn, shift = so3_exp((0.0, 0.0, belief.alignment_yaw)), vector(belief.alignment_shift)
    predicted = plus(rotated(turn, antenna), shift)
    if distance_residual(belief.alignment_sums, predicted, fix, variance) > _ALIGNMENT_GATE:
        _restart_alignment(belief)
    seconds = (belief.stamp - belief.start_stamp) / NANOSECONDS
    correction = add_fix(belief.alignment_sums, seconds, predicted, fix, variance)
    belief.alignment_yaw += correction.yaw
    put(belief.alignment_shift, 0, corrected(correction, shift))
    return correction.variance <= MAX_YAW_SIGMA**2


@kernel
def _restart_alignment(belief: Belief) -> None:
    belief.aligning_since = belief.stamp
    belief.alignment_sums[:] = 0.0


@kernel
def _unreported_variance(belief: Belief) -> float:
    velocity = vector(belief.state, VELOCITY)
    return unreported_gnss_variance(dot(velocity, velocity))
