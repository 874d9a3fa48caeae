"""Out-of-sequence measurement (OOSM) buffer: roll a filter back and replay."""

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.jit.kernel import kernel
from trailbed.core.settings import Unit

_INITIAL_CAPACITY = 1024
_MAX_DELAY = "Longest delay at which an out-of-sequence measurement is still fused."
MaxDelay = Annotated[float, Unit("s"), Field(ge=0.0, description=_MAX_DELAY)]


class FilterSteps(NamedTuple):
    """Measurements, sorted by stamp and then by source, with the filter's belief around each."""

    stamps: Stamps
    sources: Ints  # indices into the filter's inputs
    values: Floats  # (N, width), NaN past a measurement's own length
    beliefs: Floats  # (N + 1, size): row i is the belief before step i, and row i + 1 after it

    def part(self, first: int, end: int) -> "FilterSteps":
        rows, beliefs = slice(first, end), self.beliefs[first : end + 1]
        return FilterSteps(self.stamps[rows], self.sources[rows], self.values[rows], beliefs)


class OosmBuffer:
    """Sorts measurements as they arrive, and replays the filter from the oldest new one.

    A filter keeps all that changes, gate counters included, in one flat belief. It is then a pure
    function of the sorted measurements, and their order of arrival cannot matter.

    `replay(steps, first, end)` computes the beliefs after the steps from `first` to `end - 1`.
    `commit` gets each step once, in order, when it is `horizon` nanoseconds old and can no longer
    change. It must copy what it keeps.
    """

    def __init__(
        self,
        belief: Floats,
        width: int,
        horizon: int,
        replay: Callable[[FilterSteps, int, int], None],
        commit: Callable[[FilterSteps], None],
    ) -> None:
        self._horizon, self._replay, self._commit = horizon, replay, commit
        self._steps = _empty_steps(_INITIAL_CAPACITY, width, len(belief))
        self._steps.beliefs[0] = belief
        self._count = 0
        self._headers: list[int] = []
        self._values: list[float] = []
        self.newest: int | None = None  # the latest stamp so far

    def add(self, stamp: int, source: int, values: Sequence[float]) -> bool:
        """Queue a measurement of up to `width` values. Return False if it is too late."""
        if self.newest is None or stamp > self.newest:
            self.newest = stamp
        elif stamp < self.newest - self._horizon:
            return False
        self._headers += (stamp, source, len(values))
        self._values += values
        return True

    def catch_up(self) -> Floats:
        """Return the belief after all measurements so far, as a view that the next call voids."""
        if self._headers:
            arrived = len(self._headers) // 3
            if self._count + arrived > len(self._steps.stamps):
                self._make_room(arrived)
            headers, values = np.array(self._headers, np.int64), np.array(self._values, np.float64)
            self._headers, self._values = [], []
            first = _insert_sorted(self._steps, self._count, headers, values)
            self._count += arrived
            self._replay(self._steps, first, self._count)
        return self._steps.beliefs[self._count]

    def close(self) -> None:
        """Commit the remaining steps, once no more measurements will come."""
        self.catch_up()
        self._drop(self._count, len(self._steps.stamps))

    def _make_room(self, arrived: int) -> None:
        assert self.newest is not None
        oldest_open = min(self.newest - self._horizon, *self._headers[::3])
        final = int(np.searchsorted(self._steps.stamps[: self._count], oldest_open))
        self._drop(final, max(len(self._steps.stamps), 2 * (self._count - final + arrived)))

    def _drop(self, final: int, capacity: int) -> None:
        old = self._steps
        if final:
            self._commit(old.part(0, final))
        if capacity > len(old.stamps):
            self._steps = _empty_steps(capacity, old.values.shape[1], old.beliefs.shape[1])
        for column, kept in zip(self._steps, old.part(final, self._count), strict=True):
            column[: len(kept)] = kept
        self._count -= final


def too_late(stream: str, max_delay: float) -> str:
    """Word the warning for a measurement that arrived after the buffer's horizon."""
    limit = f'"max_delay" ({max_delay:g} s)'
    return f'Measurements of "{stream}" arrived later than {limit} and were dropped.'


def _empty_steps(capacity: int, width: int, size: int) -> FilterSteps:
    stamps, sources = np.zeros((2, capacity), np.int64)
    return FilterSteps(stamps, sources, np.zeros((capacity, width)), np.zeros((capacity + 1, size)))


@kernel
def _insert_sorted(steps: FilterSteps, count: int, headers: Ints, values: Floats) -> int:
    """Insert measurements among the first `count` steps. Return the first index that changed."""
    stamps, sources, rows, _ = steps
    first, offset = count, 0
    for header in range(0, len(headers), 3):
        stamp, source, length = headers[header], headers[header + 1], headers[header + 2]
        at = count
        while at > 0 and (stamps[at - 1], sources[at - 1]) > (stamp, source):
            stamps[at], sources[at] = stamps[at - 1], sources[at - 1]
            for column in range(rows.shape[1]):
                rows[at, column] = rows[at - 1, column]
            at -= 1
        stamps[at], sources[at] = stamp, source
        for column in range(rows.shape[1]):
            rows[at, column] = values[offset + column] if column < length else np.nan
        first, count, offset = min(first, at), count + 1, offset + length
    return first
