"""The chain of nodes, with rollback and replay after an IMU fault, a kidnapping or an alignment."""

from bisect import bisect_left
from functools import partial
from operator import attrgetter

from trailbed.core.time import NANOSECONDS
from trailbed.system.fusion.factors import NodeKeys
from trailbed.system.fusion.graph_builder import GraphBuilder
from trailbed.system.fusion.imu_fault_detection import suspect_bias_jump
from trailbed.system.fusion.initialization import GraphStart, find_global_pose
from trailbed.system.fusion.kidnap_detection import detect_kidnapping
from trailbed.system.fusion.loop_closures import PastNode
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.node import GraphNode, NodeRecord
from trailbed.system.fusion.settings import FusionSettings

RecentNodes = tuple[GraphNode, ...]  # All can be rebuilt but the first, unless that is node 0.
_MAX_RECENT_NODES = 150


class NodeHistory:
    """Appends nodes, rebuilds the recent ones when needed, and archives the older ones."""

    def __init__(self, builder: GraphBuilder, settings: FusionSettings) -> None:
        self._builder, self._settings = builder, settings
        # Valid up to the first recent node. Later entries may be from before a rollback.
        self._archive: list[NodeRecord] = []

    def advance(self, nodes: RecentNodes, interval: NodeInterval) -> RecentNodes:
        """Return the recent nodes after one more interval."""
        nodes = self._append(nodes, interval, start=None, inflation=0.0)
        first = _last_start(nodes)
        if self._settings.imu and (jump := suspect_bias_jump(nodes[first:], self._settings)):
            rebuilt = self._rebuild(nodes, first + jump.first_node, None, jump.inflation)
            nodes = rebuilt if jump.is_confirmed_by(rebuilt) else nodes
        if nodes[-1].record.is_initialized and (kidnapping := detect_kidnapping(nodes[first:])):
            first += kidnapping.first_node
            spans = nodes[-1].sources.kidnappings + kidnapping.spans
            nodes = self._rebuild(nodes, first, GraphStart(nodes[first].state.pose, False, spans))
        if not nodes[-1].record.is_initialized and (found := find_global_pose(nodes[first:])):
            index, pose = found
            start = GraphStart(pose, True, nodes[-1].sources.kidnappings)
            nodes = self._rebuild(nodes, first + index, start)
        if len(nodes) > _MAX_RECENT_NODES:
            self._archive[nodes[0].record.number :] = [nodes[0].record]
            nodes = nodes[1:]
        return nodes

    def records(self, nodes: RecentNodes) -> list[NodeRecord]:
        """Return the records of the whole drive."""
        return self._archive[: nodes[0].record.number] + [node.record for node in nodes]

    def _append(
        self, nodes: RecentNodes, interval: NodeInterval, start: GraphStart | None, inflation: float
    ) -> RecentNodes:
        last, find_past = nodes[-1] if nodes else None, partial(self._find_past, nodes)
        return *nodes, self._builder.build_node(last, interval, find_past, start, inflation)

    def _rebuild(
        self, nodes: RecentNodes, first: int, start: GraphStart | None, inflation: float = 0.0
    ) -> RecentNodes:
        rebuilt = nodes[:first]
        for old in nodes[first:]:
            kept = max(inflation, old.record.bias_inflation)
            rebuilt, start = self._append(rebuilt, old.interval, start, kept), None
        return rebuilt

    def _find_past(self, nodes: RecentNodes, stamp: int) -> PastNode | None:
        if not nodes or stamp > nodes[-1].record.stamp:
            return None
        if stamp > nodes[0].record.start or not (archived := nodes[0].record.number):
            record = nodes[bisect_left(nodes, stamp, key=attrgetter("record.stamp"))].record
        else:
            index = bisect_left(self._archive, stamp, hi=archived, key=attrgetter("stamp"))
            record = self._archive[index]
        is_valid = record.is_initialized and not nodes[-1].sources.is_in_kidnapping(record)
        if not is_valid or stamp <= record.start:
            return None
        key, seconds = NodeKeys.of(record.number).pose, (stamp - record.start) / NANOSECONDS
        return PastNode(key, record.pose, record.covariance, record.path.end_from(seconds))


def _last_start(nodes: RecentNodes) -> int:
    starts = (index for index in range(len(nodes) - 1, -1, -1) if nodes[index].record.is_start)
    return max(next(starts, 0), 1 if nodes[0].record.number else 0)
