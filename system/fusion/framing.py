"""From the graph's poses of the hub to the body's poses in the frame that is given out."""

from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.filters.allowances import MOUNT_OFFSET
from trailbed.system.fusion.constraints import in_the_world
from trailbed.system.fusion.link import Memory
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam


class Framing(NamedTuple):
    frame_from_graph: Pose
    hub_from_body: Pose
    anchor: gtsam.Pose3 | None
    mount_error: float

    def jacobian(self, pose: gtsam.Pose3) -> Floats:
        """Of an `Estimate`'s errors by those of the hub's pose, and then by the anchor's."""
        lever = self.hub_from_body.translation
        jacobian = in_the_world(pose, lever)
        if self.anchor is not None:
            swung = self.anchor.transformTo(pose.transformFrom(lever))
            jacobian = np.hstack([jacobian, -in_the_world(self.anchor, swung)])
        return np.kron(np.eye(2), self.frame_from_graph.rotation) @ jacobian

    def covariance(self, jacobian: Floats, joint: Floats) -> Floats:
        """No sensor tells better than the mounts do where the body is, at the anchor either."""
        covariance = jacobian @ joint @ jacobian.T
        covariance += np.diag(np.repeat([MOUNT_OFFSET, self.mount_error], 3) ** 2)
        swing = jacobian[:3, 6:9]
        covariance[:3, :3] += self.mount_error**2 * swing @ swing.T
        return covariance


def framing(
    values: gtsam.Values, memory: Memory, body_from_hub: Pose, settings: FusionSettings
) -> Framing:
    hub_from_body, mount_error = body_from_hub.inverse(), settings.mount_error
    if settings.imu and (errors := memory.slow_errors.get(settings.odometry or "")):
        # The IMU and the camera are mounted equally well, so the body is halfway between them.
        halfway = gtsam.Rot3.Expmap(-values.atVector(errors.key)[:3] / 2.0).matrix()
        hub_from_body, mount_error = Pose(halfway, hub_from_body.translation), mount_error / 2**0.5
    if memory.anchor is None:
        return Framing(Pose.identity(), hub_from_body, None, mount_error)
    anchor = values.atPose3(memory.anchor.key)
    first = memory.anchor.pose * to_gtsam(body_from_hub.inverse())
    frame_from_graph = first * (anchor * to_gtsam(hub_from_body)).inverse()
    return Framing(from_gtsam(frame_from_graph), hub_from_body, anchor, mount_error)
