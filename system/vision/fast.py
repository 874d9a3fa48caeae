"""FAST-9 corner detection (Rosten and Drummond), with bucketing for an even spread.

Every pixel is scored, which needs no second threshold for dim regions and gives sub-pixel corners.
OpenCV's detector gives neither, and is several times slower at a low threshold.
"""

import math

import numpy as np

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.core.jit.kernel import kernel

_RADIUS = 3
_RING_COLUMNS = (0, 1, 2, 3, 3, 3, 2, 1, 0, -1, -2, -3, -3, -3, -2, -1)
_RING_ROWS = (-3, -3, -2, -1, 0, 1, 2, 3, 3, 3, 2, 1, 0, -1, -2, -3)
_RING = len(_RING_ROWS)
_ARC = 9
_BATCH = 1024  # Pixels that are scored together in vectorized loops, whatever their row.
_CORNERS_PER_CELL = 5
_THRESHOLD_CELL = 30  # px


def find_corners(
    image: Image, count: int, margin: int, min_contrast: int, preferred_contrast: int | None = None
) -> Floats:
    """Return (N, 2) columns and rows of up to `count` corners, `margin` pixels off the border."""
    scores = corner_scores(image)
    height, width = image.shape
    rows, columns = np.divmod(_local_maxima(scores, min_contrast, margin), width)
    if preferred_contrast is not None:
        # ORB-SLAM2 takes faint corners only from cells that have no strong one.
        is_strong = scores[rows, columns] >= preferred_contrast
        cells = (rows // _THRESHOLD_CELL << 16) + columns // _THRESHOLD_CELL
        keep = is_strong | ~np.isin(cells, cells[is_strong])
        rows, columns = rows[keep], columns[keep]

    # Take every cell's strongest corner, then every cell's second, and so on.
    cell_size = math.sqrt(image.size * _CORNERS_PER_CELL / count)
    cells_down, cells_across = (max(round(side / cell_size), 1) for side in image.shape)
    cells = rows * cells_down // height * cells_across + columns * cells_across // width
    strongest_first = np.argsort(~scores[rows, columns], kind="stable")
    ranks = _ranks_in_cells(cells[strongest_first], cells_down * cells_across)
    chosen = strongest_first[np.argsort(ranks, kind="stable")[:count]]
    rows, columns = rows[chosen], columns[chosen]

    steps = np.array([[-1], [0], [1]])
    across = _parabola_peak(*scores[rows, columns + steps].astype(np.float64))
    down = _parabola_peak(*scores[rows + steps, columns].astype(np.float64))
    return np.column_stack([columns + across, rows + down])


def _parabola_peak(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Return the offset of the vertex from the middle one of three samples."""
    return 0.5 * (after - before) / np.maximum(2.0 * peak - before - after, 1e-9)


@kernel
def _ranks_in_cells(cells: Ints, cell_count: int) -> Ints:
    """Count the earlier entries in the same cell, as bytes, which NumPy sorts in linear time."""
    ranks, filled = np.empty(len(cells), np.uint8), np.zeros(cell_count, np.int64)
    for i in range(len(cells)):
        ranks[i] = min(filled[cells[i]], 255)
        filled[cells[i]] += 1
    return ranks


@kernel
def corner_scores(image: Image) -> Image:
    """Score each pixel by how much 9 contiguous pixels of its ring are all brighter or darker."""
    flat, scores = image.ravel(), np.zeros(image.size, np.uint8)
    ring = np.array(_RING_ROWS) * image.shape[1] + np.array(_RING_COLUMNS)
    lows = np.empty((_RING // 2, _BATCH), np.uint8)
    highs = np.empty_like(lows)
    margin = _RADIUS * image.shape[1] + _RADIUS
    for start in range(margin, image.size - margin, _BATCH):
        count = min(_BATCH, image.size - margin - start)
        _quarter_extremes(flat, start + ring, count, lows, highs)
        _score_arcs(flat, start, ring, lows, highs, scores[start : start + count])
    rows = scores.reshape(image.shape)
    for row in rows:
        for x in range(_RADIUS):
            row[x] = row[-1 - x] = 0  # Their rings wrapped round to the other side.
    return rows


@kernel
def _quarter_extremes(flat: Image, ring: Ints, count: int, lows: Image, highs: Image) -> None:
    """Find the extremes of the four pixels after each even one of the ring, which arcs share."""
    for k in range(len(lows)):
        a, b = flat[ring[2 * k + 1] :], flat[ring[(2 * k + 2) % _RING] :]
        c, d = flat[ring[(2 * k + 3) % _RING] :], flat[ring[(2 * k + 4) % _RING] :]
        for x in range(count):
            lows[k, x], highs[k, x] = min(a[x], b[x], c[x], d[x]), max(a[x], b[x], c[x], d[x])


@kernel
def _score_arcs(
    flat: Image, start: int, ring: Ints, lows: Image, highs: Image, scores: Image
) -> None:
    """Score the arcs, each of which is two quarters and the pixel before or after them."""
    centres = flat[start:]
    for k in range(len(lows)):
        before, after = flat[start + ring[2 * k] :], flat[start + ring[(2 * k + _ARC) % _RING] :]
        second = (k + 2) % len(lows)
        for x in range(len(scores)):
            bright = min(lows[k, x], lows[second, x], max(before[x], after[x]))
            dark = max(highs[k, x], highs[second, x], min(before[x], after[x]))
            above = np.uint8(max(bright, centres[x]) - centres[x])
            below = np.uint8(centres[x] - min(dark, centres[x]))
            scores[x] = max(scores[x], above, below)


@kernel
def _local_maxima(scores: Image, threshold: int, margin: int) -> Ints:
    """Return the flat indices that survive non-maximum suppression. The first of equals wins."""
    height, width = scores.shape
    peaks, count = np.empty(scores.size // 4 + 1, np.int64), 0
    is_peak, floor = np.empty(width, np.uint8), np.uint8(threshold - 1)
    for row in range(margin, height - margin):
        left = margin - 1
        above, here, below = scores[row - 1, left:], scores[row, left:], scores[row + 1, left:]
        for x in range(width - 2 * margin):
            earlier = max(above[x], above[x + 1], above[x + 2], here[x], floor)
            later = max(here[x + 2], below[x], below[x + 1], below[x + 2])
            is_peak[x] = (here[x + 1] > earlier) & (here[x + 1] >= later)
        for x in range(width - 2 * margin):
            peaks[np.uint64(count)] = row * width + margin + x
            count += is_peak[x]
    return peaks[:count]
