"""The output frame, and the online estimate: the last node's pose, propagated to the present."""

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.system.fusion.extrinsics import IMU_EXTRINSICS, with_extrinsics_floor
from trailbed.system.fusion.factors import NodeKeys, world_jacobian
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.node import GraphNode, SourceStates
from trailbed.system.fusion.propagation import PropagationSource, Propagator
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam


def frame_keys(sources: SourceStates) -> list[int]:
    """List the variables on which every output pose depends, beside its own."""
    extrinsics = sources.biases[IMU_EXTRINSICS].key
    return [extrinsics] if sources.anchor is None else [sources.anchor.key, extrinsics]


class OutputFrame:
    """Takes the graph's poses of the IMU frame to poses of the body in the estimator's frame."""

    def __init__(
        self,
        values: gtsam.Values,
        sources: SourceStates,
        body_from_imu: Pose,
        settings: FusionSettings,
    ) -> None:
        extrinsics = gtsam.Rot3.Expmap(values.atVector(sources.biases[IMU_EXTRINSICS].key))
        self.imu_from_body = Pose(extrinsics.matrix(), np.zeros(3)) @ body_from_imu.inverse()
        self.frame_from_graph, self._anchor, self._settings = Pose.identity(), None, settings
        if sources.anchor is not None:
            self._anchor = values.atPose3(sources.anchor.key)
            frame_from_first = sources.anchor.pose * to_gtsam(body_from_imu.inverse())
            graph_from_first = self._anchor * to_gtsam(self.imu_from_body)
            self.frame_from_graph = from_gtsam(frame_from_first * graph_from_first.inverse())

    def jacobian(self, pose: gtsam.Pose3) -> Floats:
        """Return the Jacobian of an output pose by the graph's pose, and then the `frame_keys`."""
        lever_arm = self.imu_from_body.translation
        blocks = [world_jacobian(pose, lever_arm)]
        if self._anchor is not None:
            from_anchor = self._anchor.transformTo(pose.transformFrom(lever_arm))
            blocks.append(-world_jacobian(self._anchor, from_anchor))
        blocks.append(np.sum(blocks, axis=0)[:, :3])
        return np.kron(np.eye(2), self.frame_from_graph.rotation) @ np.hstack(blocks)

    def covariance(self, jacobian: Floats, joint: Floats) -> Floats:
        is_relative = self._anchor is not None
        return with_extrinsics_floor(jacobian @ joint @ jacobian.T, self._settings, is_relative)


class OnlineOutput:
    """Propagates one node forward, with all that stays the same until the next worked out once."""

    def __init__(self, node: GraphNode, propagator: Propagator, settings: FusionSettings) -> None:
        self.node, self._propagator, keys = node, propagator, NodeKeys.of(node.record.number)
        frame = OutputFrame(node.window.values, node.sources, propagator.body_from_imu, settings)
        self._frame_from_node = frame.frame_from_graph @ from_gtsam(node.state.pose)
        self._imu_from_body = frame.imu_from_body

        # The covariance is a polynomial in the time since the node.
        joint = node.window.covariance.of(keys.pose, *frame_keys(node.sources), keys.velocity)
        jacobian = frame.jacobian(node.state.pose)
        by_velocity = np.eye(6, 3) @ frame.frame_from_graph.rotation
        cross = jacobian @ joint[:-3, -3:] @ by_velocity.T
        self._constant, self._linear = frame.covariance(jacobian, joint[:-3, :-3]), cross + cross.T
        self._quadratic = by_velocity @ joint[-3:, -3:] @ by_velocity.T

    def estimate(self, interval: NodeInterval, diagnostics: dict[str, float] | None) -> Estimate:
        """Return the estimate at the end of an interval that starts at the node."""
        record, state, dt = self.node.record, self.node.state, interval.duration
        if not (record.is_initialized and record.is_speed_known):
            status = Status.LOST if self.node.sources.has_tracked else Status.INITIALIZING
            return Estimate(interval.end, None, None, status, diagnostics)
        since = self._propagator.propagate(state, interval)
        node_from_imu = Pose(since.path.rotations[-1], since.path.positions[-1])
        frame_from_imu = self._frame_from_node @ node_from_imu
        velocity = frame_from_imu.rotation @ self._propagator.body_velocity(state, interval, since)
        pose, covariance = frame_from_imu @ self._imu_from_body, self._constant
        if since.source != PropagationSource.ODOMETRY:
            covariance = covariance + dt * (self._linear + dt * self._quadratic)
        if not since.is_inertial:
            covariance = covariance + since.unmeasured_covariance(dt)
        return Estimate(interval.end, pose, covariance, diagnostics=diagnostics, velocity=velocity)
