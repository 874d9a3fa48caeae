"""Initialization from the first measurements, and reinitialization after a kidnapping."""

import math

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import plus, put, vector, wrap_angle
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.kalman_kernels import LinearizedMeasurement
from trailbed.system.estimation.linear_algebra import matvec3
from trailbed.system.estimation.tilt_initialization import initial_tilt
from trailbed.system.estimation.yaw_alignment import add_fix, corrected, distance_residual
from trailbed.system.filters.generalized.measurement_model import FORCE, MAX_VALUE, attitude_of
from trailbed.system.filters.generalized.state import (
    DIFFERENTIAL,
    IMU,
    NEVER,
    RELATIVE,
    ROLL,
    STATES,
    VX,
    YAW,
    Belief,
    FilterModel,
    Input,
    InputState,
    X,
    Y,
    Z,
    is_absolute,
)

_YAW_SIGMA_TO_REPORT = math.radians(20.0)
_YAW_SIGMA_TO_LINEARIZE = math.radians(8.0)
_MIN_REJECTIONS = 3  # before a reinitialization. One or two outliers are the sensor's fault.


@kernel
def is_initialized(belief: Belief, model: FilterModel) -> bool:
    """Tell whether the filter knows enough to give a pose."""
    if belief.clock == NEVER:
        return False
    if belief.measured_at[X] == NEVER:
        return not model.awaits_position
    return not is_aligning(belief, model) or belief.yaw_sigma <= _YAW_SIGMA_TO_REPORT


@kernel(inline=True)
def is_aligning(belief: Belief, model: FilterModel) -> bool:
    """Tell whether fixes go to the yaw alignment, which needs a measured speed for its track."""
    has_speed = belief.measured_at[VX] != NEVER
    return model.search_heading and has_speed and belief.yaw_sigma > _YAW_SIGMA_TO_LINEARIZE


@kernel
def is_fix(given: Input, measurement: LinearizedMeasurement, rows: int) -> bool:
    """Tell whether a measurement has an absolute position, but no heading."""
    has_position = rows > Y and measurement.variables[X] == X and measurement.variables[Y] == Y
    return has_position and is_absolute(given, X) and not given.is_fused[YAW]


@kernel
def start(
    now: float, row: Floats, given: Input, own: InputState, belief: Belief, model: FilterModel
) -> bool:
    """Start the clock once each awaited sensor has given a sample. Return whether to use this one.

    Until then, each sample of those sensors replaces the one before.
    """
    if model.awaited and not given.kind & model.awaited:
        return False
    if not model.awaited and given.mode == DIFFERENTIAL and own.reference_time == NEVER:
        return True  # A difference takes two poses, so the clock waits for the second.
    belief.received |= given.kind
    if belief.received & model.awaited == model.awaited:
        belief.clock = now
    if given.kind == IMU:
        belief.jumps += 1
        force, at_rest = matvec3(given.body_from_sensor, vector(row, FORCE)), (0.0, 0.0, 0.0)
        is_usable = 0.0 < math.hypot(force[0], math.hypot(force[1], force[2])) < MAX_VALUE
        if is_usable and not model.two_d and belief.measured_at[ROLL] == NEVER:
            put(belief.state, ROLL, initial_tilt(force, at_rest, at_rest))
    for k in range(STATES):
        if given.is_fused[k]:
            belief.measured_at[k] = NEVER
    return True


@kernel
def initialize_states(
    belief: Belief, given: Input, measurement: LinearizedMeasurement, rows: int
) -> bool:
    """Set each state of which this is the first measurement. Return whether there was any."""
    variables, innovation, _, noise = measurement
    found = False
    for row in range(rows):
        k = variables[row]
        if belief.measured_at[k] != NEVER or not is_absolute(given, k):
            continue
        found, value, covariance = True, belief.state[k] + innovation[row], belief.covariance
        belief.state[k] = wrap_angle(value) if ROLL <= k <= YAW else value
        _decorrelate(covariance, k)
        for other_row in range(row + 1):
            other = variables[other_row]
            if belief.measured_at[other] == NEVER and is_absolute(given, other):
                covariance[k, other] = covariance[other, k] = noise[row, other_row]
        if k <= Z or k == YAW:
            belief.jumps += 1
    return found


@kernel
def align_to_fix(
    belief: Belief, given: Input, measurement: LinearizedMeasurement, rows: int, gate: float
) -> float:
    """Rotate and shift the filter so that its track fits this fix and the earlier ones.

    Return the distance residual in sigmas. If that is beyond `gate`, nothing changes.
    """
    variables, innovation, _, noise = measurement
    axes, sums = 3 if rows > Z and variables[Z] == Z else 2, belief.alignment_sums
    position = vector(belief.state, X)
    antenna = plus(matvec3(attitude_of(belief.state), vector(given.lever_arm)), position)
    fix = plus(antenna, (innovation[X], innovation[Y], innovation[Z] if axes == 3 else 0.0))
    variance = 0.5 * (noise[X, X] + noise[Y, Y])
    residual = distance_residual(sums, antenna, fix, variance)
    if residual > gate:
        return residual
    correction = add_fix(sums, belief.clock / NANOSECONDS, antenna, fix, variance)
    position = corrected(correction, position)
    put(belief.state, X, position)
    belief.state[YAW] = wrap_angle(belief.state[YAW] + correction.yaw)
    belief.yaw_sigma = math.sqrt(correction.variance)
    belief.jumps += 1

    covariance, centroid = belief.covariance, correction.new_centroid
    for k in range(axes):
        _decorrelate(covariance, k)
    _decorrelate(covariance, YAW)
    by_yaw = (X, centroid[1] - position[1]), (Y, position[0] - centroid[0]), (YAW, 1.0)
    for i, by_i in by_yaw:
        for j, by_j in by_yaw:
            covariance[i, j] = correction.variance * by_i * by_j
    # Successive fixes share most of their error, so their mean is no better than one of them.
    for i in range(axes):
        for j in range(axes):
            covariance[i, j] += noise[i, j]
    return residual


@kernel
def reinitialize_if_kidnapped(
    belief: Belief,
    model: FilterModel,
    given: Input,
    own: InputState,
    measurement: LinearizedMeasurement,
    rows: int,
) -> bool:
    """Count a rejection. If the fault must be the filter's by now, reinitialize on this input."""
    if own.rejections == 0.0:
        own.rejected_since = belief.clock
    own.rejections += 1.0
    since, variables = own.rejected_since, measurement.variables
    is_position_only = is_fix(given, measurement, rows)
    # An alignment that has given no pose yet restarts at once.
    if not is_position_only or is_initialized(belief, model):
        if own.rejections < _MIN_REJECTIONS or belief.clock - since < model.restart_after:
            return False
        if is_absolute(given, variables[0]) and belief.measured_at[variables[0]] > since:
            return False  # Another input confirms the estimate.

    if given.mode == RELATIVE:
        own.reference_time = NEVER
    if is_position_only and belief.measured_at[YAW] < since:
        belief.was_lost = belief.was_lost or is_initialized(belief, model)
        belief.yaw_sigma = math.inf
        belief.alignment_sums[:] = 0.0
    for row in range(rows):
        if is_absolute(given, variables[row]):
            belief.measured_at[variables[row]] = NEVER
    if is_position_only and is_aligning(belief, model):
        align_to_fix(belief, given, measurement, rows, math.inf)
    else:
        initialize_states(belief, given, measurement, rows)
    return True


@kernel
def _decorrelate(covariance: Floats, variable: int) -> None:
    for k in range(STATES):
        covariance[variable, k] = covariance[k, variable] = 0.0
