"""What a localizer can show beside its poses: where on the taught route it took itself to be."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.metrics.places import Places
from trailbed.system.views import View

NO_PLACE = -1
_MOST_MOMENTS, _MOST_STRETCHES = 800, 400
"""Of the belief that is kept. A page shows no more."""


class Recognition(NamedTuple):
    places: Places
    views: tuple[View, View] | None
    """The camera that it looked through, live and when it was taught."""
    stamps: Stamps
    matched: Ints
    """For each stamp its place, or `NO_PLACE`."""
    belief_stamps: Stamps
    belief: Floats
    """(moments, stretches): the probability of each run of `stretch` places."""
    stretch: int


class RecognitionLog:
    """Keeps ever fewer of the beliefs as a drive goes on, so that its memory is bounded."""

    def __init__(self, places: Places, views: tuple[View, View] | None) -> None:
        self._places, self._views = places, views
        self._stretch = -(-len(places.poses) // _MOST_STRETCHES)
        self._firsts = np.arange(0, len(places.poses), self._stretch)
        self._stamps: list[int] = []
        self._matched: list[int] = []
        self._beliefs: list[Floats] = []
        self._stride = 1

    def add(self, stamp: int, matched: int, belief: Floats) -> None:
        """`belief` has a probability for each place."""
        if len(self._stamps) % self._stride == 0:
            self._beliefs.append(np.add.reduceat(belief, self._firsts).astype(np.float32))
            if len(self._beliefs) > _MOST_MOMENTS:
                self._beliefs, self._stride = self._beliefs[::2], 2 * self._stride
        self._stamps.append(stamp)
        self._matched.append(matched)

    def recognition(self) -> Recognition:
        stamps, matched = np.array(self._stamps, np.int64), np.array(self._matched, np.int64)
        beliefs = np.reshape(self._beliefs, (-1, len(self._firsts)))
        moments = stamps[:: self._stride]
        return Recognition(
            self._places, self._views, stamps, matched, moments, beliefs, self._stretch
        )
