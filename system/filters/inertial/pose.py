"""From the state to the body's pose and its covariance."""

from typing import Any

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.core.vectors import (
    AXES,
    Vector,
    cross,
    minus,
    plus,
    put,
    put_column,
    quaternion,
    rotated,
    vector,
)
from trailbed.system.filters.allowances import MOUNT_OFFSET
from trailbed.system.filters.inertial.kalman import inner, multiply
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.state import (
    MOVING,
    POSITION,
    TURN,
    VELOCITY,
    Belief,
    angular_velocity,
)

Report = Any
REPORT = record_type(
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
def attached_point(belief: Belief, lever: Vector, jacobian: Floats) -> Vector:
    """Where a point of the body is. This sets the pose's columns of the first three rows."""
    arm = rotated(quaternion(belief.rotation), lever)
    for axis in range(3):
        put_column(jacobian, 0, TURN + axis, cross(AXES[axis], arm))
        put_column(jacobian, 0, POSITION + axis, AXES[axis])
    return plus(vector(belief.state, POSITION), arm)


@kernel
def describe(belief: Belief, model: Model, report: Report, with_state: Floats) -> None:
    """Fill the report's pose, and the (6, STATES) covariance of that pose `with_state`."""
    jacobian = np.zeros((6, MOVING))
    put(report.position, 0, attached_point(belief, vector(model.to_body, 0), jacobian))
    for axis in range(3):
        put_column(report.rotation, 0, axis, rotated(quaternion(belief.rotation), AXES[axis]))
        jacobian[3 + axis, TURN + axis] = 1.0
    multiply(jacobian, belief.covariance, with_state)
    covariance = report.covariance
    for row in range(6):
        for column in range(row + 1):
            value = inner(jacobian[column], with_state[row])
            covariance[row, column] = covariance[column, row] = value
        # The filter follows the IMU, and cannot know better than its mount where the body is.
        covariance[row, row] += MOUNT_OFFSET**2 if row < 3 else model.mount_variance
    report.phase = belief.phase


@kernel
def body_velocity(belief: Belief, model: Model) -> Vector:
    """Move the IMU's velocity along the lever arm to the body's origin."""
    swing = cross(angular_velocity(belief), vector(model.to_body, 0))
    return plus(vector(belief.state, VELOCITY), rotated(quaternion(belief.rotation), swing))


@kernel
def mark_first_pose(belief: Belief, model: Model) -> None:
    put(belief.first_position, 0, vector(belief.state, POSITION))
    tilt = (belief.covariance[TURN, TURN] + belief.covariance[TURN + 1, TURN + 1]) / 2.0
    belief.first_tilt_variance = tilt + model.mount_variance


@kernel
def count_from(first_position: Floats, tilt_variance: float, reports: Report) -> None:
    """An odometry's frame is known by its first pose, whose tilt therefore swings all others."""
    swing = np.zeros((6, 2))
    for report in reports:
        offset = minus(vector(report.position, 0), vector(first_position, 0))
        for axis in range(2):
            put_column(swing, 0, axis, cross(AXES[axis], offset))
            swing[3 + axis, axis] = 1.0
        for row in range(6):
            for column in range(6):
                report.covariance[row, column] += tilt_variance * inner(swing[row], swing[column])
