"""When nodes are made, and made again for a measurement that comes late.

Time is cut into slots. A slot's node is a function of the sorted measurements up to its end, so
the order of their arrival cannot matter.
"""

from collections import deque
from typing import NamedTuple

from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate
from trailbed.core.time import to_stamp
from trailbed.system.filters.allowances import longest_silence
from trailbed.system.fusion.course import Course, Links
from trailbed.system.fusion.inbox import Inbox
from trailbed.system.fusion.settings import FusionSettings

_PERIOD = 0.2
"""s"""
_LONGEST_WAIT = to_stamp(1.2)
"""For a quick stream that lags, since each measurement that misses its node costs a new one."""
_LONGEST_START = to_stamp(0.5)
"""For both IMU and wheels to speak."""
_ESTIMATOR_RATE = 5.0
"""Hz, the least that is expected of one"""


class _Slot(NamedTuple):
    end: int
    links: Links


def node_period(calibration: Calibration, settings: FusionSettings) -> float:
    rate = calibration.sensors[settings.imu].rate if settings.imu else 1e3
    return min(max(_PERIOD, 2.0 / rate), 2.0)


class Schedule:
    def __init__(self, course: Course, calibration: Calibration, settings: FusionSettings) -> None:
        self._course, self._settings = course, settings
        self.inbox = Inbox(settings.streams)
        self._period = to_stamp(node_period(calibration, settings))
        self._horizon = to_stamp(settings.max_delay)
        reckoning = tuple(filter(None, (settings.imu, settings.odometry, settings.wheels)))
        self._ranking = *reckoning, *settings.pose_sources, *filter(None, [settings.gps])
        """The first of these that is heard sets the pace."""
        self._reckoning, sensors = reckoning, calibration.sensors
        rates = {
            name: sensors[name].rate if name in sensors else _ESTIMATOR_RATE
            for name in self._ranking
        }
        self._silences = {
            name: to_stamp(longest_silence(1.0 / rate)) for name, rate in rates.items()
        }
        self._slots: deque[_Slot] = deque()
        self._newest: int | None = None
        self._lags = dict.fromkeys(self._ranking, 0)
        """The most by which each stream has been behind. Longer silence is a lost message."""

    def add(self, stream: str, stamp: int, reading: object) -> bool:
        """False if it is too late to be used."""
        if self._newest is not None and stamp < self._newest - self._horizon:
            return False
        self._newest = max(stamp, stamp if self._newest is None else self._newest)
        self._lags[stream] = max(self._lags[stream], min(self._newest - stamp, _LONGEST_WAIT))
        self.inbox.add(stream, stamp, reading)
        while self._slots and self._slots[-1].end >= stamp:
            self._slots.pop()
        return True

    def sets_the_pace(self, stream: str, stamp: int) -> bool:
        """A stream that has just said that it is lost does so only if no other is heard."""
        live = (name for name in self._ranking if self._is_live(name, stamp))
        return next(live, stream) == stream

    def links_for(self, stream: str, stamp: int) -> Links:
        """A path can be reckoned on from an older node, but a fix counts only once it is in one."""
        if stream not in self._reckoning:
            return self._up_to(stamp + self._period - 1)
        limit = stamp - 1
        for name, lag in self._lags.items():
            due, interval = self.inbox.next_due(name) or (stamp, 0)
            if interval <= self._period and stamp - due <= lag:
                limit = min(limit, due - 1)
        return self._up_to(limit)

    def close(self) -> Links:
        return () if self._newest is None else self._up_to(self._newest + self._period - 1)

    def _up_to(self, limit: int) -> Links:
        slots = self._slots
        if slots and limit < slots[-1].end + self._period:
            return slots[-1].links
        while (end := self._next_end()) is not None and end <= limit:
            links = slots[-1].links if slots else ()
            start = links[-1].record.stamp if links else end - self._period
            stamp = self._node_stamp(start, end)
            slots.append(_Slot(end, self._course.advanced(links, self.inbox.stretch(start, stamp))))
            assert self._newest is not None
            while len(slots) > 1 and slots[1].end < self._newest - self._horizon:
                slots.popleft()
                self.inbox.forget(slots[0].links[-1].record.stamp)
        return slots[-1].links if slots else ()

    def _next_end(self) -> int | None:
        """Slots in which nothing was measured are skipped."""
        if self._slots:
            end = self._slots[-1].end
            following = self.inbox.first(self._ranking, end)
            return None if following is None else following + (end - following) % self._period
        if (earliest := self.inbox.first(self._ranking)) is None:
            return None
        awaited = filter(None, (self._settings.imu, self._settings.wheels))
        firsts = [self.inbox.first([name]) for name in awaited]
        latest = earliest + _LONGEST_START
        return min(
            max((latest if each is None else each for each in firsts), default=earliest), latest
        )

    def _node_stamp(self, start: int, end: int) -> int:
        """That of the last measurement of the stream that sets the pace."""
        heard = [self._heard(name, end) for name in self._ranking]
        latest = filter(None, (self.inbox.latest(name, end) for name in self._ranking))
        return next(
            (each for each in heard if each is not None and each > start),
            max(stamp for stamp, _ in latest),
        )

    def _is_live(self, stream: str, stamp: int) -> bool:
        heard = self._heard(stream, stamp)
        return heard is not None and stamp - heard <= self._silences[stream]

    def _heard(self, stream: str, until: int) -> int | None:
        """The stamp of its last word, unless that was to say that it is lost."""
        stamp, reading = self.inbox.latest(stream, until) or (None, None)
        return None if isinstance(reading, Estimate) and reading.tracked_pose is None else stamp
