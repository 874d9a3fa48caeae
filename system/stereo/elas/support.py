"""The descriptors of ELAS, and its support points: unambiguous matches on a sparse grid."""

from itertools import product
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Image, Ints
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
from trailbed.core.runtime.threads import parallel_map
from trailbed.system.stereo.settings import DisparitySettings

Shorts: TypeAlias = NDArray[np.int16]

GAIN = 4  # Sobel's response to a step of one grey level.
_CLIP = 31  # Unclipped, an object's outline would outweigh the texture behind it.
_MARGIN_ROWS = 20  # Room for a window round a tile that overhangs the image's edge.
_MARGIN_COLUMNS = 24
NONE = -1
_WORST = 32767
_RUN = 4 * LANES
_ROWS_PER_TASK = 8
_BORDER = 2  # px, where most of a window would lie outside the image
_MIN_NEIGHBOURS = 3  # Similar support points that each one needs.
_NEIGHBOUR_STEPS = 3  # grid steps
_NEIGHBOUR_DISPARITY = 3  # px

_ACROSS = [(y, x, 0) for y in range(-4, 5, 2) for x in range(-4, 5, 2) if abs(y) + abs(x) < 8]
_DOWN = [(y, x, 1) for y, x in ((-3, 0), (3, 0), (0, -3), (0, 3), *product((-1, 1), repeat=2))]
_SAMPLES = np.array(_ACROSS + _DOWN)  # In a 9 by 9 window: row, column, and 1 if vertical.


class Gradients(NamedTuple):
    """Holds an image's Sobel responses, padded for kernels that read 16 pixels at once."""

    values: Shorts  # Flat. Each row of horizontal responses is followed by the vertical ones.
    to_vertical: int
    to_next_row: int
    width: int
    height: int


def gradients_of(image: Image) -> Gradients:
    height, width = image.shape
    padded = np.zeros((height + 2 * _MARGIN_ROWS, 2, width + 2 * _MARGIN_COLUMNS), np.int16)
    inner = padded[_MARGIN_ROWS:-_MARGIN_ROWS, :, _MARGIN_COLUMNS:-_MARGIN_COLUMNS]
    for axis, responses in enumerate(cv2.spatialGradient(image)):
        np.clip(responses, np.int16(-_CLIP), np.int16(_CLIP), out=inner[:, axis])
    return Gradients(padded.ravel(), padded.shape[2], 2 * padded.shape[2], width, height)


@kernel(inline=True)
def index_of(gradients: Gradients, row: int, column: int) -> int:
    return (row + _MARGIN_ROWS) * gradients.to_next_row + column + _MARGIN_COLUMNS


def find_support_points(left: Gradients, right: Gradients, settings: DisparitySettings) -> Shorts:
    """Return the disparity at every `support_step`th row and column, or `NONE`."""
    step, max_disparity = settings.support_step, settings.max_disparity
    grid = np.full((-(-left.height // step), -(-left.width // step)), NONE, np.int16)
    offsets = _SAMPLES @ (left.to_next_row, 1, left.to_vertical)
    min_texture = settings.support_texture * GAIN * len(offsets)
    limits = max_disparity, min_texture, settings.support_ratio, settings.left_right

    def match_rows(first: int) -> None:
        costs = np.empty(max_disparity + _RUN + LANES, np.int16)
        rows = grid[first : first + _ROWS_PER_TASK]
        _match_rows(left, right, offsets, limits, step, first, costs, rows)

    parallel_map(match_rows, range(0, len(grid), _ROWS_PER_TASK))
    return _remove_isolated(grid)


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
    max_disparity, min_texture, ratio, left_right = limits
    for grid_row in range(len(grid)):
        start = index_of(left, (first_row + grid_row) * step, 0)
        for column in range(step, left.width - _BORDER, step):
            texture = 0
            for offset in offsets:
                texture += abs(left.values[np.uint64(start + column + offset)])
            if texture < min_texture:
                continue
            first = max(column - max_disparity, 0)
            count = column - first + 1
            _costs(left.values, start + column, right.values, start + first, count, offsets, costs)
            match = first + _unique_minimum(costs, count, ratio)
            if match < max(first, _BORDER):
                continue
            # The left-right check.
            count = min(max_disparity + 1, left.width - match)
            _costs(right.values, start + match, left.values, start + match, count, offsets, costs)
            back = _unique_minimum(costs, count, ratio)
            if back != NONE and abs(back - (column - match)) <= left_right:
                grid[grid_row, column // step] = column - match


@kernel
def _costs(
    own: Shorts, pixel: int, other: Shorts, first: int, count: int, offsets: Ints, costs: Shorts
) -> None:
    """Write the costs of one pixel against `count` in a row. Four sums share each sample."""
    in_runs = (count + LANES) // _RUN * _RUN
    for run in range(0, in_runs, _RUN):
        a = b = c = d = shorts(0)
        for offset in offsets:
            sample, start = shorts(own[np.uint64(pixel + offset)]), first + run + offset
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
            a += absolute(load(other, first + run + offset) - own[np.uint64(pixel + offset)])
        store(costs, run, a)
    store(costs, count, shorts(_WORST))


@kernel
def _unique_minimum(costs: Shorts, count: int, ratio: float) -> int:
    """Return the index of the lowest cost, or `NONE` if any but its two neighbours is close."""
    lowest, run = _lowest(costs, count), 0
    while not any_of(load(costs, run) == lowest):
        run += LANES
    winner = run + first_of(lane_numbers(), load(costs, run) == lowest)
    costs[max(winner - 1, 0)] = costs[winner] = costs[winner + 1] = _WORST
    return winner if lowest < ratio * _lowest(costs, count) else NONE


@kernel(inline=True)
def _lowest(costs: Shorts, count: int) -> float:
    lowest = shorts(_WORST)
    for run in range(0, count, LANES):
        lowest = minimum(lowest, load(costs, run))
    return least_of(lowest)


@kernel
def _remove_isolated(grid: Shorts) -> Shorts:
    kept, (rows, columns), steps = np.full_like(grid, NONE), grid.shape, _NEIGHBOUR_STEPS
    for row, column in np.ndindex(rows, columns):
        own, similar = grid[row, column], -1
        if own == NONE:
            continue
        for y in range(max(row - steps, 0), min(row + steps + 1, rows)):
            for x in range(max(column - steps, 0), min(column + steps + 1, columns)):
                similar += (grid[y, x] != NONE) & (abs(grid[y, x] - own) <= _NEIGHBOUR_DISPARITY)
            if similar >= _MIN_NEIGHBOURS:
                kept[row, column] = own
                break
    return kept
