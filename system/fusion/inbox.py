"""Measurements in order of their stamps, whenever they arrived, and cut into stretches."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.time import NANOSECONDS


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
