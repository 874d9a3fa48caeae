"""The pose at the present moment: the last node's, and the path since."""

import gtsam
import numpy as np

from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.system.fusion.constraints import Keys
from trailbed.system.fusion.covariances import blind_covariance, body_jacobian, of_the_mount
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.link import Link
from trailbed.system.fusion.reckoning import Reckoner


class Outlook:
    """What stays the same from one node to the next."""

    def __init__(self, link: Link, reckoner: Reckoner, mount_error: float) -> None:
        self.link, self._reckoner = link, reckoner
        self._hub, keys = reckoner.body_from_hub.translation, Keys.of(link.record.number)
        pose, anchor = link.node.pose, link.memory.anchor
        involved, anchor_pose, frame_from_graph = [keys.pose], None, gtsam.Pose3()
        if anchor is not None:
            involved.append(anchor.key)
            anchor_pose = link.window.values.atPose3(anchor.key)
            frame_from_graph = anchor.pose * anchor_pose.inverse()
        self._frame_from_node = Pose.from_matrix((frame_from_graph * pose).matrix())

        axes = frame_from_graph.rotation().matrix()
        jacobian = np.kron(np.eye(2), axes) @ body_jacobian(pose, self._hub, anchor_pose)
        joint, by_velocity = link.window.spread.of(*involved, keys.velocity), np.eye(6, 3) @ axes
        mixed = jacobian @ joint[:-3, -3:] @ by_velocity.T
        self._terms = (
            jacobian @ joint[:-3, :-3] @ jacobian.T + of_the_mount(jacobian, mount_error),
            mixed + mixed.T,
            by_velocity @ joint[-3:, -3:] @ by_velocity.T,
        )
        """The covariance, as a polynomial in the time since the node."""

    def estimate(self, stretch: Stretch, diagnostics: dict[str, float] | None) -> Estimate:
        record, memory = self.link.record, self.link.memory
        if not (record.is_placed and record.is_sure):
            status = Status.LOST if memory.has_tracked else Status.INITIALIZING
            return Estimate(stretch.end, None, None, status, diagnostics)
        (path, readings, _), seconds = (
            self._reckoner.reckon(self.link.node, stretch),
            stretch.duration,
        )
        rotation = path.rotations[-1]
        pose = self._frame_from_node @ Pose(rotation, path.positions[-1] - rotation @ self._hub)
        now, mixed, of_velocity = self._terms
        covariance = now + seconds * (mixed + seconds * of_velocity)
        if readings is None:
            covariance += blind_covariance(seconds)
        return Estimate(stretch.end, pose, covariance, diagnostics=diagnostics)
