"""Measurements in order of their stamps, whenever they arrived, and cut into stretches."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.time import NANOSECONDS
from trailbed.system.filters.allowances import LARGEST_READING
from trailbed.system.filters.reported_noise import usable_covariance

_FARTHEST, _SHARPEST_STEERING = 1e8, 1.5
"""m and rad"""


class Run(NamedTuple):
    """A stream's readings in a stretch, after the last one before it if there is one."""

    stamps: list[int]
    readings: list[Any]


class Stretch(NamedTuple):
    """From one node of the graph to the next, or to the present."""

    start: int
    end: int
    runs: Mapping[str, Run]

    @property
    def duration(self) -> float:
        return (self.end - self.start) / NANOSECONDS

    def news(self, stream: str) -> Run:
        """Without the reading from before it."""
        stamps, readings = self.runs[stream]
        first = bisect_right(stamps, self.start)
        return Run(stamps[first:], readings[first:])

    def seconds(self, stamps: list[int] | Stamps) -> Floats:
        return (np.asarray(stamps, np.int64) - self.start) / NANOSECONDS


class Position(NamedTuple):
    """A GPS fix in the world frame."""

    point: Floats
    covariance: Floats


class Inbox:
    def __init__(self, streams: tuple[str, ...]) -> None:
        self._runs = {name: Run([], []) for name in streams}

    def add(self, stream: str, stamp: int, reading: object) -> None:
        """Of two with one stamp, the first is kept."""
        stamps, readings = self._runs[stream]
        index = bisect_left(stamps, stamp)
        if stamps[index : index + 1] != [stamp]:
            stamps.insert(index, stamp)
            readings.insert(index, reading)

    def latest(self, stream: str, until: int) -> tuple[int, Any] | None:
        stamps, readings = self._runs[stream]
        index = bisect_right(stamps, until) - 1
        return (stamps[index], readings[index]) if index >= 0 else None

    def next_due(self, stream: str) -> tuple[int, int] | None:
        """When it should speak next, and its latest interval."""
        stamps = self._runs[stream].stamps
        if len(stamps) < 2:
            return None
        return 2 * stamps[-1] - stamps[-2], stamps[-1] - stamps[-2]

    def first(self, streams: Iterable[str], after: float = -math.inf) -> int | None:
        runs = (self._runs[name].stamps for name in streams)
        later = (each[bisect_right(each, after)] for each in runs if each and each[-1] > after)
        return min(later, default=None)

    def stretch(self, start: int, end: int) -> Stretch:
        runs = {}
        for name, (stamps, readings) in self._runs.items():
            part = slice(max(bisect_right(stamps, start) - 1, 0), bisect_right(stamps, end))
            runs[name] = Run(stamps[part], readings[part])
        return Stretch(start, end, runs)

    def forget(self, before: int) -> None:
        for stamps, readings in self._runs.values():
            count = max(bisect_right(stamps, before) - 2, 0)
            del stamps[:count], readings[:count]


def reading_of(
    measurement: Measurement, calibration: Calibration, warn: Callable[[str], None]
) -> list[float] | Position | Estimate | None:
    """What the inbox keeps of it. None if it cannot be true."""
    match measurement:
        case ImuSample(angular_velocity=rates, specific_force=force):
            values = rates.tolist() + force.tolist()
            return values if math.hypot(*values) < LARGEST_READING else None
        case WheelSample(speed=speed, steering_angle=steering, yaw_rate=yaw_rate):
            turning = [_or_nan(steering, _SHARPEST_STEERING), _or_nan(yaw_rate, LARGEST_READING)]
            return [speed, *turning] if abs(speed) < LARGEST_READING else None
        case GpsFix(geodetic=geodetic):
            point = calibration.required_origin().to_world(geodetic)
            covariance = usable_covariance(measurement.covariance, measurement.stream, warn)
            return Position(point, covariance) if math.hypot(*point) < _FARTHEST else None
        case Estimate(tracked_pose=pose, revisit=revisit):
            poses = filter(None, (pose, revisit and revisit.earlier_from_now))
            return measurement if all(np.abs(p.matrix()).sum() < _FARTHEST for p in poses) else None
    raise InputError(f'"{measurement.stream}" gives nothing that can be fused')


def _or_nan(value: float | None, largest: float) -> float:
    return value if value is not None and abs(value) < largest else math.nan
