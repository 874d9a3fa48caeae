"""One measurement's way through the filter."""

import math

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.jit.kernel import kernel
from trailbed.core.time import NANOSECONDS
from trailbed.core.vectors import (
    composed,
    cross,
    inverse,
    minus,
    put,
    quaternion,
    rotated,
    rotation_by,
    vector,
)
from trailbed.system.filters.allowances import FIRST_WHITE_SHARE
from trailbed.system.filters.inertial.gps import take_fix
from trailbed.system.filters.inertial.imu import coast, take_imu
from trailbed.system.filters.inertial.kalman import Trace
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.placing import place
from trailbed.system.filters.inertial.pose import (
    Report,
    body_velocity,
    count_from,
    describe,
    mark_first_pose,
)
from trailbed.system.filters.inertial.slip import FORWARD, is_slipping
from trailbed.system.filters.inertial.state import (
    BELIEF,
    LEVELLING,
    NEVER,
    SEARCHING,
    STATES,
    TRACKING,
    VELOCITY,
    WAITING,
    WHEEL_SCALE,
    Belief,
)
from trailbed.system.filters.inertial.wheels import hold_heading, take_wheels
from trailbed.system.filters.innovation_log import DEGREES

IMU, WHEELS, GPS = range(3)
"""Of measurements with one stamp the IMU's is first, as it carries the state to the others."""
WIDTH = 6
_LEVELLING_TIME = 0.8
"""s, in which the wheels tell the tilt from the acceleration"""


def blank_belief() -> Belief:
    """An array of one record."""
    beliefs = np.zeros(1, BELIEF)
    for name in ("imu_stamp", "wheel_stamp", "fix_stamp", "doubted_since", "placed_stamp"):
        beliefs[name] = NEVER
    beliefs["white_share"] = FIRST_WHITE_SHARE
    return beliefs


@kernel
def step(
    belief: Belief, trace: Trace, model: Model, stamp: int, source: int, values: Floats
) -> None:
    trace.has_moved = trace.rows = belief.verdict[DEGREES] = 0
    if source == IMU:
        take_imu(belief, trace, model, stamp, values)
    else:
        coast(belief, trace, model, stamp)
    if belief.phase == WAITING:
        if source == WHEELS:
            belief.wheel_stamp, belief.speed = stamp, values[0]
        if min(belief.imu_stamp, belief.wheel_stamp) == NEVER:
            return
        _start(belief, model)
    if belief.is_foretold:
        place(belief, trace)

    if source == IMU:
        hold_heading(belief, trace, model)
    elif source == WHEELS:
        take_wheels(belief, trace, model, values[0], values[1])
    else:
        take_fix(belief, trace, model, vector(values, 0), vector(values, 3))
    if belief.phase == LEVELLING and (stamp - belief.started) / NANOSECONDS >= _LEVELLING_TIME:
        belief.phase = TRACKING
        mark_first_pose(belief, model)


@kernel
def _start(belief: Belief, model: Model) -> None:
    """At the origin, facing along x, at the wheels' speed."""
    velocity = rotated(inverse(quaternion(model.wheels_from_body)), (belief.speed, 0.0, 0.0))
    x, y, z = minus(vector(belief.reading, 3), cross(vector(belief.reading, 0), velocity))
    pitch, roll = math.atan2(-x, math.hypot(y, z)), math.atan2(y, z)
    rotation = composed(rotation_by((0.0, pitch, 0.0)), rotation_by((roll, 0.0, 0.0)))
    for index in range(STATES):
        belief.state[index] = model.mean[index]
        belief.covariance[index, index] = model.variance[index]
    put(belief.rotation, 0, rotation)
    put(belief.state, VELOCITY, rotated(rotation, velocity))
    belief.phase = SEARCHING if model.has_gps else LEVELLING
    belief.steady_speed = belief.speed
    belief.started = belief.rolled_stamp = belief.stamp


@kernel
def replay(
    stamps: Stamps,
    sources: Ints,
    values: Floats,
    rows: Floats,
    traces: Trace,
    models: Model,
    first: int,
    end: int,
) -> None:
    """Work out `rows`, the beliefs as a `History` holds them, after steps `first` to `end - 1`."""
    for index in range(first, end):
        before, after = rows[index], rows[index + 1]
        for column in range(len(after)):
            after[column] = before[column]
        belief = after.view(BELIEF)[0]
        step(belief, traces[0], models[0], stamps[index], sources[index], values[index])


@kernel
def report(row: Floats, models: Model, reports: Report) -> None:
    belief, said = row.view(BELIEF)[0], reports[0]
    describe(belief, models[0], said, np.empty((6, STATES)))
    if not models[0].has_gps:
        count_from(belief.first_position, belief.first_tilt_variance, reports)
    put(said.velocity, 0, body_velocity(belief, models[0]))
    said.slip = belief.mean_residual[FORWARD] if is_slipping(belief) else 0.0
    said.wheel_scale = belief.state[WHEEL_SCALE]
