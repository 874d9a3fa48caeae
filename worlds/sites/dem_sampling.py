"""Bicubic sampling of a DEM in the world frame, on the curved Earth.

A point's foot is the point of the ellipsoid below it, in metres east and north of the origin. A
polynomial of the foot approximates the map projection, which would be too slow to call each time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

DEGREE = 4


class DemSurface(NamedTuple):
    """A grid of altitudes, and the mapping from the world frame to its cells."""

    altitudes: NDArray[np.float32]
    polynomials: Floats  # (2, DEGREE + 1, DEGREE + 1): column and row from foot / half_extent
    half_extent: float  # m along either axis, within which the polynomials hold
    curvatures: tuple[float, float]  # 1/m, of the Earth, eastward and northward
    origin_altitude: float

    def sample(self, points: Floats) -> Floats:
        """Return the world height, altitude, column and row at (N, 2) points, as (N, 4)."""
        out = np.empty((len(points), 4))
        _sample_all(self, np.array(points, dtype=np.float64, order="C"), out)
        return out


@kernel
def _polynomial(coefficients: Floats, x: float, y: float) -> float:
    total = 0.0
    for i in range(DEGREE, -1, -1):
        inner = 0.0
        for j in range(DEGREE, -1, -1):
            inner = inner * y + coefficients[i, j]
        total = total * x + inner
    return total


@kernel
def _catmull_rom(position: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """Return the first of four samples and their weights. Past its ends, the grid is mirrored.

    This spline passes through every sample, and has no kink that would jolt a wheel.
    """
    last = count - 1.0
    position = last - abs(position % (2.0 * last) - last)
    t = position - math.floor(position)
    s = 1.0 - t
    near, far = s * (1.0 + t - 1.5 * t * t), t * (1.0 + s - 1.5 * s * s)
    return math.floor(position) - 1, (-0.5 * t * s * s, near, far, -0.5 * t * t * s)


@kernel
def _bicubic(grid: NDArray[np.float32], column: float, row: float) -> float:
    rows, columns = grid.shape
    (top, down), (left, across) = _catmull_rom(row, rows), _catmull_rom(column, columns)
    total = 0.0
    for i in range(4):
        line = min(max(top + i, 0), rows - 1)
        for j in range(4):
            total += down[i] * across[j] * grid[line, min(max(left + j, 0), columns - 1)]
    return total


@kernel
def _sample_all(dem: DemSurface, points: Floats, out: Floats) -> None:
    bend_east, bend_north = dem.curvatures
    for i in range(len(points)):
        altitude, east, north, column, row = dem.origin_altitude, 0.0, 0.0, 0.0, 0.0
        # Verticals diverge with altitude, so the foot and its altitude are found by iteration.
        for _ in range(2):
            east = points[i, 0] / (1.0 + altitude * bend_east)
            north = points[i, 1] / (1.0 + altitude * bend_north)
            x = min(max(east / dem.half_extent, -1.0), 1.0)
            y = min(max(north / dem.half_extent, -1.0), 1.0)
            column = _polynomial(dem.polynomials[0], x, y)
            row = _polynomial(dem.polynomials[1], x, y)
            altitude = _bicubic(dem.altitudes, column, row)
        drop = (points[i, 0] * east * bend_east + points[i, 1] * north * bend_north) / 2.0
        out[i, 0], out[i, 1] = altitude - dem.origin_altitude - drop, altitude
        out[i, 2], out[i, 3] = column, row
