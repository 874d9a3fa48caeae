"""A node of the graph: its full state for rollbacks, and its record for the batch smoother."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.fusion.factors import Value
from trailbed.system.fusion.fixed_lag_smoother import BiasVariable, GateResult, SlidingWindow
from trailbed.system.fusion.gnss_and_localizers import GatedMeasurement, SourceHealth
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.propagation import NodeState, RelativePath
from trailbed.system.fusion.relative_odometry import OdometryState
from trailbed.system.fusion.wheel_odometry import SlipState


class StampSpan(NamedTuple):
    """The time between two stamps."""

    since: int
    until: int


class FrameAnchor(NamedTuple):
    """The node of the first output, which fixes the frame where no absolute source does."""

    key: int
    pose: gtsam.Pose3  # as estimated at the time


class NodeRecord(NamedTuple):
    """The part of a node that is kept for the whole drive."""

    number: int
    start: int  # of its interval
    stamp: int
    path: RelativePath
    pose: gtsam.Pose3
    covariance: Floats  # of that pose, at the time
    factors: Sequence[gtsam.NonlinearFactor]
    values: Mapping[int, Value]
    gate_results: Sequence[GateResult]
    is_start: bool  # at an initialization, where no factor ties its pose to the one before
    is_initialized: bool
    bias_inflation: float  # of the IMU's bias noise. It is zero except after an IMU fault.
    is_speed_known: bool  # well enough to output poses


class SourceStates(NamedTuple):
    """All that is passed from one node to the next, apart from the window."""

    biases: Mapping[str, BiasVariable] = {}
    health: Mapping[str, SourceHealth] = {}
    slip: SlipState = SlipState()
    odometry: OdometryState = OdometryState()
    vibration: Floats = np.zeros(6)  # the IMU's variances
    seconds: float = 0.0
    travelled: float = 0.0  # m
    anchor: FrameAnchor | None = None
    has_tracked: bool = False
    odometry_gap: StampSpan | None = None  # the latest in which a kidnapping may have happened
    kidnappings: tuple[StampSpan, ...] = ()  # A pose in one may be from before or after the jump.

    def is_in_kidnapping(self, record: NodeRecord) -> bool:
        return any(record.start < end and start < record.stamp for start, end in self.kidnappings)


class GraphNode(NamedTuple):
    """A recent node, with all that is needed to build the next one or to rebuild this one."""

    record: NodeRecord
    interval: NodeInterval
    state: NodeState
    window: SlidingWindow
    sources: SourceStates
    measurements: Sequence[GatedMeasurement]
    speed_sigma: float


def measurements_by_source(nodes: Sequence[GraphNode]) -> dict[str, list[GatedMeasurement]]:
    found: dict[str, list[GatedMeasurement]] = {}
    for node in nodes:
        for measurement in node.measurements:
            found.setdefault(measurement.source, []).append(measurement)
    return found


def index_at(nodes: Sequence[GraphNode], stamp: int) -> int:
    """Return the index of the first node at or after a stamp."""
    return next(index for index, node in enumerate(nodes) if node.record.stamp >= stamp)
