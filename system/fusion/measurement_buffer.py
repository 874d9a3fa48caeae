"""Measurements sorted by stamp, whenever they arrived, and cut into the intervals between nodes."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.time import NANOSECONDS


class StreamSamples(NamedTuple):
    """One stream's stamps and `validated` readings."""

    stamps: list[int]
    readings: list[Any]


class NodeInterval(NamedTuple):
    """The time from one node to the next, or to the present."""

    start: int
    end: int
    samples: Mapping[str, StreamSamples]  # each with its last one up to `start`, if there is one

    @property
    def duration(self) -> float:
        return (self.end - self.start) / NANOSECONDS

    def new_samples(self, stream: str) -> StreamSamples:
        """Return a stream's samples after `start`."""
        stamps, readings = self.samples[stream]
        first = bisect_right(stamps, self.start)
        return StreamSamples(stamps[first:], readings[first:])

    def seconds(self, stamps: list[int]) -> Floats:
        return (np.asarray(stamps, np.int64) - self.start) / NANOSECONDS


class MeasurementBuffer:
    """Each stream's recent samples, in order of stamp."""

    def __init__(self, streams: tuple[str, ...]) -> None:
        self._samples = {name: StreamSamples([], []) for name in streams}

    def add(self, stream: str, stamp: int, reading: object) -> None:
        """Insert a sample, unless the stream already has one with that stamp."""
        stamps, readings = self._samples[stream]
        index = bisect_left(stamps, stamp)
        if stamps[index : index + 1] != [stamp]:
            stamps.insert(index, stamp)
            readings.insert(index, reading)

    def latest(self, stream: str, until: int) -> tuple[int, Any] | None:
        stamps, readings = self._samples[stream]
        index = bisect_right(stamps, until) - 1
        return (stamps[index], readings[index]) if index >= 0 else None

    def next_due(self, stream: str) -> tuple[int, int] | None:
        """Return the expected stamp of a stream's next sample, and its latest period."""
        if len(stamps := self._samples[stream].stamps) < 2:
            return None
        return 2 * stamps[-1] - stamps[-2], stamps[-1] - stamps[-2]

    def first_stamp(self, streams: Iterable[str], after: float = -math.inf) -> int | None:
        stamps = (self._samples[name].stamps for name in streams)
        later = (each[bisect_right(each, after)] for each in stamps if each and each[-1] > after)
        return min(later, default=None)

    def interval(self, start: int, end: int) -> NodeInterval:
        samples = {}
        for name, (stamps, readings) in self._samples.items():
            part = slice(max(bisect_right(stamps, start) - 1, 0), bisect_right(stamps, end))
            samples[name] = StreamSamples(stamps[part], readings[part])
        return NodeInterval(start, end, samples)

    def discard(self, before: int) -> None:
        for stamps, readings in self._samples.values():
            count = max(bisect_right(stamps, before) - 2, 0)
            del stamps[:count], readings[:count]
