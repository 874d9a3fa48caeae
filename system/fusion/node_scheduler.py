"""Scheduling of nodes, and their rollback when an out-of-sequence measurement arrives.

Time is cut into slots. A slot's node is a function of the sorted measurements up to its end, so
their order of arrival cannot matter.
"""

from collections import deque
from typing import NamedTuple

from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate
from trailbed.core.time import to_stamp
from trailbed.system.estimation.noise_models import dropout_threshold
from trailbed.system.fusion.graph_builder import GraphBuilder, RecentNodes
from trailbed.system.fusion.measurement_buffer import MeasurementBuffer
from trailbed.system.fusion.settings import FusionSettings

_PERIOD = 0.2  # s
_MAX_WAIT = to_stamp(1.2)  # for a fast stream that lags, as each sample that misses costs a rebuild
_MAX_START_WAIT = to_stamp(0.5)  # for the first samples of both IMU and wheels
_MIN_ESTIMATOR_RATE = 5.0  # Hz


class _Slot(NamedTuple):
    end: int
    nodes: RecentNodes


def node_period(calibration: Calibration, settings: FusionSettings) -> float:
    """Return the seconds between nodes, which span at least two samples of a slow IMU."""
    rate = calibration.sensors[settings.imu].rate if settings.imu else 1e3
    return min(max(_PERIOD, 2.0 / rate), 2.0)


class NodeScheduler:
    """Buffers the measurements, and has each node built once its slot is complete."""

    def __init__(
        self, builder: GraphBuilder, calibration: Calibration, settings: FusionSettings
    ) -> None:
        self._builder, self._settings = builder, settings
        self.buffer = MeasurementBuffer(settings.streams)
        self._period = to_stamp(node_period(calibration, settings))
        self._horizon = to_stamp(settings.max_delay)
        self._relative = tuple(filter(None, (settings.imu, settings.odometry, settings.wheels)))
        # The first of these that is live sets the stamps of the nodes and of the outputs.
        self._ranking = *self._relative, *settings.pose_sources, *filter(None, [settings.gps])
        rates = {name: sensor.rate for name, sensor in calibration.sensors.items()}
        self._dropouts = {
            name: to_stamp(dropout_threshold(1.0 / rates.get(name, _MIN_ESTIMATOR_RATE)))
            for name in self._ranking
        }
        self._slots: deque[_Slot] = deque()
        self._newest: int | None = None
        # Each stream's longest delay so far. A sample that is overdue by more counts as lost.
        self._delays = dict.fromkeys(self._ranking, 0)

    def add(self, stream: str, stamp: int, reading: object) -> bool:
        """Buffer a sample, and roll back the nodes after it. Return False if it is too late."""
        if self._newest is not None and stamp < self._newest - self._horizon:
            return False
        self._newest = max(stamp, stamp if self._newest is None else self._newest)
        self._delays[stream] = max(self._delays[stream], min(self._newest - stamp, _MAX_WAIT))
        self.buffer.add(stream, stamp, reading)
        while self._slots and self._slots[-1].end >= stamp:
            self._slots.pop()
        return True

    def triggers_output(self, stream: str, stamp: int) -> bool:
        """Tell whether a stream is the highest-ranking live one, or none is live."""
        live = (name for name in self._ranking if self._is_live(name, stamp))
        return next(live, stream) == stream

    def nodes_for(self, stream: str, stamp: int) -> RecentNodes:
        """Build the nodes that an output at this sample needs.

        A relative source is propagated from an older node, so that node can wait for streams that
        lag. An absolute measurement counts only once it is in a node.
        """
        if stream not in self._relative:
            return self._build_up_to(stamp + self._period - 1)
        limit = stamp - 1
        for name, delay in self._delays.items():
            due, period = self.buffer.next_due(name) or (stamp, 0)
            if period <= self._period and stamp - due <= delay:
                limit = min(limit, due - 1)
        return self._build_up_to(limit)

    def close(self) -> RecentNodes:
        return () if self._newest is None else self._build_up_to(self._newest + self._period - 1)

    def _build_up_to(self, limit: int) -> RecentNodes:
        slots = self._slots
        if slots and limit < slots[-1].end + self._period:
            return slots[-1].nodes
        while (end := self._next_end()) is not None and end <= limit:
            nodes = slots[-1].nodes if slots else ()
            start = nodes[-1].record.stamp if nodes else end - self._period
            interval = self.buffer.interval(start, self._node_stamp(start, end))
            slots.append(_Slot(end, self._builder.advance(nodes, interval)))
            assert self._newest is not None
            while len(slots) > 1 and slots[1].end < self._newest - self._horizon:
                slots.popleft()
                self.buffer.discard(slots[0].nodes[-1].record.stamp)
        return slots[-1].nodes if slots else ()

    def _next_end(self) -> int | None:
        """Return the end of the next slot in which anything was measured."""
        if self._slots:
            end = self._slots[-1].end
            following = self.buffer.first_stamp(self._ranking, end)
            return None if following is None else following + (end - following) % self._period
        if (earliest := self.buffer.first_stamp(self._ranking)) is None:
            return None
        awaited = filter(None, (self._settings.imu, self._settings.wheels))
        firsts = [self.buffer.first_stamp([name]) for name in awaited]
        deadline = earliest + _MAX_START_WAIT
        last = max((deadline if each is None else each for each in firsts), default=earliest)
        return min(last, deadline)

    def _node_stamp(self, start: int, end: int) -> int:
        """Return the last stamp of the highest-ranking stream that has a sample in the slot."""
        valid = (self._last_valid(name, end) for name in self._ranking)
        latest = filter(None, (self.buffer.latest(name, end) for name in self._ranking))
        in_slot = (each for each in valid if each is not None and each > start)
        return next(in_slot, max(stamp for stamp, _ in latest))

    def _is_live(self, stream: str, stamp: int) -> bool:
        last = self._last_valid(stream, stamp)
        return last is not None and stamp - last <= self._dropouts[stream]

    def _last_valid(self, stream: str, until: int) -> int | None:
        """Return the stamp of a stream's last sample, unless that reports a lost estimator."""
        stamp, reading = self.buffer.latest(stream, until) or (None, None)
        return None if isinstance(reading, Estimate) and reading.tracked_pose is None else stamp
