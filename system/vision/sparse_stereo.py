"""Sparse stereo matching: zero-mean normalized cross-correlation (ZNCC) along the epipolar line.

ZNCC ignores the two cameras' gains, and needs no corners in the right image.
"""

import math

import numpy as np

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.core.jit.kernel import kernel

PATCH_RADIUS = 4
_SIDE = 2 * PATCH_RADIUS + 1
_AREA = _SIDE * _SIDE
_LANES = 32  # Searches are padded to a multiple of this, so that they vectorize without a tail.
_MIN_CORRELATION = 0.75
_UNIQUENESS = 0.6  # Largest ratio of the best match's 1 - ZNCC to that of any other peak.
_REFINEMENTS = 3
_MAX_REFINEMENT = 1.0  # px


@kernel
def find_disparities(left: Image, right: Image, corners: Ints, ranges: Ints) -> Floats:
    """Return sub-pixel disparities at (N, 2) columns and rows, or NaN without a unique match.

    `ranges` are each one's least and greatest disparity. Corners must be more than
    `PATCH_RADIUS` pixels from the border.
    """
    disparities = np.empty(len(corners))
    length = left.shape[1] + 2 + 2 * _LANES
    patch, strip = np.empty((_SIDE, _SIDE), np.float32), np.zeros((_SIDE, length), np.float32)
    correlations, slopes = np.empty(length, np.float32), np.empty((_SIDE, _SIDE), np.float32)
    for i in range(len(corners)):
        column, top = corners[i, 0] - PATCH_RADIUS, corners[i, 1] - PATCH_RADIUS
        # One step past zero disparity, so that a point at infinity is a peak like any other.
        first = max(column - ranges[i, 1], 0)
        count = max(column + 2 - ranges[i, 0] - first, 1)
        _read_patch(left, top, column, patch, slopes)
        for y in range(_SIDE):
            row = right[top + y, first:]
            for k in range(count + _SIDE - 1):
                strip[y, k] = row[k]
        _correlate(patch, strip, count, correlations)
        match = _unique_peak(correlations, count)
        offset = math.nan if match < 0 else _refine(patch, slopes, strip, match, count)
        has_converged = abs(offset - match) < _MAX_REFINEMENT
        disparities[i] = column - first - offset if has_converged else math.nan
    return disparities


# Unless they are inlined, these round differently when just compiled than when loaded from disk.
@kernel(fastmath=True, inline=True)
def _read_patch(image: Image, top: int, column: int, patch: Floats, slopes: Floats) -> None:
    """Fill `patch` to zero mean and unit norm, and `slopes` with its derivative along the rows."""
    total = square = 0.0
    for y in range(_SIDE):
        row = image[top + y, column - 1 :]
        for x in range(_SIDE):
            patch[y, x] = row[x + 1]
            slopes[y, x] = 0.5 * (np.float32(row[x + 2]) - np.float32(row[x]))
            total += patch[y, x]
            square += patch[y, x] * patch[y, x]
    gain = 1.0 / math.sqrt(max(square - total * total / _AREA, 1.0))
    for y in range(_SIDE):
        for x in range(_SIDE):
            patch[y, x] = gain * (patch[y, x] - total / _AREA)
            slopes[y, x] *= gain


@kernel(fastmath=True, inline=True)
def _correlate(patch: Floats, strip: Floats, count: int, correlations: Floats) -> None:
    """Compute the ZNCC of the patch with the strip's first `count` windows.

    Unsigned indices spare the check for negative ones, which would prevent vector instructions.
    """
    padded = (count + _LANES - 1) // _LANES * _LANES
    sums, squares = np.zeros(padded + _LANES, np.float32), np.zeros(padded + _LANES, np.float32)
    for k in range(padded):
        correlations[k] = 0.0
    for y in range(_SIDE):
        for k in range(padded):
            product = correlations[k]
            for x in range(_SIDE):
                product += patch[y, x] * strip[y, np.uint64(k + x)]
            correlations[k] = product
        for k in range(padded + _LANES):
            sums[k] += strip[y, k]
            squares[k] += strip[y, k] * strip[y, k]
    for k in range(padded):
        total = square = np.float32(0.0)
        for x in range(_SIDE):
            total += sums[np.uint64(k + x)]
            square += squares[np.uint64(k + x)]
        variance = square - total * total / np.float32(_AREA)
        correlations[k] /= np.sqrt(max(variance, np.float32(1.0)))


@kernel
def _unique_peak(correlations: Floats, count: int) -> int:
    """Return the best window, or -1 if it is weak, is ambiguous, or may lie beyond the search."""
    best, highest = 0, correlations[0]
    for k in range(count):
        if correlations[k] > highest:
            best, highest = k, correlations[k]
    if highest < _MIN_CORRELATION or best == 0 or best == count - 1:
        return -1
    ambiguous_above = 1.0 - max(1.0 - highest, 1e-3) / _UNIQUENESS
    for k in range(count):
        if correlations[k] > ambiguous_above and abs(k - best) > 1:
            return -1
    return best


@kernel(fastmath=True, inline=True)
def _refine(patch: Floats, slopes: Floats, strip: Floats, match: int, count: int) -> float:
    """Refine the patch's offset in the strip, by inverse compositional Gauss-Newton.

    The patch is also sheared, because the ground's disparity grows from row to row.
    """
    by_shift, mixed, by_shear = _alignment_hessian(slopes)
    # A weak prior of zero shear regularizes patches whose texture is all in one row.
    prior = by_shift
    by_shear += prior
    determinant = by_shift * by_shear - mixed * mixed + 1e-12
    offset, shear = float(match), 0.0
    for _ in range(_REFINEMENTS):
        to_shift, to_shear = _alignment_gradient(patch, slopes, strip, offset, shear, count)
        to_shear -= prior * shear
        offset += (by_shear * to_shift - mixed * to_shear) / determinant
        shear += (by_shift * to_shear - mixed * to_shift) / determinant
    return offset


@kernel(fastmath=True, inline=True)
def _alignment_hessian(slopes: Floats) -> tuple[float, float, float]:
    by_shift = mixed = by_shear = 0.0
    for y in range(_SIDE):
        energy, dy = 0.0, y - PATCH_RADIUS
        for x in range(_SIDE):
            energy += slopes[y, x] * slopes[y, x]
        by_shift += energy
        mixed += energy * dy
        by_shear += energy * dy * dy
    return by_shift, mixed, by_shear


@kernel(fastmath=True, inline=True)
def _alignment_gradient(
    patch: Floats, slopes: Floats, strip: Floats, offset: float, shear: float, count: int
) -> tuple[float, float]:
    window = np.empty((_SIDE, _SIDE), np.float32)
    total = square = 0.0
    for y in range(_SIDE):
        start = min(max(offset + shear * (y - PATCH_RADIUS), 0.0), count - 1.001)
        row, share = strip[y, int(start) :], start - int(start)
        for x in range(_SIDE):
            value = row[x] + share * (row[x + 1] - row[x])
            window[y, x] = value
            total += value
            square += value * value
    gain = 1.0 / math.sqrt(max(square - total * total / _AREA, 1.0))
    to_shift = to_shear = 0.0
    for y in range(_SIDE):
        for x in range(_SIDE):
            term = slopes[y, x] * (patch[y, x] - gain * (window[y, x] - total / _AREA))
            to_shift += term
            to_shear += term * (y - PATCH_RADIUS)
    return to_shift, to_shear
