"""A grid of altitudes as a smooth surface in the world frame.

A point's foot is the point of the ellipsoid below it, in metres east and north of the origin. A
polynomial of the foot stands in for the map projection, which would be too slow to ask each time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

DEGREE = 4


class Drape(NamedTuple):
    altitudes: NDArray[np.float32]
    polynomials: Floats
    """(2, DEGREE + 1, DEGREE + 1): a foot's column and row, by powers of east and north / reach"""
    reach: float
    """m along either axis, within which the polynomials hold"""
    curvatures: tuple[float, float]
    """1/m, of the Earth, eastward and northward"""
    origin_altitude: float


def sampled(drape: Drape, points: Floats) -> Floats:
    """(N, 4): the world height, altitude, column and row of the surface at (N, 2) points."""
    found = np.empty((len(points), 4))
    _sample_all(drape, np.array(points, dtype=np.float64, order="C"), found)
    return found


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
def _taps(position: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four samples, and their Catmull-Rom weights. Past its ends a grid is mirrored.

    That spline passes through every sample, and has no kink that a wheel would feel.
    """
    last = count - 1.0
    position = last - abs(position % (2.0 * last) - last)
    t = position - math.floor(position)
    s = 1.0 - t
    near, far = s * (1.0 + t - 1.5 * t * t), t * (1.0 + s - 1.5 * s * s)
    return math.floor(position) - 1, (-0.5 * t * s * s, near, far, -0.5 * t * t * s)


@kernel
def _interpolated(grid: NDArray[np.float32], column: float, row: float) -> float:
    rows, columns = grid.shape
    (top, down), (left, across) = _taps(row, rows), _taps(column, columns)
    total = 0.0
    for i in range(4):
        line = min(max(top + i, 0), rows - 1)
        for j in range(4):
            total += down[i] * across[j] * grid[line, min(max(left + j, 0), columns - 1)]
    return total


@kernel
def _sample_all(drape: Drape, points: Floats, found: Floats) -> None:
    bend_east, bend_north = drape.curvatures
    for i in range(len(points)):
        altitude, east, north, column, row = drape.origin_altitude, 0.0, 0.0, 0.0, 0.0
        # Plumb lines spread with altitude, so the foot depends a little on the height that it has.
        for _ in range(2):
            east = points[i, 0] / (1.0 + altitude * bend_east)
            north = points[i, 1] / (1.0 + altitude * bend_north)
            x = min(max(east / drape.reach, -1.0), 1.0)
            y = min(max(north / drape.reach, -1.0), 1.0)
            column = _polynomial(drape.polynomials[0], x, y)
            row = _polynomial(drape.polynomials[1], x, y)
            altitude = _interpolated(drape.altitudes, column, row)
        drop = (points[i, 0] * east * bend_east + points[i, 1] * north * bend_north) / 2.0
        found[i, 0], found[i, 1] = altitude - drape.origin_altitude - drop, altitude
        found[i, 2], found[i, 3] = column, row
