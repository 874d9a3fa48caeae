"""The non-holonomic constraint, and the zero-velocity update (ZUPT) of the heading.

With wheels, the constraint is the lateral and vertical row of their factor, and at a standstill
that factor holds the velocity at zero.
"""

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.estimation.gating import passes_gate
from trailbed.system.fusion.factors import relative_pose_factor, skew
from trailbed.system.fusion.fixed_lag_smoother import GateResult, PendingUpdate
from trailbed.system.fusion.propagation import NodeContext
from trailbed.system.fusion.settings import FusionSettings

_NONHOLONOMIC_NOISE = 0.3  # m/s/sqrt(Hz) laterally and vertically, where the axle is not known
_STANDSTILL_YAW_SIGMA = 2e-5  # rad, in one interval


def add_nonholonomic(update: PendingUpdate, context: NodeContext, imu_from_body: Pose) -> None:
    """Constrain the body to move along its x axis, where no wheels or odometry tie the heading."""
    end, lever_arm = context.propagation.path.end, imu_from_body.translation
    rows = displacement_jacobian(imu_from_body, context)[1:]
    shift = end.rotation().unrotate(end.transformFrom(lever_arm) - lever_arm)
    ends = update.earlier.pose, update.keys.pose
    model = relative_pose_factor(*ends, end, rows, -rows[:, 3:] @ shift)
    noise = _NONHOLONOMIC_NOISE**2 * context.interval.duration * np.eye(2)
    update.accept(model, update.innovation(model), noise)


def add_zupt(update: PendingUpdate, stamp: int, settings: FusionSettings) -> None:
    """Hold the heading at a standstill. The gate result is the IMU's, whose yaw gyro this tests."""
    ends, noise = (update.earlier.pose, update.keys.pose), np.array([[_STANDSTILL_YAW_SIGMA**2]])
    model = relative_pose_factor(*ends, gtsam.Pose3(), np.eye(6)[2:3])
    innovation = update.innovation(model)
    if is_still := passes_gate(nis := innovation.nis(noise), 1, settings.gate):
        update.accept(model, innovation, noise)
    if settings.imu is not None:
        update.gate_results.append(GateResult(settings.imu, stamp, nis, 1, is_still))


def displacement_jacobian(imu_from_part: Pose, context: NodeContext) -> Floats:
    """Map the new pose's error to a part's displacement, along its axes in mid-interval."""
    halfway = context.node_from_imu((context.interval.start + context.interval.end) // 2)
    axes = halfway.rotation().matrix() @ imu_from_part.rotation
    return axes.T @ np.hstack([-skew(imu_from_part.translation), np.eye(3)])
