"""A 2.5D elevation map from an octree's voxel columns, with a ground plane fit for each cell."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.errors import InputError
from trailbed.core.jit.kernel import kernel
from trailbed.system.mapping.octree import Octree
from trailbed.system.mapping.queries import Occupancy

MAX_CELLS = 100_000_000
SIDES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
_MAX_GAP = 0.25  # m, of an unobserved strip that is interpolated
_MAX_GAP_RISE = 1.0  # voxels
_PROBES_BELOW = 2, 3, 4  # voxels. A surface with most of these free is an overhang.
_INLIER_BANDS = 3.0, 1.5  # voxels from the plane, in each round of the fit
_GROUND_BAND = 1.5  # voxels above the plane
_MIN_CELLS = 6

_Plane = tuple[float, float, float]  # Height, and gradient along x and y.


class ElevationMap(NamedTuple):
    """Lists the occupied voxels by grid cell. Heights are in voxels from the map's origin."""

    corner: Floats  # m, x and y
    cells: Ints  # (N, 2): x and y, from the corner
    numbers: Ints  # By y and x: one more than the cell's index in `cells`, or 0.
    starts: Ints  # (N + 1,): where each cell's `heights` begin
    heights: Ints  # Rising within each cell.
    grounds: Floats  # (N,): the height of the lowest surface, or NaN for an overhang

    def beside(self, values: Floats, step: Ints) -> Floats:
        """Return for each cell the value of the cell that is `step` from it, or NaN."""
        x, y = (self.cells + step).T
        return np.append(np.nan, values)[self.numbers[y, x]]


def build_elevation_map(tree: Octree, margin: int) -> ElevationMap:
    """Build the map, with an empty border of `margin` cells, which must be at least 2."""
    centres = tree.occupied()
    if not len(centres):
        raise InputError("the map has no occupied voxel")
    voxels = np.floor((centres - tree.origin) / tree.resolution).astype(np.int64)
    first = voxels[:, :2].min(axis=0) - margin
    width, height = (voxels[:, :2].max(axis=0) + margin + 1 - first).tolist()
    if width * height > MAX_CELLS:
        raise InputError(f"{width:,} by {height:,} cells are above the limit of {MAX_CELLS:,}")
    corner = tree.origin + np.append(first, 0) * tree.resolution
    voxels[:, :2] -= first
    observed = _by_cell(tree, corner, voxels, (height, width))
    return _by_cell(tree, corner, np.vstack([voxels, _fill_gaps(tree, observed)]), (height, width))


def _by_cell(tree: Octree, corner: Floats, voxels: Ints, shape: tuple[int, int]) -> ElevationMap:
    voxels = voxels[np.lexsort(voxels.T[::-1])]
    voxels = voxels[np.append(True, np.diff(voxels, axis=0).any(axis=1))]
    is_new_cell = np.append(True, np.diff(voxels[:, :2], axis=0).any(axis=1))
    starts = np.flatnonzero(is_new_cell)
    cells, numbers = voxels[starts, :2], np.zeros(shape, np.int32)
    numbers[cells[:, 1], cells[:, 0]] = np.arange(1, len(cells) + 1)

    heights = voxels[:, 2].copy()
    run_starts = np.flatnonzero(is_new_cell | (np.diff(heights, prepend=0) != 1))
    thickness = np.diff(run_starts, append=len(heights))[np.searchsorted(run_starts, starts)]
    # A surface is mapped up to three voxels thick. What is thicker stands on the ground.
    grounds = heights[starts] + np.minimum(thickness - 1, 2) / 2.0
    lowest = corner + (voxels[starts] + 0.5) * tree.resolution
    probes = (lowest - np.array([0.0, 0.0, depth * tree.resolution]) for depth in _PROBES_BELOW)
    free = sum(tree.occupancy(points) == Occupancy.FREE for points in probes)
    grounds[2 * free > len(_PROBES_BELOW)] = np.nan
    starts = np.append(starts, len(heights))
    return ElevationMap(corner[:2], cells, numbers, starts, heights, grounds)


