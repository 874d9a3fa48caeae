"""One step of the filter, its initialization, and the body's pose that it outputs."""

from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.core.lie import (
    AXES,
    cross,
    inverse,
    minus,
    plus,
    put,
    put_column,
    quaternion,
    quaternion_product,
    rotated,
    so3_exp,
    vector,
)
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.innovation_log import DOF
from trailbed.system.estimation.linear_algebra import copy_into, inner, multiply
from trailbed.system.estimation.noise_models import INITIAL_WHITE_SHARE, LEVER_ARM_SIGMA
from trailbed.system.estimation.tilt_initialization import initial_tilt
from trailbed.system.filters.inertial.gnss_update import apply_alignment, gnss_update
from trailbed.system.filters.inertial.propagation import extrapolate, propagate_to_sample
from trailbed.system.filters.inertial.state import (
    ALIGNING,
    ATTITUDE,
    BELIEF,
    LEVELLING,
    NAVIGATION_STATES,
    NEVER,
    POSITION,
    STATES,
    TRACKING,
    VELOCITY,
    WAITING,
    WHEEL_SCALE,
    Belief,
    Model,
    StepRecord,
    attached_point,
    corrected_rates,
)
from trailbed.system.filters.inertial.wheel_update import (
    is_slipping,
    wheel_update,
    zero_angular_rate_update,
)

IMU, WHEELS, GNSS = range(3)  # At one stamp the IMU is first, as it propagates the state.
ROW_WIDTH = 6
_LEVELLING_TIME = 0.8  # s, in which the wheels separate the tilt from the acceleration

Output = Any
OUTPUT = record_type(
    [
        ("phase", "i8"),
        ("slip", "f8"),
        ("wheel_scale", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("rotation", "f8", (3, 3)),
        ("covariance", "f8", (6, 6)),
    ]
)


@kernel
def step(
    belief: Belief, record: StepRecord, model: Model, stamp: int, source: int, values: Floats
) -> None:
    """Propagate to a measurement and fuse it."""
    record.has_propagated = record.rows = belief.gate_result[DOF] = 0
    if source == IMU:
        propagate_to_sample(belief, record, model, stamp, values)
    else:
        extrapolate(belief, record, model, stamp)
    if belief.phase == WAITING:
        if source == WHEELS:
            belief.wheel_stamp, belief.speed = stamp, values[0]
        if min(belief.imu_stamp, belief.wheel_stamp) == NEVER:
            return
        _initialize(belief, model)
    if belief.has_known_alignment:
        apply_alignment(belief, record)

    if source == IMU:
        zero_angular_rate_update(belief, record, model)
    elif source == WHEELS:
        wheel_update(belief, record, model, values[0], values[2])
    else:
        gnss_update(belief, record, model, vector(values, 0), vector(values, 3))
    if belief.phase == LEVELLING and (stamp - belief.start_stamp) / NANOSECONDS >= _LEVELLING_TIME:
        belief.phase, covariance = TRACKING, belief.covariance
        put(belief.first_position, 0, vector(belief.state, POSITION))
        tilt = (covariance[ATTITUDE, ATTITUDE] + covariance[ATTITUDE + 1, ATTITUDE + 1]) / 2.0
        belief.first_tilt_variance = tilt + model.extrinsics_variance


@kernel
def replay(
    stamps: Stamps,
    sources: Ints,
    values: Floats,
    beliefs: Floats,
    records: StepRecord,
    models: Model,
    first: int,
    end: int,
) -> None:
    """Compute the `beliefs` of an `OosmBuffer` after the steps from `first` to `end - 1`."""
    for index in range(first, end):
        copy_into(beliefs[index + 1], beliefs[index], beliefs.shape[1])
        belief = beliefs[index + 1].view(BELIEF)[0]
        step(belief, records[0], models[0], stamps[index], sources[index], values[index])


def initial_belief() -> Belief:
    """Return an array of one record."""
    beliefs = np.zeros(1, BELIEF)
    for name in ("imu_stamp", "wheel_stamp", "fix_stamp", "rejected_since", "aligned_stamp"):
        beliefs[name] = NEVER
    beliefs["white_share"] = INITIAL_WHITE_SHARE
    return beliefs


@kernel
def _initialize(belief: Belief, model: Model) -> None:
    """Start at the origin, facing along x, at the wheels' speed."""
    velocity = rotated(inverse(quaternion(model.wheels_from_body)), (belief.speed, 0.0, 0.0))
    roll, pitch = initial_tilt(vector(belief.reading, 3), vector(belief.reading, 0), velocity)
    rotation = quaternion_product(so3_exp((0.0, pitch, 0.0)), so3_exp((roll, 0.0, 0.0)))
    for index in range(STATES):
        belief.state[index] = model.mean[index]
        belief.covariance[index, index] = model.variance[index]
    put(belief.rotation, 0, rotation)
    put(belief.state, VELOCITY, rotated(rotation, velocity))
    belief.phase = ALIGNING if model.has_gps else LEVELLING
    belief.mean_speed = belief.speed
    belief.start_stamp = belief.moving_stamp = belief.stamp


@kernel
def fill_output(flat_belief: Floats, models: Model, outputs: Output) -> None:
    """Fill in an array of one output from a belief."""
    belief, model, output = flat_belief.view(BELIEF)[0], models[0], outputs[0]
    fill_pose(belief, model, output, np.empty((6, STATES)))
    if not model.has_gps:
        add_frame_tilt(belief.first_position, belief.first_tilt_variance, outputs)
    rates = corrected_rates(belief, vector(belief.reading))
    tangential = rotated(quaternion(belief.rotation), cross(rates, vector(model.to_body)))
    put(output.velocity, 0, plus(vector(belief.state, VELOCITY), tangential))
    output.slip = belief.mean_residual[0] if is_slipping(belief) else 0.0
    output.wheel_scale = belief.state[WHEEL_SCALE]


@kernel
def fill_pose(belief: Belief, model: Model, output: Output, cross_covariance: Floats) -> None:
    """Fill in the body's pose, its covariance, and its (6, STATES) covariance with the state."""
    jacobian, covariance = np.zeros((6, NAVIGATION_STATES)), output.covariance
    put(output.position, 0, attached_point(belief, vector(model.to_body), jacobian))
    for axis in range(3):
        put_column(output.rotation, 0, axis, rotated(quaternion(belief.rotation), AXES[axis]))
        jacobian[3 + axis, ATTITUDE + axis] = 1.0
    multiply(jacobian, belief.covariance, cross_covariance)
    for i in range(6):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = inner(jacobian[j], cross_covariance[i])
        # The filter tracks the IMU, so the body's pose also has the error of the extrinsics.
        covariance[i, i] += LEVER_ARM_SIGMA**2 if i < 3 else model.extrinsics_variance
    output.phase = belief.phase


@kernel
def add_frame_tilt(first_position: Floats, tilt_variance: float, outputs: Output) -> None:
    """Add to each covariance the tilt error of the first pose, which defines an odometry frame."""
    jacobian = np.zeros((6, 2))
    for output in outputs:
        offset = minus(vector(output.position), vector(first_position))
        for axis in range(2):
            put_column(jacobian, 0, axis, cross(AXES[axis], offset))
            jacobian[3 + axis, axis] = 1.0
        for i in range(6):
            for j in range(6):
                output.covariance[i, j] += tilt_variance * inner(jacobian[i], jacobian[j])
