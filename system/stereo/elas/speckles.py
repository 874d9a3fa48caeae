"""Removing small patches of disparities.

The result is that of OpenCV's `filterSpeckles`, whose flood fill takes a sixth of a whole match.
Here each row is cut into runs, and runs that touch are joined.
"""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel
from trailbed.system.stereo.elas.dense import UNKNOWN
from trailbed.system.stereo.elas.gradients import Shorts


class _Runs(NamedTuple):
    """The pixels of a row from one step to the next."""

    of_pixel: Ints
    """By row and column. Runs are numbered in that order."""
    starts: Ints
    """In the flat image. Each ends where the next starts."""
    parents: Ints
    """An earlier run of the same patch, or for the first of a patch itself."""


def remove_speckles(values: Shorts, least_size: int, step: int) -> None:
    """In place. Neighbours that differ by at most `step` are of one patch."""
    starts, parents = np.empty((2, values.size + 1), np.int32)
    runs = _Runs(np.empty(values.shape, np.int32), starts, parents)
    count = _cut(values, step, runs)
    _join(values, step, runs)
    _clear_small(values.ravel(), least_size, runs, count)


@kernel(inline=True)
def _are_joined(one: int, other: int, step: int) -> bool:
    return (abs(one - other) <= step) & ((one == UNKNOWN) == (other == UNKNOWN))


@kernel
def _cut(values: Shorts, step: int, runs: _Runs) -> int:
    """Returns the number of runs."""
    (height, width), count = values.shape, 0
    is_start = np.ones(width, np.uint8)
    for row in range(height):
        line, of_pixel = values[row], runs.of_pixel[row]
        for column in range(width - 1):
            is_start[column + 1] = not _are_joined(line[column], line[column + 1], step)
        for column in range(width):
            runs.starts[np.uint64(count)] = row * width + column
            count += is_start[column]
            of_pixel[column] = count - 1
    runs.starts[count] = values.size
    for run in range(count):
        runs.parents[run] = run
    return count


@kernel
def _join(values: Shorts, step: int, runs: _Runs) -> None:
    height, width = values.shape
    touches, is_first = np.empty(width, np.uint8), np.empty(width, np.uint8)
    columns = np.empty(width + 1, np.int64)
    for row in range(1, height):
        above, here = runs.of_pixel[row - 1], runs.of_pixel[row]
        for x in range(width):
            touches[x] = _are_joined(values[row - 1, x], values[row, x], step)
        # Two runs need joining only where they begin to touch.
        is_first[0], count = touches[0], 0
        for x in range(width - 1):
            goes_on = touches[x] & (above[x] == above[x + 1]) & (here[x] == here[x + 1])
            is_first[x + 1] = touches[x + 1] > goes_on
        for x in range(width):
            columns[np.uint64(count)] = x
            count += is_first[x]
        for x in columns[:count]:
            one, other = _first_of_patch(runs, above[x]), _first_of_patch(runs, here[x])
            runs.parents[max(one, other)] = min(one, other)


@kernel(inline=True)
def _first_of_patch(runs: _Runs, run: int) -> int:
    parents = runs.parents
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _clear_small(flat: Shorts, least_size: int, runs: _Runs, count: int) -> None:
    sizes, starts, parents = np.zeros(count, np.int32), runs.starts, runs.parents
    for run in range(count):
        parents[run] = parents[parents[run]]
        sizes[parents[run]] += starts[run + 1] - starts[run]
    for run in range(count):
        if sizes[parents[run]] < least_size:
            flat[starts[run] : starts[run + 1]] = UNKNOWN
