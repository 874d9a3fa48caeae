"""From the graph's poses of the hub to the body's poses in the frame that is given out."""

from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.fusion.constraints import in_the_world
from trailbed.system.fusion.link import Memory
from trailbed.system.fusion.mounting import HUB_MOUNT, with_floor
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam


class Framing(NamedTuple):
    frame_from_graph: Pose
    hub_from_body: Pose
    anchor: gtsam.Pose3 | None
    settings: FusionSettings

    def jacobian(self, pose: gtsam.Pose3) -> Floats:
        """Of an `Estimate`'s errors by those of the hub's pose, and then of the `shared_keys`."""
        lever = self.hub_from_body.translation
        blocks = [in_the_world(pose, lever)]
        if self.anchor is not None:
            swung = self.anchor.transformTo(pose.transformFrom(lever))
            blocks.append(-in_the_world(self.anchor, swung))
        by_mount = np.sum(blocks, axis=0)[:, :3]
        return np.kron(np.eye(2), self.frame_from_graph.rotation) @ np.hstack([*blocks, by_mount])

    def covariance(self, jacobian: Floats, joint: Floats) -> Floats:
        is_relative = self.anchor is not None
        return with_floor(jacobian @ joint @ jacobian.T, self.settings, is_relative)


def shared_keys(memory: Memory) -> list[int]:
    """The variables on which every pose that is given out depends, beside its own."""
    mount = memory.slow_errors[HUB_MOUNT].key
    return [mount] if memory.anchor is None else [memory.anchor.key, mount]


def framing(
    values: gtsam.Values, memory: Memory, body_from_hub: Pose, settings: FusionSettings
) -> Framing:
    mount = gtsam.Rot3.Expmap(values.atVector(memory.slow_errors[HUB_MOUNT].key))
    hub_from_body = Pose(mount.matrix(), np.zeros(3)) @ body_from_hub.inverse()
    if memory.anchor is None:
        return Framing(Pose.identity(), hub_from_body, None, settings)
    anchor = values.atPose3(memory.anchor.key)
    first = memory.anchor.pose * to_gtsam(body_from_hub.inverse())
    frame_from_graph = first * (anchor * to_gtsam(hub_from_body)).inverse()
    return Framing(from_gtsam(frame_from_graph), hub_from_body, anchor, settings)
