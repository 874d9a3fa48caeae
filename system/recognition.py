"""A localizer's place recognition over time, for its metrics and the report."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.metrics.place_recognition import Places
from trailbed.system.localization.sensor_selection import CameraSelector

__all__ = ["NO_PLACE", "Places", "Recognition", "RecognitionLog"]

NO_PLACE = -1
_MAX_TIMES = 800  # Of the beliefs that are kept. A page shows no more.
_MAX_BINS = 400


class Recognition(NamedTuple):
    places: Places
    views: tuple[CameraSelector, CameraSelector] | None
    """Its camera on this drive and on the teach drive."""
    stamps: Stamps
    matched: Ints
    """For each stamp its place, or `NO_PLACE`."""
    belief_stamps: Stamps
    belief: Floats
    """(times, bins): the probability of each run of `bin_size` places."""
    bin_size: int


class RecognitionLog:
    """Collects a `Recognition`. It decimates the beliefs, so that its memory is bounded."""

    def __init__(
        self, places: Places, views: tuple[CameraSelector, CameraSelector] | None = None
    ) -> None:
        if not len(places.poses):
            raise ValueError("a RecognitionLog needs at least one place")
        self._places, self._views = places, views
        self._bin_size = -(-len(places.poses) // _MAX_BINS)
        self._firsts = np.arange(0, len(places.poses), self._bin_size)
        self._stamps: list[int] = []
        self._matched: list[int] = []
        self._beliefs: list[Floats] = []
        self._stride = 1

    def add(self, stamp: int, matched: int, belief: Floats | None = None) -> None:
        """Log a match, or `NO_PLACE`, with each place's probability. By default it is certain."""
        if len(self._stamps) % self._stride == 0:
            if belief is None:
                belief = 1.0 * (np.arange(len(self._places.poses)) == matched)
            self._beliefs.append(np.add.reduceat(belief, self._firsts).astype(np.float32))
            if len(self._beliefs) > _MAX_TIMES:
                self._beliefs, self._stride = self._beliefs[::2], 2 * self._stride
        self._stamps.append(stamp)
        self._matched.append(matched)

    def recognition(self) -> Recognition:
        stamps, matched = np.array(self._stamps, np.int64), np.array(self._matched, np.int64)
        beliefs = np.reshape(self._beliefs, (-1, len(self._firsts)))
        times = stamps[:: self._stride]
        return Recognition(
            self._places, self._views, stamps, matched, times, beliefs, self._bin_size
        )
