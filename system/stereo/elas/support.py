"""Support points: the few matches on a grid that are beyond doubt."""

from itertools import product

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import (
    LANES,
    absolute,
    any_of,
    first_of,
    lane_numbers,
    least_of,
    load,
    minimum,
    shorts,
    store,
)
from trailbed.core.threads import parallel_map
from trailbed.system.stereo.elas.gradients import GAIN, Gradients, Shorts, place_of
from trailbed.system.stereo.elas.settings import ElasSettings

NONE = -1
_WORST = 32767
_RUN = 4 * LANES
_ROWS_PER_TASK = 8
_BORDER = 2
"""px, where most of a window would lie outside the image"""
_FEWEST_SIMILAR, _STEPS, _SIMILAR = 3, 3, 3
"""A point needs so many others, within so many grid steps and so many pixels of disparity."""

_ACROSS = [(y, x, 0) for y in range(-4, 5, 2) for x in range(-4, 5, 2) if abs(y) + abs(x) < 8]
_DOWN = [(y, x, 1) for y, x in ((-3, 0), (3, 0), (0, -3), (0, 3), *product((-1, 1), repeat=2))]
_SAMPLES = np.array(_ACROSS + _DOWN)
"""Of the 9 by 9 window: row, column, and whether the response is the vertical one."""


def find_support(
    left: Gradients, right: Gradients, max_disparity: int, settings: ElasSettings
) -> Shorts:
    """The disparity at every `support_step`th row and column, or `NONE`."""
    step = settings.support_step
    grid = np.full((-(-left.height // step), -(-left.width // step)), NONE, np.int16)
    offsets = _SAMPLES @ (left.to_next_row, 1, left.to_vertical)
    least_texture = settings.support_texture * GAIN * len(offsets)
    limits = max_disparity, least_texture, settings.support_ratio, settings.left_right

    def match_rows(first: int) -> None:
        costs = np.empty(max_disparity + _RUN + LANES, np.int16)
        rows = grid[first : first + _ROWS_PER_TASK]
        _match_rows(left, right, offsets, limits, step, first, costs, rows)

    parallel_map(match_rows, range(0, len(grid), _ROWS_PER_TASK))
    return _without_loners(grid)


@without_reference_counts
@kernel
def _match_rows(
    left: Gradients,
    right: Gradients,
    offsets: Ints,
    limits: tuple[int, float, float, float],
    step: int,
    first_row: int,
    costs: Shorts,
    grid: Shorts,
) -> None:
    max_disparity, least_texture, ratio, left_right = limits
    for grid_row in range(len(grid)):
        start = place_of(left, (first_row + grid_row) * step, 0)
        for column in range(step, left.width - _BORDER, step):
            if _texture(left.values, start + column, offsets) < least_texture:
                continue
            first = max(column - max_disparity, 0)
            count = column - first + 1
            _compare(
                left.values, start + column, right.values, start + first, count, offsets, costs
            )
            match = first + _clear_winner(costs, count, ratio)
            if match < max(first, _BORDER):
                continue
            count = min(max_disparity + 1, left.width - match)
            _compare(right.values, start + match, left.values, start + match, count, offsets, costs)
            back = _clear_winner(costs, count, ratio)
            if back != NONE and abs(back - (column - match)) <= left_right:
                grid[grid_row, column // step] = column - match


@kernel(inline=True)
def _texture(values: Shorts, place: int, offsets: Ints) -> int:
    total = 0
    for offset in offsets:
        total += abs(values[np.uint64(place + offset)])
    return total


@kernel
def _compare(
    own: Shorts, place: int, other: Shorts, first: int, count: int, offsets: Ints, costs: Shorts
) -> None:
    """The costs of one pixel against `count` in a row. Four sums share each sample."""
    in_runs = (count + LANES) // _RUN * _RUN
    for run in range(0, in_runs, _RUN):
        a = b = c = d = shorts(0)
        for offset in offsets:
            sample, start = shorts(own[np.uint64(place + offset)]), first + run + offset
            a += absolute(load(other, start) - sample)
            b += absolute(load(other, start + LANES) - sample)
            c += absolute(load(other, start + 2 * LANES) - sample)
            d += absolute(load(other, start + 3 * LANES) - sample)
        store(costs, run, a)
        store(costs, run + LANES, b)
        store(costs, run + 2 * LANES, c)
        store(costs, run + 3 * LANES, d)
    for run in range(in_runs, count, LANES):
        a = shorts(0)
        for offset in offsets:
            a += absolute(load(other, first + run + offset) - own[np.uint64(place + offset)])
        store(costs, run, a)
    store(costs, count, shorts(_WORST))


@kernel
def _clear_winner(costs: Shorts, count: int, ratio: float) -> int:
    """The index of the least cost, or `NONE` if any but its two neighbours comes close."""
    least, run = _least(costs, count), 0
    while not any_of(load(costs, run) == least):
        run += LANES
    winner = run + first_of(lane_numbers(), load(costs, run) == least)
    costs[max(winner - 1, 0)] = costs[winner] = costs[winner + 1] = _WORST
    return winner if least < ratio * _least(costs, count) else NONE


@kernel(inline=True)
def _least(costs: Shorts, count: int) -> float:
    least = shorts(_WORST)
    for run in range(0, count, LANES):
        least = minimum(least, load(costs, run))
    return least_of(least)


@kernel
def _without_loners(grid: Shorts) -> Shorts:
    kept = grid.copy()
    for row in range(grid.shape[0]):
        for column in range(grid.shape[1]):
            if grid[row, column] != NONE and not _has_company(grid, row, column):
                kept[row, column] = NONE
    return kept


@kernel(inline=True)
def _has_company(grid: Shorts, row: int, column: int) -> bool:
    own, similar = grid[row, column], -1
    left, right = max(column - _STEPS, 0), min(column + _STEPS + 1, grid.shape[1])
    for y in range(max(row - _STEPS, 0), min(row + _STEPS + 1, grid.shape[0])):
        for x in range(left, right):
            similar += (grid[y, x] != NONE) & (abs(grid[y, x] - own) <= _SIMILAR)
        if similar >= _FEWEST_SIMILAR:
            return True
    return False
