"""From a measurement, as `inputs.py` has packed it into a row, to a reading of the variables."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.rotations import rotation_from_rpy, rpy_from_rotation
from trailbed.core.time import NANOSECONDS
from trailbed.system.filters.generalized.belief import (
    DIFFERENTIAL,
    KEPT_AT,
    KEPT_POSITION,
    KEPT_ROTATION,
    NEVER,
    RELATIVE,
    Input,
    copy_into,
)
from trailbed.system.filters.generalized.kinds import GPS_CODE, IMU_CODE, WHEELS_CODE
from trailbed.system.filters.generalized.matrices import (
    product,
    rotated,
    rotation_vector,
    transform_block,
    transposed,
)
from trailbed.system.filters.generalized.motion_model import (
    PITCH,
    POSE_STATES,
    ROLL,
    STATES,
    VX,
    WX,
    WZ,
    YAW,
    X,
    euler_changes,
)
from trailbed.system.filters.generalized.sensor_model import Reading

# Columns of a row. Past its end all is NaN, so a part that is not there needs no mark.
RATES, FORCE, ATTITUDE = 0, 3, 6
SPEED, YAW_RATE = 0, 1
POSITION, FIX_COVARIANCE, ROTATION, POSE_COVARIANCE = 0, 3, 3, 12
WIDTH = POSE_COVARIANCE + POSE_STATES**2

_LARGEST_VALUE = 1e9
"""Beyond any reading and any coordinate on Earth."""


@kernel
def read(
    row: Floats, now: float, given: Input, state: Floats, memory: Floats, reading: Reading
) -> None:
    values, noise = reading
    for i in range(STATES):
        values[i] = math.nan
        for j in range(STATES):
            noise[i, j] = 0.0
        noise[i, i] = given["variances"][i]

    if given["kind"] == IMU_CODE:
        _read_imu(row, now, given, state, memory, reading)
    elif given["kind"] == WHEELS_CODE:
        # The axle rolls forward, and neither slides nor hops.
        for axis in range(3):
            _put(values, given, VX + axis, row[SPEED] * given["body_from_sensor"][axis, 0])
        _put(values, given, WZ, row[YAW_RATE] * given["body_from_sensor"][2, 2])
    elif given["kind"] == GPS_CODE:
        for axis in range(3):
            _put(values, given, X + axis, row[POSITION + axis])
        _take_reported(row[FIX_COVARIANCE : FIX_COVARIANCE + 9].reshape(3, 3), given, noise)
    else:
        _read_pose(row, now, given, state, memory, reading)


@kernel
def level(row: Floats, given: Input, state: Floats) -> None:
    """Set roll and pitch from an IMU's specific force, as if it were at rest."""
    x, y, z = rotated(given["body_from_sensor"], row[FORCE:])
    if 0.0 < math.hypot(x, math.hypot(y, z)) < _LARGEST_VALUE:
        state[ROLL], state[PITCH] = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


@kernel
def _read_imu(
    row: Floats, now: float, given: Input, state: Floats, memory: Floats, reading: Reading
) -> None:
    rates = rotated(given["body_from_sensor"], row[RATES:])
    for axis in range(3):
        _put(reading.values, given, WX + axis, rates[axis])
    if not math.isfinite(row[ATTITUDE] + row[ATTITUDE + 1] + row[ATTITUDE + 2]):
        return
    level_from_imu = rotation_from_rpy(row[ATTITUDE], row[ATTITUDE + 1], row[ATTITUDE + 2])
    rotation = product(level_from_imu, transposed(given["body_from_sensor"]))
    if given["mode"] == DIFFERENTIAL:
        _read_step(np.zeros(3), rotation, now, given, memory, reading)
        return
    roll, pitch, yaw = rpy_from_rotation(rotation)
    if given["mode"] == RELATIVE:
        # Both frames are level, so one angle takes the IMU's to the filter's.
        if memory[KEPT_AT] == NEVER:
            memory[KEPT_AT], memory[KEPT_ROTATION], yaw = now, state[YAW] - yaw, math.nan
        yaw += memory[KEPT_ROTATION]
    for axis, angle in enumerate((roll, pitch, yaw)):
        _put(reading.values, given, ROLL + axis, angle)


