"""A filter's recent past, so that a late measurement gives the result that a punctual one would."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.jit.kernel import kernel

_FIRST_CAPACITY = 1024


class Steps(NamedTuple):
    """Measurements in order of stamp, then of source, with what the filter made of each."""

    stamps: Stamps
    sources: Ints
    """Which of the filter's inputs each comes from."""
    values: Floats
    """(N, width). Past a measurement's own length, a row is NaN."""
    beliefs: Floats
    """(N + 1, size). Row i is all that the filter knows before step i, so row i + 1 is after it."""

    def part(self, first: int, end: int) -> "Steps":
        rows = slice(first, end)
        return Steps(
            self.stamps[rows], self.sources[rows], self.values[rows], self.beliefs[first : end + 1]
        )


class History:
    """Sorts measurements as they arrive, and has the filter go over whatever they came before.

    A filter keeps all that changes, gate counters too, in one flat belief. It is then a pure
    function of the sorted measurements, and their order of arrival cannot matter.
    """

    def __init__(
        self,
        belief: Floats,
        width: int,
        horizon: int,
        replay: Callable[[Steps, int, int], None],
        settle: Callable[[Steps], None],
    ) -> None:
        """`replay(steps, first, end)` works out the beliefs after steps `first` to `end - 1`.

        `settle` sees each step once, in order, when it is `horizon` nanoseconds old and so can no
        longer change. It must copy what it keeps.
        """
        self._horizon, self._replay, self._settle = horizon, replay, settle
        self._steps = _empty_steps(_FIRST_CAPACITY, width, len(belief))
        self._steps.beliefs[0] = belief
        self._count = 0
        self._headers: list[int] = []
        self._values: list[float] = []
        self.newest: int | None = None
        """The latest stamp so far."""

    def add(self, stamp: int, source: int, values: Sequence[float]) -> bool:
        """Queue a measurement of up to `width` values. False if it is too late to be used."""
        if self.newest is None or stamp > self.newest:
            self.newest = stamp
        elif stamp < self.newest - self._horizon:
            return False
        self._headers += (stamp, source, len(values))
        self._values += values
        return True

    def catch_up(self) -> Floats:
        """The belief after all measurements so far. It is a view, good until the next call."""
        if self._headers:
            arrived = len(self._headers) // 3
            if self._count + arrived > len(self._steps.stamps):
                self._make_room(arrived)
            headers, values = np.array(self._headers, np.int64), np.array(self._values, np.float64)
            self._headers, self._values = [], []
            first = _merge(self._steps, self._count, headers, values)
            self._count += arrived
            self._replay(self._steps, first, self._count)
        return self._steps.beliefs[self._count]

    def close(self) -> None:
        """Settle all that is left, once no more measurements will come."""
        self.catch_up()
        self._drop(self._count, len(self._steps.stamps))

    def _make_room(self, arrived: int) -> None:
        assert self.newest is not None
        unsettled = min(self.newest - self._horizon, *self._headers[::3])
        settled = int(np.searchsorted(self._steps.stamps[: self._count], unsettled))
        self._drop(settled, max(len(self._steps.stamps), 2 * (self._count - settled + arrived)))

    def _drop(self, settled: int, capacity: int) -> None:
        old = self._steps
        if settled:
            self._settle(old.part(0, settled))
        if capacity > len(old.stamps):
            self._steps = _empty_steps(capacity, old.values.shape[1], old.beliefs.shape[1])
        for column, kept in zip(self._steps, old.part(settled, self._count), strict=True):
            column[: len(kept)] = kept
        self._count -= settled


def too_late(stream: str, max_delay: float) -> str:
    """The warning for a measurement that a `History` has turned away."""
    limit = f'"max_delay" ({max_delay:g} s)'
    return f'Measurements of "{stream}" were later than {limit}, and were left out.'


def _empty_steps(capacity: int, width: int, size: int) -> Steps:
    return Steps(
        np.zeros(capacity, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros((capacity, width)),
        np.zeros((capacity + 1, size)),
    )


@kernel
def _merge(steps: Steps, count: int, headers: Ints, values: Floats) -> int:
    """Insert measurements among the first `count` steps. Returns the first index that changed."""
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
