"""The lie of the ground in each cell, from a plane through the cells round it."""

import math

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.system.planning.columns import Columns

_BANDS = 3.0, 1.5
"""Voxels above and below the plane, within which a cell counts in each round of the fit."""
_GROUND_BAND = 1.5
_FEWEST_CELLS = 6


@kernel
def measure_ground(columns: Columns, radius: int, largest_bump: float) -> Floats:
    """For each cell: elevation, slope, step, roughness, clearance and top, in voxels and radians.

    All are NaN where too little ground is known nearby. The step and the top are NaN if only
    something overhead was seen.
    """
    measures = np.full((len(columns.cells), 6), np.nan)
    samples = np.empty(((2 * radius + 1) ** 2, 3))
    for cell in range(len(measures)):
        count = _gather(columns, cell, radius, samples)
        if count < _FEWEST_CELLS:
            continue
        plane = float(np.median(samples[:count, 2])), 0.0, 0.0
        for band in _BANDS:
            plane = _refitted(plane, samples[:count], band)
        heights = columns.heights[columns.starts[cell] : columns.starts[cell + 1]]
        top, ceiling = _top_and_ceiling(heights, plane[0])
        measures[cell, 0] = plane[0] if math.isnan(top) or abs(top - plane[0]) <= 1.0 else top
        measures[cell, 1] = math.atan(math.hypot(plane[1], plane[2]))
        measures[cell, 2] = abs(top - plane[0])
        measures[cell, 3] = _scatter(plane, samples[:count], largest_bump)
        measures[cell, 4] = ceiling - plane[0]
        measures[cell, 5] = top
    return measures


@kernel
def _gather(columns: Columns, cell: int, radius: int, samples: Floats) -> int:
    """The offsets and the heights of the ground round a cell."""
    x, y, count = columns.cells[cell, 0], columns.cells[cell, 1], 0
    for north in range(-radius, radius + 1):
        for east in range(-radius, radius + 1):
            other = columns.numbers[y + north, x + east] - 1
            if other >= 0 and not math.isnan(columns.grounds[other]):
                samples[count, 0], samples[count, 1] = east, north
                samples[count, 2] = columns.grounds[other]
                count += 1
    return count


@kernel
def _refitted(
    plane: tuple[float, float, float], samples: Floats, band: float
) -> tuple[float, float, float]:
    """Height and gradient by least squares, of the samples near `plane`, if they span one."""
    n = x = y = z = xx = xy = yy = xz = yz = 0.0
    for i in range(len(samples)):
        if abs(_residual(plane, samples, i)) <= band:
            east, north, up = samples[i, 0], samples[i, 1], samples[i, 2]
            n, x, y, z = n + 1.0, x + east, y + north, z + up
            xx, xy, yy = xx + east * east, xy + east * north, yy + north * north
            xz, yz = xz + east * up, yz + north * up
    xx, xy, yy = xx - x * x / n, xy - x * y / n, yy - y * y / n
    xz, yz = xz - x * z / n, yz - y * z / n
    determinant = xx * yy - xy * xy
    if n < _FEWEST_CELLS or not determinant > 1.0:
        return plane
    to_east, to_north = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
    return (z - to_east * x - to_north * y) / n, to_east, to_north


@kernel
def _scatter(plane: tuple[float, float, float], samples: Floats, largest_bump: float) -> float:
    """The root mean square distance from the plane. Steps are left to their own cells."""
    total = 0.0
    for i in range(len(samples)):
        total += min(abs(_residual(plane, samples, i)), largest_bump) ** 2
    return math.sqrt(total / len(samples))


@kernel(inline=True)
def _residual(plane: tuple[float, float, float], samples: Floats, i: int) -> float:
    return samples[i, 2] - plane[0] - plane[1] * samples[i, 0] - plane[2] * samples[i, 1]


@kernel
def _top_and_ceiling(heights: Ints, ground: float) -> tuple[float, float]:
    """The top of what stands on the ground or lies below it, and the next voxel above that."""
    top = math.nan
    for height in heights:
        if height > ground + _GROUND_BAND and height != top + 1.0:
            return top, float(height)
        top = float(height)
    return top, math.inf
