"""A piece of terrain as a grid, in the form that kernels read."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.jit.kernel import kernel


class Ground(NamedTuple):
    """Sample [row, column] lies at x = west + column * cell, y = south + row * cell."""

    west: float
    south: float
    cell: float
    heights: NDArray[np.float32]
    surfaces: NDArray[np.uint8]
    """`Surface.code`"""
    trail_distances: NDArray[np.float32]
    """m from the trail's centre line, up to `trail.REACH`"""


@kernel
def ground_at(ground: Ground, x: float, y: float) -> tuple[float, float, float, int]:
    """Height, its slopes along x and y, and the surface's code. The grid's edge extends outward."""
    rows, columns = ground.heights.shape
    across = min(max((x - ground.west) / ground.cell, 0.0), columns - 1.0)
    along = min(max((y - ground.south) / ground.cell, 0.0), rows - 1.0)
    column, row = min(math.floor(across), columns - 2), min(math.floor(along), rows - 2)
    u, v = across - column, along - row

    heights = ground.heights
    south_west, south_east = float(heights[row, column]), float(heights[row, column + 1])
    north_west, north_east = float(heights[row + 1, column]), float(heights[row + 1, column + 1])
    south = south_west + u * (south_east - south_west)
    north = north_west + u * (north_east - north_west)
    rise_east = (1.0 - v) * (south_east - south_west) + v * (north_east - north_west)
    surface = ground.surfaces[int(along + 0.5), int(across + 0.5)]
    height = south + v * (north - south)
    return height, rise_east / ground.cell, (north - south) / ground.cell, int(surface)
