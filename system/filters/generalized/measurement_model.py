"""The measurement models: appendix A.2 of Chou (2017), and the lever arms that it omits.

`read` turns a packed measurement into values of state variables. `linearize` compares those with
the prediction.
"""

import math
from typing import NamedTuple

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import (
    Vector,
    minus,
    plus,
    put,
    rotation_from_rpy,
    rpy_from_rotation,
    scaled,
    vector,
    wrap_angle,
)
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.kalman_kernels import LinearizedMeasurement
from trailbed.system.estimation.linear_algebra import matmul3, matvec3, transform_block
from trailbed.system.estimation.validation import VARIANCE_FLOOR
from trailbed.system.filters.generalized.motion_model import euler_by_rotation, rotation_by_euler
from trailbed.system.filters.generalized.state import (
    DIFFERENTIAL,
    GNSS,
    IMU,
    NEVER,
    PITCH,
    POSE_STATES,
    RELATIVE,
    ROLL,
    STATES,
    VX,
    WHEELS,
    WX,
    WZ,
    YAW,
    Input,
    InputState,
    X,
)

# Columns of a packed row, by type. Past its end all is NaN, so a missing part needs no flag.
RATES, FORCE, ATTITUDE = 0, 3, 6
SPEED, YAW_RATE = 0, 1
POSITION, FIX_COVARIANCE, ROTATION, POSE_COVARIANCE = 0, 3, 3, 12
ROW_WIDTH = POSE_COVARIANCE + POSE_STATES**2
MAX_VALUE = 1e9  # beyond any reading and any coordinate on Earth


class MeasuredState(NamedTuple):
    """The twelve variables as measured at a sensor's position, along the body's axes."""

    values: Floats  # (12,), NaN where not measured
    noise: Floats  # (12, 12)


@kernel
def linearize(
    state: Floats, lever_arm: Floats, measured: MeasuredState, measurement: LinearizedMeasurement
) -> int:
    """Fill in a row of `measurement` for each measured variable, and return their number."""
    variables, innovation, jacobian, noise = measurement
    rows = 0
    for variable in range(STATES):
        if math.isnan(measured.values[variable]):
            continue
        variables[rows] = variable
        difference = measured.values[variable] - expect(state, lever_arm, variable, jacobian[rows])
        # Wrap before gating, or a heading that crosses 180 degrees looks like an outlier.
        innovation[rows] = wrap_angle(difference) if ROLL <= variable <= YAW else difference
        for row in range(rows):
            noise[rows, row] = noise[row, rows] = measured.noise[variable, variables[row]]
        noise[rows, rows] = max(measured.noise[variable, variable], VARIANCE_FLOOR)
        rows += 1
    return rows


@kernel
def expect(state: Floats, lever_arm: Floats, variable: int, gradient: Floats) -> float:
    """Predict one variable at the end of `lever_arm`, and fill in its `gradient` by the state."""
    for k in range(STATES):
        gradient[k] = 1.0 if k == variable else 0.0
    # The two other axes, in the order that a cross product needs.
    second, third = (variable + 1) % 3, (variable + 2) % 3
    if variable < ROLL:
        arm = matvec3(attitude_of(state), vector(lever_arm))
        axes = rotation_by_euler(state[PITCH], state[YAW])
        for k in range(3):
            gradient[ROLL + k] = axes[second, k] * arm[third] - axes[third, k] * arm[second]
        return state[variable] + arm[variable]
    if VX <= variable < WX:
        gradient[WX + second], gradient[WX + third] = lever_arm[third], -lever_arm[second]
        tangential = state[WX + second] * lever_arm[third] - state[WX + third] * lever_arm[second]
        return state[variable] + tangential
    return state[variable]


@kernel
def attitude_of(state: Floats) -> Floats:
    return rotation_from_rpy(state[ROLL], state[PITCH], state[YAW])


@kernel
def read(
    row: Floats, now: float, given: Input, state: Floats, own: InputState, measured: MeasuredState
) -> None:
    """Fill in `measured` from a packed row. This may set the input's reference."""
    values, noise = measured
    for i in range(STATES):
        values[i] = math.nan
        for j in range(STATES):
            noise[i, j] = 0.0
        noise[i, i] = given.variances[i]

    if given.kind == IMU:
        _put_fused(values, given, WX, matvec3(given.body_from_sensor, vector(row, RATES)))
        if math.isfinite(row[ATTITUDE] + row[ATTITUDE + 1] + row[ATTITUDE + 2]):
            _read_attitude(vector(row, ATTITUDE), now, given, state, own, measured)
    elif given.kind == WHEELS:
        # Non-holonomic constraint: the axle moves neither sideways nor up.
        _put_fused(values, given, VX, scaled(vector(given.body_from_sensor[:, 0]), row[SPEED]))
        _put_fused(values, given, WZ, (row[YAW_RATE] * given.body_from_sensor[2, 2],))
    elif given.kind == GNSS:
        _put_fused(values, given, X, vector(row, POSITION))
        _use_reported(row[FIX_COVARIANCE : FIX_COVARIANCE + 9].reshape(3, 3), given, noise)
    elif math.isnan(row[POSITION]):
        own.reference_time = NEVER  # The source is lost, and may come back in another frame.
    else:
        _read_pose(row, now, given, state, own, measured)


