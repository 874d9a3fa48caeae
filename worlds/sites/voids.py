"""Filling the cells that have no data with a smooth surface that meets their rim."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

_BLUR = np.array([0.25, 0.5, 0.25], np.float32)
_MOST_SWEEPS, _CELLS_SWEPT = 40, 100_000_000


def filled(heights: NDArray[np.float32]) -> NDArray[np.float32]:
    """NaN is replaced from a grid half as fine, and relaxed toward the mean of its neighbours.

    No filled cell lies above the highest or below the lowest of the others.
    """
    is_empty = np.isnan(heights)
    if not is_empty.any():
        return heights
    rows, columns = heights.shape
    coarse = filled(_halved(heights, is_empty))
    guess: NDArray[Any] = coarse.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    result = np.where(is_empty, guess, heights)
    for _ in range(min(max(_CELLS_SWEPT // heights.size, 3), _MOST_SWEEPS)):
        guess = cv2.sepFilter2D(result, -1, _BLUR, _BLUR, borderType=cv2.BORDER_REPLICATE)
        np.copyto(result, guess, where=is_empty)
    return result


def _halved(heights: NDArray[np.float32], is_empty: NDArray[np.bool_]) -> NDArray[np.float32]:
    """The mean of the known cells in each block of two by two."""
    totals, counts = np.zeros((2, *((side + 1) // 2 for side in heights.shape)), np.float32)
    for row, column in np.ndindex(2, 2):
        is_known = ~is_empty[row::2, column::2]
        window = np.s_[: is_known.shape[0], : is_known.shape[1]]
        totals[window] += np.where(is_known, heights[row::2, column::2], np.float32(0.0))
        counts[window] += is_known
    with np.errstate(invalid="ignore"):
        return totals / counts
