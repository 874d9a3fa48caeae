"""Filling a DEM's nodata cells smoothly, by coarse-to-fine Laplace interpolation."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Mask

_BLUR = np.array([0.25, 0.5, 0.25], np.float32)
_MAX_SWEEPS = 40  # at each resolution
_CELL_BUDGET = 100_000_000  # cells updated at each resolution, so a large grid gets fewer sweeps


def fill_nodata(heights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Replace NaN from a grid half as fine, then relax it toward the mean of its neighbours.

    No filled cell lies above the highest or below the lowest of the others.
    """
    is_nodata = np.isnan(heights)
    if not is_nodata.any():
        return heights
    rows, columns = heights.shape
    coarse = fill_nodata(_downsample(heights, is_nodata))
    guess: NDArray[Any] = coarse.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    result = np.where(is_nodata, guess, heights)
    for _ in range(min(max(_CELL_BUDGET // heights.size, 3), _MAX_SWEEPS)):
        guess = cv2.sepFilter2D(result, -1, _BLUR, _BLUR, borderType=cv2.BORDER_REPLICATE)
        np.copyto(result, guess, where=is_nodata)
    return result


def _downsample(heights: NDArray[np.float32], is_nodata: Mask) -> NDArray[np.float32]:
    """Average the valid cells in each block of two by two."""
    totals, counts = np.zeros((2, *((side + 1) // 2 for side in heights.shape)), np.float32)
    for row, column in np.ndindex(2, 2):
        is_valid = ~is_nodata[row::2, column::2]
        window = np.s_[: is_valid.shape[0], : is_valid.shape[1]]
        totals[window] += np.where(is_valid, heights[row::2, column::2], np.float32(0.0))
        counts[window] += is_valid
    with np.errstate(invalid="ignore"):
        return totals / counts