def drop_offs(tree: Octree, terrain: ElevationMap, side: Ints) -> Mask:
    """Mark the cells beside a negative obstacle: free space where the ground should be."""
    beside_xy = terrain.corner + (terrain.cells + side + 0.5) * tree.resolution
    is_drop_off = np.isnan(terrain.beside(terrain.grounds, side))
    for depth in (1, 2):
        heights = tree.origin[2] + (np.floor(terrain.grounds) - depth + 0.5) * tree.resolution
        is_drop_off &= tree.occupancy(np.column_stack([beside_xy, heights])) == Occupancy.FREE
    return is_drop_off


def _fill_gaps(tree: Octree, terrain: ElevationMap) -> Ints:
    """Interpolate unobserved strips of one cell, as between a lidar's rings: no wheel fits in."""
    voxels, grounds = [np.empty((0, 3), int)], terrain.grounds
    if tree.resolution <= _MAX_GAP:
        for side in SIDES[:2]:
            in_gap, across = terrain.beside(grounds, side), terrain.beside(grounds, 2 * side)
            is_filled = np.isnan(in_gap) & (np.abs(across - grounds) <= _MAX_GAP_RISE)
            is_filled &= ~drop_offs(tree, terrain, side)
            heights = np.rint((across + grounds)[is_filled] / 2.0).astype(int)
            voxels.append(np.column_stack([terrain.cells[is_filled] + side, heights]))
    return np.vstack(voxels)


@kernel
def measure_ground(terrain: ElevationMap, radius: int, max_residual: float) -> Floats:
    """Return each cell's elevation, slope, step, roughness, clearance and top (voxels, rad).

    All are NaN where too little ground is known nearby. The step and the top are NaN if only an
    overhang was observed.
    """
    measures = np.full((len(terrain.cells), 6), np.nan)
    samples = np.empty(((2 * radius + 1) ** 2, 3))
    for cell in range(len(measures)):
        count = _gather(terrain, cell, radius, samples)
        if count < _MIN_CELLS:
            continue
        plane = float(np.median(samples[:count, 2])), 0.0, 0.0
        for band in _INLIER_BANDS:
            plane = _refit(plane, samples[:count], band)
        heights = terrain.heights[terrain.starts[cell] : terrain.starts[cell + 1]]
        top, ceiling = _top_and_ceiling(heights, plane[0])
        measures[cell, 0] = plane[0] if math.isnan(top) or abs(top - plane[0]) <= 1.0 else top
        measures[cell, 1] = math.atan(math.hypot(plane[1], plane[2]))
        measures[cell, 2] = abs(top - plane[0])
        measures[cell, 3] = _roughness(plane, samples[:count], max_residual)
        measures[cell, 4] = ceiling - plane[0]
        measures[cell, 5] = top
    return measures


@kernel
def _gather(terrain: ElevationMap, cell: int, radius: int, samples: Floats) -> int:
    """Write the offsets and heights of the ground round a cell, and return their number."""
    x, y, count = terrain.cells[cell, 0], terrain.cells[cell, 1], 0
    for north in range(-radius, radius + 1):
        for east in range(-radius, radius + 1):
            other = terrain.numbers[y + north, x + east] - 1
            if other >= 0 and not math.isnan(terrain.grounds[other]):
                samples[count, 0], samples[count, 1] = east, north
                samples[count, 2] = terrain.grounds[other]
                count += 1
    return count


@kernel
def _refit(plane: _Plane, samples: Floats, band: float) -> _Plane:
    """Fit a plane by least squares to the samples near `plane`, if they span one."""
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
    if n < _MIN_CELLS or not determinant > 1.0:
        return plane
    to_east, to_north = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
    return (z - to_east * x - to_north * y) / n, to_east, to_north


@kernel
def _roughness(plane: _Plane, samples: Floats, max_residual: float) -> float:
    """Return the RMS residual, clipped so that a step counts only in its own cell."""
    total = 0.0
    for i in range(len(samples)):
        total += min(abs(_residual(plane, samples, i)), max_residual) ** 2
    return math.sqrt(total / len(samples))


@kernel(inline=True)
def _residual(plane: _Plane, samples: Floats, i: int) -> float:
    return samples[i, 2] - plane[0] - plane[1] * samples[i, 0] - plane[2] * samples[i, 1]


@kernel
def _top_and_ceiling(heights: Ints, ground: float) -> tuple[float, float]:
    """Return the top of what stands on or lies below the ground, and the next voxel above."""
    top = math.nan
    for height in heights:
        if height > ground + _GROUND_BAND and height != top + 1.0:
            return top, float(height)
        top = float(height)
    return top, math.inf
