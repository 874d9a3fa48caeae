"""The pose at the present moment: the last node's, and the path since."""

import numpy as np

from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.system.fusion.constraints import Keys
from trailbed.system.fusion.framing import framing, shared_keys
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.link import Link
from trailbed.system.fusion.reckoning import Basis, Reckoner
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.gtsam_poses import from_gtsam


class Outlook:
    """What stays the same from one node to the next."""

    def __init__(self, link: Link, reckoner: Reckoner, settings: FusionSettings) -> None:
        self.link, self._reckoner, keys = link, reckoner, Keys.of(link.record.number)
        frames = framing(link.window.values, link.memory, reckoner.body_from_hub, settings)
        self._frame_from_node = frames.frame_from_graph @ from_gtsam(link.node.pose)
        self._hub_from_body = frames.hub_from_body

        joint = link.window.spread.of(keys.pose, *shared_keys(link.memory), keys.velocity)
        jacobian = frames.jacobian(link.node.pose)
        by_velocity = np.eye(6, 3) @ frames.frame_from_graph.rotation
        mixed = jacobian @ joint[:-3, -3:] @ by_velocity.T
        self._terms = (
            frames.covariance(jacobian, joint[:-3, :-3]),
            mixed + mixed.T,
            by_velocity @ joint[-3:, -3:] @ by_velocity.T,
        )
        """The covariance, as a polynomial in the time since the node."""

    def estimate(self, stretch: Stretch, diagnostics: dict[str, float] | None) -> Estimate:
        record, memory = self.link.record, self.link.memory
        if not (record.is_placed and record.is_sure):
            status = Status.LOST if memory.has_tracked else Status.INITIALIZING
            return Estimate(stretch.end, None, None, status, diagnostics)
        reckoning, seconds = self._reckoner.reckon(self.link.node, stretch), stretch.duration
        node_from_hub = Pose(reckoning.path.rotations[-1], reckoning.path.positions[-1])
        frame_from_hub = self._frame_from_node @ node_from_hub
        pose = frame_from_hub @ self._hub_from_body
        own_velocity = self._reckoner.body_velocity(self.link.node, stretch, reckoning)
        velocity = frame_from_hub.rotation @ own_velocity
        covariance, mixed, of_velocity = self._terms
        if reckoning.basis != Basis.ODOMETRY:
            covariance = covariance + seconds * (mixed + seconds * of_velocity)
        if not reckoning.is_inertial:
            covariance = covariance + reckoning.unmeasured(seconds)
        return Estimate(stretch.end, pose, covariance, diagnostics=diagnostics, velocity=velocity)