@kernel
def _read_pose(
    row: Floats, now: float, given: Input, state: Floats, memory: Floats, reading: Reading
) -> None:
    if math.isnan(row[POSITION]):
        # The source is lost, and may come back in another frame.
        memory[KEPT_AT] = NEVER
        return
    position, rotation = row[POSITION:ROTATION], row[ROTATION:POSE_COVARIANCE].reshape(3, 3)
    if given["mode"] == DIFFERENTIAL:
        _read_step(position, rotation, now, given, memory, reading)
        return
    reported = row[POSE_COVARIANCE:WIDTH].copy().reshape(POSE_STATES, POSE_STATES)
    if given["mode"] == RELATIVE:
        if memory[KEPT_AT] == NEVER:
            _keep_frame(position, rotation, now, state, memory)
            return
        turn = memory[KEPT_ROTATION:].reshape(3, 3)
        position, rotation = rotated(turn, position), product(turn, rotation)
        for axis in range(3):
            position[axis] += memory[KEPT_POSITION + axis]
        transform_block(reported, X, turn)
        transform_block(reported, ROLL, turn)
    angles = rpy_from_rotation(rotation)
    for axis in range(3):
        _put(reading.values, given, X + axis, position[axis])
        _put(reading.values, given, ROLL + axis, angles[axis])
    transform_block(reported, ROLL, euler_changes(angles[1], angles[2]))
    _take_reported(reported, given, reading.noise)


@kernel
def _keep_frame(
    position: Floats, rotation: Floats, now: float, state: Floats, memory: Floats
) -> None:
    """Remember the transform that lays this pose on the filter's."""
    turn = product(rotation_from_rpy(state[ROLL], state[PITCH], state[YAW]), transposed(rotation))
    shift = rotated(turn, position)
    for axis in range(3):
        shift[axis] = state[X + axis] - shift[axis]
    _keep(shift, turn, now, memory)


@kernel
def _read_step(
    position: Floats, rotation: Floats, now: float, given: Input, memory: Floats, reading: Reading
) -> None:
    """The steady velocities that lead from the kept pose to this one."""
    interval = (now - memory[KEPT_AT]) / NANOSECONDS
    if 0.0 < interval < math.inf:
        earlier_from_frame = transposed(memory[KEPT_ROTATION:].reshape(3, 3))
        turn = rotation_vector(product(earlier_from_frame, rotation))
        chord = np.zeros(3)
        for axis in range(3):
            chord[axis] = position[axis] - memory[KEPT_POSITION + axis]
        # The chord of an arc lies along the body's axes as they are half way.
        before, after = rotated(earlier_from_frame, chord), rotated(transposed(rotation), chord)
        for k in range(POSE_STATES):
            step = 0.5 * (before[k] + after[k]) if k < ROLL else turn[k - ROLL]
            if given["is_fused"][k]:
                reading.values[VX + k] = step / interval
                # The step gains its variance in each second, and is then divided by the interval.
                reading.noise[VX + k, VX + k] = given["variances"][k] / interval
    _keep(position, rotation, now, memory)


@kernel
def _keep(position: Floats, rotation: Floats, now: float, memory: Floats) -> None:
    memory[KEPT_AT] = now
    copy_into(memory[KEPT_POSITION:], position, 3)
    copy_into(memory[KEPT_ROTATION:], rotation.reshape(9), 9)


@kernel
def _take_reported(reported: Floats, given: Input, noise: Floats) -> None:
    takes = given["takes_reported"]
    for i in range(len(reported)):
        for j in range(len(reported)):
            if takes[i] and takes[j] and not math.isnan(reported[i, j]):
                noise[i, j] = reported[i, j]


@kernel(inline=True)
def _put(values: Floats, given: Input, variable: int, value: float) -> None:
    if given["is_fused"][variable] and abs(value) < _LARGEST_VALUE:
        values[variable] = value
