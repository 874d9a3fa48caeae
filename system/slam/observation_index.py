"""The keyframes that observe each map point, as linked lists in arrays: there are millions."""

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel

_END = -1


class ObservationIndex:
    """Lists the observing keyframes by point. The unused entries form a free list."""

    def __init__(self, points: int) -> None:
        self.counts: Ints = np.zeros(points, np.int64)  # Observations of each point.
        self._heads: Ints = np.full(points, _END)  # Each point's first entry.
        self._keyframes: Ints = np.empty(0, np.int32)  # By entry.
        self._nexts: Ints = np.empty(0, np.int32)  # By entry.
        self._free, self._used = _END, 0

    def add_points(self, count: int) -> None:
        self.counts = np.pad(self.counts, (0, count))
        self._heads = np.pad(self._heads, (0, count), constant_values=_END)

    def add(self, keyframe: int, points: Ints) -> None:
        self.counts[points] += 1
        self._used += len(points)
        if self._used > (size := len(self._nexts)):
            added = np.append(np.arange(size + 1, 2 * self._used), self._free).astype(np.int32)
            self._keyframes = np.pad(self._keyframes, (0, len(added)))
            self._nexts, self._free = np.append(self._nexts, added), size
        self._free = _add(self._heads, self._keyframes, self._nexts, keyframe, points, self._free)

    def remove(self, keyframe: int, points: Ints) -> None:
        """Remove observations, all of which must exist."""
        self.counts[points] -= 1
        self._used -= len(points)
        self._free = _drop(self._heads, self._keyframes, self._nexts, keyframe, points, self._free)

    def observers(self, points: Ints) -> Ints:
        """Return the keyframe's number for every observation of `points`."""
        return _gather(self._heads, self._keyframes, self._nexts, points, self.counts[points].sum())


@kernel
def _add(heads: Ints, keyframes: Ints, nexts: Ints, keyframe: int, points: Ints, free: int) -> int:
    for point in points:
        entry, free = free, nexts[free]
        keyframes[entry], nexts[entry], heads[point] = keyframe, heads[point], entry
    return free


@kernel
def _drop(heads: Ints, keyframes: Ints, nexts: Ints, keyframe: int, points: Ints, free: int) -> int:
    for point in points:
        before, entry = _END, heads[point]
        while keyframes[entry] != keyframe:
            before, entry = entry, nexts[entry]
        if before == _END:
            heads[point] = nexts[entry]
        else:
            nexts[before] = nexts[entry]
        nexts[entry], free = free, entry
    return free


@kernel
def _gather(heads: Ints, keyframes: Ints, nexts: Ints, points: Ints, total: int) -> Ints:
    found, count = np.empty(total, np.int64), 0
    for point in points:
        entry = heads[point]
        while entry != _END:
            found[count], entry = keyframes[entry], nexts[entry]
            count += 1
    return found
