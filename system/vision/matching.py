"""Descriptor matching by Hamming distance, with Lowe's ratio test and one match per feature."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.bits import count_bits
from trailbed.core.jit.kernel import kernel
from trailbed.system.vision.features import Descriptors, Features

LOWE_RATIO = 0.85  # Largest ratio of the best distance to that of any other corner.
_SAME_CORNER = 3.0  # px of a level. One corner is often detected on several levels.
_CELL = 16  # px

_Index = int | np.uint64  # An unsigned index spares the check for a negative one.


class Matches(NamedTuple):
    """Pairs point `points[i]`, an index of a query or of a map, with feature `features[i]`."""

    points: Ints
    features: Ints

    def select(self, keep: Mask) -> "Matches":
        return Matches(self.points[keep], self.features[keep])


class SearchWindows(NamedTuple):
    """Restricts each query to the features in a square, and near an expected scale."""

    centres: Floats  # (N, 2) or (N, 3): column and row come first.
    radii: Floats  # (N,) px, which may be infinite
    scales: Floats  # (N,)
    scale_tolerance: float  # A factor either way.
    ties_by_index: bool = False  # Of equally near features, take the first, whatever its cell.


class _Grid(NamedTuple):
    """Lists the features by cell, row after row."""

    starts: Ints  # Each cell's first entry, and then the number of entries.
    features: Ints
    cell: int  # px
    across: int
    down: int


def match_descriptors(
    queries: Descriptors,
    features: Features,
    max_distance: int,
    windows: SearchWindows | None = None,
) -> Matches:
    """Match each query to its nearest feature, in its window or else by brute force.

    A match is at most `max_distance` bits away and passes the ratio test. A feature that several
    queries choose goes to the nearest. The matches are sorted by feature.
    """
    grid = None if windows is None else _bucket(features, np.isinf(windows.radii).all())
    # The copy is writeable, or the kernel would compile twice.
    owners = _assign(np.array(queries), features, max_distance, windows, grid)
    matched = np.flatnonzero(owners >= 0)
    return Matches(owners[matched], matched)


def _bucket(features: Features, in_one_cell: np.bool_) -> _Grid:
    cell = 1 << 30 if in_one_cell else _CELL
    columns, rows = (np.maximum(each.astype(np.int64), 0) // cell for each in features.pixels.T[:2])
    across, down = int(columns.max(initial=0)) + 1, int(rows.max(initial=0)) + 1
    cells = rows * across + columns
    starts = np.append(0, np.cumsum(np.bincount(cells, minlength=across * down)))
    return _Grid(starts, np.argsort(cells, kind="stable"), cell, across, down)


@kernel
def _assign(
    queries: Descriptors,
    features: Features,
    max_distance: int,
    windows: SearchWindows | None,
    grid: _Grid | None,
) -> Ints:
    """Return each feature's query, or -1."""
    pixels, scales, descriptors = features
    count = len(scales)
    owners, owner_distances = np.full(count, -1), np.full(count, max_distance + 1)
    candidates, distances = np.arange(count + 1).astype(np.uint64), np.empty(count, np.int64)
    for i in range(len(queries)):
        by_index = False
        if windows is not None and grid is not None:
            by_index = windows.ties_by_index
            count = _find_candidates(windows, i, grid, features, candidates)
        nearest, lowest = 0, max_distance + 1
        for k in range(count):
            distances[k] = distance = hamming(queries, i, descriptors, candidates[k])
            wins_tie = by_index and distance == lowest and candidates[k] < candidates[nearest]
            if distance < lowest or wins_tie:
                nearest, lowest = k, distance
        best = candidates[nearest]
        if lowest > max_distance or lowest >= owner_distances[best]:
            continue
        for k in range(count):
            is_similar = LOWE_RATIO * distances[k] <= lowest
            if is_similar and are_apart(pixels, scales, best, candidates[k]):
                break
        else:
            owners[best], owner_distances[best] = i, lowest
    return owners


@kernel(inline=True)
def _find_candidates(
    windows: SearchWindows, i: int, grid: _Grid, features: Features, candidates: Ints
) -> int:
    """Write the features in window `i` to `candidates`, and return their number."""
    pixels, scales, _ = features
    column, row, radius = windows.centres[i, 0], windows.centres[i, 1], windows.radii[i]
    smallest = windows.scales[i] / windows.scale_tolerance
    largest = windows.scales[i] * windows.scale_tolerance
    left, right = _cell_range(column / grid.cell, radius / grid.cell, grid.across)
    top, bottom = _cell_range(row / grid.cell, radius / grid.cell, grid.down)
    count = 0
    for cell in range(top * grid.across, bottom * grid.across, grid.across):
        for entry in range(grid.starts[cell + left], grid.starts[cell + right]):
            candidates[np.uint64(count)] = j = np.uint64(grid.features[np.uint64(entry)])
            is_close = radius == math.inf or (
                max(abs(pixels[j, 0] - column), abs(pixels[j, 1] - row)) <= radius
            )
            count += is_close & (smallest <= scales[j]) & (scales[j] <= largest)
    return count


@kernel(inline=True)
def _cell_range(centre: float, radius: float, cells: int) -> tuple[int, int]:
    """Clip before rounding, since a window may be infinite or far outside the image."""
    low, high = centre - radius, centre + radius
    return int(min(low, cells)) if low > 0 else 0, int(max(high, 0)) + 1 if high < cells else cells


@kernel(inline=True)
def are_apart(pixels: Floats, scales: Floats, a: _Index, b: _Index) -> bool:
    """Test whether two features are different corners, so that one can make the other ambiguous."""
    gap = math.hypot(pixels[a, 0] - pixels[b, 0], pixels[a, 1] - pixels[b, 1])
    return gap > _SAME_CORNER * scales[a]


@kernel(inline=True)
def hamming(some: Descriptors, i: int, others: Descriptors, j: _Index) -> int:
    """Count the bits in which two descriptors of 4 or 8 words differ."""
    distance = 0
    for word in range(4):  # Loops of a fixed length are unrolled.
        distance += count_bits(some[i, word] ^ others[j, word])
    if some.shape[1] > 4:
        for word in range(4, 8):
            distance += count_bits(some[i, word] ^ others[j, word])
    return distance