@kernel
def _read_attitude(
    rpy: Vector, now: float, given: Input, state: Floats, own: InputState, measured: MeasuredState
) -> None:
    rotation = matmul3(rotation_from_rpy(*rpy), given.body_from_sensor.T)
    if given.mode == DIFFERENTIAL:
        _read_difference((0.0, 0.0, 0.0), rotation, now, given, own, measured)
        return
    roll, pitch, yaw = rpy_from_rotation(rotation)
    if given.mode == RELATIVE:
        # Both frames are level, so the reference is a single yaw offset.
        if own.reference_time == NEVER:
            own.reference_time, own.reference_yaw, yaw = now, state[YAW] - yaw, math.nan
        yaw += own.reference_yaw
    _put_fused(measured.values, given, ROLL, (roll, pitch, yaw))


@kernel
def _read_pose(
    row: Floats, now: float, given: Input, state: Floats, own: InputState, measured: MeasuredState
) -> None:
    position, rotation = vector(row, POSITION), row[ROTATION:POSE_COVARIANCE].reshape(3, 3)
    if given.mode == DIFFERENTIAL:
        _read_difference(position, rotation, now, given, own, measured)
        return
    reported = row[POSE_COVARIANCE:ROW_WIDTH].copy().reshape(POSE_STATES, POSE_STATES)
    if given.mode == RELATIVE:
        if own.reference_time == NEVER:
            # The reference is the transform that takes this pose to the filter's.
            turn = matmul3(attitude_of(state), rotation.T)
            _set_reference(minus(vector(state, X), matvec3(turn, position)), turn, now, own)
            return
        turn = own.reference_rotation
        position = plus(matvec3(turn, position), vector(own.reference_position))
        rotation = matmul3(turn, rotation)
        transform_block(reported, X, turn)
        transform_block(reported, ROLL, turn)
    rpy = rpy_from_rotation(rotation)
    _put_fused(measured.values, given, X, position + rpy)
    transform_block(reported, ROLL, euler_by_rotation(rpy[1], rpy[2]))
    _use_reported(reported, given, measured.noise)


@kernel
def _read_difference(
    position: Vector, rotation: Floats, now: float, given: Input, own: InputState, to: MeasuredState
) -> None:
    """Read the constant velocities that lead from the input's previous pose to this one."""
    dt = (now - own.reference_time) / NANOSECONDS
    if 0.0 < dt < math.inf:
        earlier_from_frame = own.reference_rotation.T
        chord = minus(position, vector(own.reference_position))
        # The chord of an arc lies along the body's axes as they are half way.
        shift = scaled(plus(matvec3(earlier_from_frame, chord), matvec3(rotation.T, chord)), 0.5)
        for k, step in enumerate(shift + _rotation_vector(matmul3(earlier_from_frame, rotation))):
            if given.is_fused[k]:
                to.values[VX + k] = step / dt
                # The step gains its variance in each second, and is then divided by the interval.
                to.noise[VX + k, VX + k] = given.variances[k] / dt
    _set_reference(position, rotation, now, own)


@kernel
def _rotation_vector(r: Floats) -> Vector:
    """Return the logarithm of a rotation matrix whose angle is less than half a turn."""
    x, y, z = scaled((r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]), 0.5)
    sine = math.hypot(math.hypot(x, y), z)
    cosine = -0.5 + 0.5 * r[0, 0] + 0.5 * r[1, 1] + 0.5 * r[2, 2]
    return scaled((x, y, z), math.atan2(sine, cosine) / sine if sine > 0.0 else 1.0)


@kernel
def _set_reference(position: Vector, rotation: Floats, now: float, own: InputState) -> None:
    own.reference_time = now
    put(own.reference_position, 0, position)
    for row in range(3):
        put(own.reference_rotation[row], 0, vector(rotation[row]))


@kernel
def _use_reported(reported: Floats, given: Input, noise: Floats) -> None:
    is_used = given.uses_reported_variance
    for i in range(len(reported)):
        for j in range(len(reported)):
            if is_used[i] and is_used[j] and not math.isnan(reported[i, j]):
                noise[i, j] = reported[i, j]


@kernel(inline=True)
def _put_fused(values: Floats, given: Input, first: int, found: tuple[float, ...]) -> None:
    for index in range(len(found)):
        if given.is_fused[first + index] and abs(found[index]) < MAX_VALUE:
            values[first + index] = found[index]
