"""The final trajectory, by batch optimization of the whole graph."""

from collections.abc import Sequence
from dataclasses import replace

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.fusion.factors import NodeKeys, graph_of
from trailbed.system.fusion.marginalization import marginal_covariances
from trailbed.system.fusion.node import NodeRecord, SourceStates
from trailbed.system.fusion.output import OutputFrame, frame_keys
from trailbed.system.fusion.settings import FusionSettings

_MAX_INTERVAL = to_stamp(2.1)  # In a longer one nothing was measured, so it gets no poses.
_MAX_ITERATIONS = 8
_CONVERGED = 0.01  # m or sigmas: the largest step after which no other is taken


def smooth(
    records: Sequence[NodeRecord], last: SourceStates, body_from_imu: Pose, settings: FusionSettings
) -> Trajectory:
    """Optimize the graph, and fill in the dead-reckoned poses between its nodes."""
    values, covariances_by_key = _optimize(records, frame_keys(last))
    frame, parts = OutputFrame(values, last, body_from_imu, settings), []
    earlier: gtsam.Pose3 | None = None
    for record in records:
        pose = values.atPose3(key := NodeKeys.of(record.number).pose)
        is_valid = record.is_initialized and not last.is_in_kidnapping(record)
        if is_valid and (record.is_speed_known or record.is_start):
            covariance = frame.covariance(frame.jacobian(pose), covariances_by_key[key])
            is_cut = record.is_start or record.stamp - record.start > _MAX_INTERVAL
            parts.append(_interpolate(record, None if is_cut else earlier, pose, covariance))
        earlier = pose if is_valid else None
    if not parts:
        return Trajectory.from_poses([], [])
    stamps, positions, rotations, covariances = map(np.concatenate, zip(*parts, strict=True))
    of_imu = Trajectory(stamps, positions, rotations).moved(frame.frame_from_graph)
    return replace(of_imu.of_attached(frame.imu_from_body), covariances=covariances)


def _optimize(
    records: Sequence[NodeRecord], last: list[int]
) -> tuple[gtsam.Values, dict[int, Floats]]:
    """Run Gauss-Newton. Return all variables, and each pose's covariance jointly with `last`."""
    graph, values = graph_of([f for record in records for f in record.factors]), gtsam.Values()
    for record in records:
        for key, value in record.values.items():
            values.insert(key, value)
    ordering = gtsam.Ordering.ColamdConstrainedLastNonlinearFactorGraph(graph, last, True)
    for _ in range(_MAX_ITERATIONS):
        step = graph.linearize(values).eliminateMultifrontal(ordering, gtsam.EliminateQR).optimize()
        values = values.retract(step)
        if np.abs(step.vector()).max() < _CONVERGED:
            break
    net = graph.linearize(values).eliminateSequential(ordering, gtsam.EliminateQR)
    poses = {NodeKeys.of(record.number).pose for record in records}
    return values, marginal_covariances(net, values, poses, last)


def _interpolate(
    record: NodeRecord, earlier: gtsam.Pose3 | None, pose: gtsam.Pose3, covariance: Floats
) -> tuple[Stamps, Floats, Floats, Floats]:
    """Return the poses at a path's knots, with its error at the end spread linearly over it."""
    seconds, rotations, positions, _ = record.path
    knots = slice(-1, None) if earlier is None else slice(1, None)
    first = pose * record.path.end.inverse() if earlier is None else earlier
    reached, shares = first * record.path.end, seconds[knots, None] / seconds[-1]
    turn = gtsam.Rot3.Logmap(pose.rotation() * reached.rotation().inverse())
    axes, shift = first.rotation().matrix(), pose.translation() - reached.translation()
    return (
        record.start + np.round(seconds[knots] * NANOSECONDS).astype(np.int64),
        first.translation() + positions[knots] @ axes.T + shares * shift,
        Rotation.from_rotvec(shares * turn).as_matrix() @ axes @ rotations[knots],
        np.repeat(covariance[None], len(shares), axis=0),
    )
