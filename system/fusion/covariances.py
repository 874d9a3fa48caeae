"""From the errors of the graph's poses to the covariance of an `Estimate`."""

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.filters.allowances import BLIND_NOISE, MOUNT_OFFSET
from trailbed.system.fusion.constraints import skew


def in_the_world(pose: gtsam.Pose3, lever: Floats) -> Floats:
    """(6, 6): how a pose's error moves a point of it, and turns it, along the world's axes."""
    rotation, jacobian = pose.rotation().matrix(), np.zeros((6, 6))
    jacobian[:3, :3], jacobian[:3, 3:], jacobian[3:, :3] = (
        -rotation @ skew(lever),
        rotation,
        rotation,
    )
    return jacobian


def body_jacobian(pose: gtsam.Pose3, hub: Floats, anchor: gtsam.Pose3 | None) -> Floats:
    """By the errors of the pose, and then of the anchor that it is counted from, if any."""
    jacobian = in_the_world(pose, -hub)
    if anchor is None:
        return jacobian
    return np.hstack(
        [jacobian, -in_the_world(anchor, anchor.transformTo(pose.transformFrom(-hub)))]
    )


def of_the_mount(jacobian: Floats, mount_error: float) -> Floats:
    """The graph follows the IMU, and cannot know better than its mount where the body is."""
    covariance = np.diag(np.repeat([MOUNT_OFFSET, mount_error], 3) ** 2)
    swing = jacobian[:3, 6:9]
    covariance[:3, :3] += mount_error**2 * swing @ swing.T
    return covariance


def blind_covariance(seconds: float) -> Floats:
    """What the vehicle's unmeasured manoeuvres add to a pose in that time."""
    return np.diag(np.roll(BLIND_NOISE, 3) * np.repeat([seconds**3, seconds], 3))
