"""Which keyframes see each point: linked lists in arrays, since a map has millions of entries."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel

_END = -1


class _Lists(NamedTuple):
    firsts: Ints
    """Each point's first entry."""
    keyframes: Ints
    nexts: Ints
    """Both by entry. Unused entries form a list of their own."""


class Viewers:
    def __init__(self, points: int) -> None:
        self._lists = _Lists(np.full(points, _END), np.empty(0, np.int32), np.empty(0, np.int32))
        self._first_unused, self._used = _END, 0

    def add_points(self, count: int) -> None:
        firsts = np.append(self._lists.firsts, np.full(count, _END))
        self._lists = self._lists._replace(firsts=firsts)

    def add(self, keyframe: int, points: Ints) -> None:
        self._used += len(points)
        if self._used > len(self._lists.nexts):
            self._grow(2 * self._used)
        self._first_unused = _add(self._lists, keyframe, points, self._first_unused)

    def remove(self, keyframe: int, points: Ints) -> None:
        """It must see them all."""
        self._used -= len(points)
        self._first_unused = _remove(self._lists, keyframe, points, self._first_unused)

    def of(self, points: Ints, views: int) -> Ints:
        """The numbers of the keyframes, once for each of the points' `views`."""
        return _gather(self._lists, points, views)

    def _grow(self, size: int) -> None:
        firsts, keyframes, nexts = self._lists
        added = np.append(np.arange(len(nexts) + 1, size), self._first_unused).astype(np.int32)
        self._lists = _Lists(firsts, np.pad(keyframes, (0, len(added))), np.append(nexts, added))
        self._first_unused = len(nexts)


@kernel
def _add(lists: _Lists, keyframe: int, points: Ints, unused: int) -> int:
    firsts, keyframes, nexts = lists
    for point in points:
        entry, unused = unused, nexts[unused]
        keyframes[entry], nexts[entry], firsts[point] = keyframe, firsts[point], entry
    return unused


@kernel
def _remove(lists: _Lists, keyframe: int, points: Ints, unused: int) -> int:
    firsts, keyframes, nexts = lists
    for point in points:
        before, entry = _END, firsts[point]
        while keyframes[entry] != keyframe:
            before, entry = entry, nexts[entry]
        if before == _END:
            firsts[point] = nexts[entry]
        else:
            nexts[before] = nexts[entry]
        nexts[entry], unused = unused, entry
    return unused


@kernel
def _gather(lists: _Lists, points: Ints, views: int) -> Ints:
    firsts, keyframes, nexts = lists
    found, count = np.empty(views, np.int64), 0
    for point in points:
        entry = firsts[point]
        while entry != _END:
            found[count], entry = keyframes[entry], nexts[entry]
            count += 1
    return found
