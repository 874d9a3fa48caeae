"""The final trajectory: the whole graph, optimised at once."""

from collections.abc import Sequence

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.fusion.constraints import Keys
from trailbed.system.fusion.covariances import body_jacobian, of_the_mount
from trailbed.system.fusion.link import Anchor, Record
from trailbed.system.fusion.window import graph_of

_MOST_ITERATIONS, _SETTLED = 8, 0.01
"""The second is the largest step, in m or deviations, after which no other is taken."""


def smoothed(
    records: Sequence[Record], anchor: Anchor | None, hub: Floats, mount_error: float
) -> Trajectory:
    graph, values = graph_of([f for each in records for f in each.factors]), gtsam.Values()
    for record in records:
        for key, value in record.values.items():
            values.insert(key, value)
    ordering = gtsam.Ordering.ColamdNonlinearFactorGraph(graph)
    for _ in range(_MOST_ITERATIONS):
        linear = graph.linearize(values)
        tree = linear.eliminateMultifrontal(ordering, gtsam.EliminateQR)
        values = values.retract(step := tree.optimize())
        if np.abs(step.vector()).max() < _SETTLED:
            break

    anchor_pose = None if anchor is None else values.atPose3(anchor.key)
    with_anchor = None if anchor is None else _columns(linear, ordering, values, anchor.key)
    parts = []
    last: gtsam.Pose3 | None = None
    for record in records:
        key = Keys.of(record.number).pose
        pose, earlier, last = values.atPose3(key), last, None
        if not record.is_placed or record.is_unknown:
            continue
        last = pose
        if not (record.is_sure or record.is_start):
            continue
        joint = tree.marginalCovariance(key)
        if anchor is not None and with_anchor is not None:
            mixed, own = (
                np.transpose([c.at(each) for c in with_anchor]) for each in (key, anchor.key)
            )
            joint = np.block([[joint, mixed], [mixed.T, own]])
        jacobian = body_jacobian(pose, hub, anchor_pose)
        covariance = jacobian @ joint @ jacobian.T + of_the_mount(jacobian, mount_error)
        parts.append(_poses_of(record, None if record.is_start else earlier, pose, covariance))
    if not parts:
        return Trajectory.from_poses([], [])
    stamps, positions, rotations, covariances = map(np.concatenate, zip(*parts, strict=True))
    whole = Trajectory(stamps, positions - rotations @ hub, rotations, covariances)
    whole = whole.select(np.diff(stamps, append=stamps[-1] + 1) > 0)
    if anchor is None or anchor_pose is None:
        return whole
    return whole.moved(Pose.from_matrix((anchor.pose * anchor_pose.inverse()).matrix()))


def _columns(
    linear: gtsam.GaussianFactorGraph, ordering: gtsam.Ordering, values: gtsam.Values, key: int
) -> list[gtsam.VectorValues]:
    """The covariance of every variable with each of a pose's six errors."""
    net, columns = linear.eliminateSequential(ordering, gtsam.EliminateQR), []
    for unit in np.eye(6):
        right, one = values.zeroVectors(), gtsam.VectorValues()
        one.insert(key, unit)
        right.update(one)
        columns.append(net.backSubstitute(net.backSubstituteTranspose(right)))
    return columns


def _poses_of(
    record: Record, earlier: gtsam.Pose3 | None, pose: gtsam.Pose3, covariance: Floats
) -> tuple[Stamps, Floats, Floats, Floats]:
    """The hub's at the path's knots, with the path bent to meet both its nodes."""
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
