"""The final trajectory: the whole graph, optimised at once."""

from collections.abc import Sequence
from dataclasses import replace

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.fusion.constraints import Keys
from trailbed.system.fusion.framing import framing, shared_keys
from trailbed.system.fusion.link import Memory, Record
from trailbed.system.fusion.marginals import marginals
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.window import graph_of

_LONGEST_STRETCH = to_stamp(2.1)
"""In a longer one nothing was measured, so it gets no poses."""
_MOST_ITERATIONS, _SETTLED = 8, 0.01
"""The second is the largest step, in m or deviations, after which no other is taken."""


def smoothed(
    records: Sequence[Record], memory: Memory, body_from_hub: Pose, settings: FusionSettings
) -> Trajectory:
    """`memory` is that of the last record."""
    values, covariances_of = _solved(records, shared_keys(memory))
    frames, parts = framing(values, memory, body_from_hub, settings), []
    earlier: gtsam.Pose3 | None = None
    for record in records:
        key, has_place = (
            Keys.of(record.number).pose,
            record.is_placed and not memory.is_unknown(record),
        )
        pose = values.atPose3(key)
        if has_place and (record.is_sure or record.is_start):
            covariance = frames.covariance(frames.jacobian(pose), covariances_of[key])
            is_cut = record.is_start or record.stamp - record.start > _LONGEST_STRETCH
            parts.append(_poses_of(record, None if is_cut else earlier, pose, covariance))
        earlier = pose if has_place else None
    if not parts:
        return Trajectory.from_poses([], [])
    stamps, positions, rotations, covariances = map(np.concatenate, zip(*parts, strict=True))
    hubs = Trajectory(stamps, positions, rotations).moved(frames.frame_from_graph)
    return replace(hubs.of_attached(frames.hub_from_body), covariances=covariances)


def _solved(records: Sequence[Record], last: list[int]) -> tuple[gtsam.Values, dict[int, Floats]]:
    """All variables, and each pose's covariance jointly with those of `last`."""
    graph, values = (
        graph_of([each for record in records for each in record.factors]),
        gtsam.Values(),
    )
    for record in records:
        for key, value in record.values.items():
            values.insert(key, value)
    ordering = gtsam.Ordering.ColamdConstrainedLastNonlinearFactorGraph(graph, last, True)
    for _ in range(_MOST_ITERATIONS):
        step = graph.linearize(values).eliminateMultifrontal(ordering, gtsam.EliminateQR).optimize()
        values = values.retract(step)
        if np.abs(step.vector()).max() < _SETTLED:
            break
    net = graph.linearize(values).eliminateSequential(ordering, gtsam.EliminateQR)
    return values, marginals(net, values, {Keys.of(each.number).pose for each in records}, last)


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
