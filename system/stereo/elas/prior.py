"""The disparity prior: a Delaunay mesh of the support points, rasterized for each view."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import LANES
from trailbed.core.lie import Vector, vector
from trailbed.system.stereo.elas.delaunay import delaunay
from trailbed.system.stereo.elas.support import NONE, Shorts

TILE = LANES  # px. The pixels of a square of this side share their candidates.
SUBPIXELS = 8
_RANGE = 10  # px beyond a tile, within which a support point's disparity is a candidate
_COARSEST = 8  # grid steps


class SupportMesh(NamedTuple):
    vertices: Ints  # (N, 3): column, row and disparity. The first four lie outside the corners.
    triangles: Ints


class DisparityPrior(NamedTuple):
    """Holds the prior of one view, in whole tiles."""

    mean: Shorts  # By pixel: the mesh's disparity in `SUBPIXELS`.
    nearby: Mask  # By tile and disparity: whether a support point close by has about that one.


def triangulate(support: Shorts, step: int) -> SupportMesh:
    """Triangulate the support points, of which there must be at least one."""
    cells = _mesh_points(support)
    rows, columns = support.shape
    corners = np.array([(-1, -1), (columns, -1), (columns, rows), (-1, rows)])
    nearest = np.abs(cells - corners[:, None]).sum(axis=2).argmin(axis=1)
    disparities = support[cells[:, 1], cells[:, 0]]
    cells = np.concatenate([corners, cells])
    vertices = np.column_stack([cells * step, np.concatenate([disparities[nearest], disparities])])
    return SupportMesh(vertices, delaunay(cells))


def prior_of(
    mesh: SupportMesh, shape: tuple[int, int], max_disparity: int, is_right: bool
) -> DisparityPrior:
    """Rasterize the mesh. For the right view, each vertex is shifted by its disparity."""
    vertices = mesh.vertices.copy()
    if is_right:
        vertices[4:, 0] -= vertices[4:, 2]
    rows, columns = (-(-side // TILE) for side in shape)
    mean = np.zeros((rows * TILE, columns * TILE), np.int16)
    nearby = np.zeros((rows, columns, max_disparity + 1), np.bool_)
    _rasterize(vertices * (1.0, 1.0, SUBPIXELS), mesh.triangles, mean)
    _mark_nearby(vertices[4:], nearby)
    return DisparityPrior(mean, nearby)


@kernel
def _mesh_points(support: Shorts) -> Ints:
    """List the column and row of each point that is not redundant: coarse to fine, in zigzag."""
    rows, columns = support.shape
    cells, count, spacing = np.empty((support.size, 2), np.int64), 0, _COARSEST
    while spacing:
        for row in range(0, rows, spacing):
            last = (columns - 1) // spacing * spacing
            for along in range(0, columns, spacing):
                column = last - along if row & spacing else along
                is_new = spacing == _COARSEST or (row | column) & spacing != 0
                if not is_new or support[row, column] == NONE:
                    continue
                if spacing > 1 or not _is_redundant(support, row, column):
                    cells[count, 0], cells[count, 1] = column, row
                    count += 1
        spacing //= 2
    return cells[:count]


@kernel(inline=True)
def _is_redundant(support: Shorts, row: int, column: int) -> bool:
    """Test whether the coarser points round it, which are all kept, have nearly its disparity."""
    if row + (row & 1) >= support.shape[0] or column + (column & 1) >= support.shape[1]:
        return False
    for y in (row - (row & 1), row + (row & 1)):
        for x in (column - (column & 1), column + (column & 1)):
            if support[y, x] == NONE or abs(support[y, x] - support[row, column]) > 1:
                return False
    return True


@without_reference_counts
@kernel
def _rasterize(vertices: Floats, triangles: Ints, mean: Shorts) -> None:
    """Fill the triangles by scanlines. Where they overlap, as on the right, the nearer wins."""
    height, width = mean.shape
    for triangle in range(len(triangles)):
        top = vector(vertices[triangles[triangle, 0]])
        middle = vector(vertices[triangles[triangle, 1]])
        bottom = vector(vertices[triangles[triangle, 2]])
        if top[1] > middle[1]:
            top, middle = middle, top
        if middle[1] > bottom[1]:
            middle, bottom = bottom, middle
        if top[1] > middle[1]:
            top, middle = middle, top
        long, upper, lower = _slopes(top, bottom), _slopes(top, middle), _slopes(middle, bottom)
        for row in range(max(int(top[1]), 0), min(int(bottom[1]), height)):
            start = _along(top, long, row)
            end = _along(top, upper, row) if row < middle[1] else _along(middle, lower, row)
            if end[0] < start[0]:
                start, end = end, start
            first, step = max(math.ceil(start[0]), 0), (end[1] - start[1]) / (end[0] - start[0])
            value = start[1] + step * (first - start[0]) + 0.5
            for column in range(first, min(math.ceil(end[0]), width)):
                pixel = np.uint64(row), np.uint64(column)
                mean[pixel], value = max(mean[pixel], int(value)), value + step


@kernel(inline=True)
def _slopes(upper: Vector, lower: Vector) -> tuple[float, float]:
    """Return the change of an edge's column and disparity per row."""
    rows = lower[1] - upper[1]
    return (lower[0] - upper[0]) / rows, (lower[2] - upper[2]) / rows


@kernel(inline=True)
def _along(upper: Vector, slopes: tuple[float, float], row: int) -> tuple[float, float]:
    """Return the column and the disparity where an edge crosses a row."""
    return upper[0] + slopes[0] * (row - upper[1]), upper[2] + slopes[1] * (row - upper[1])


@kernel
def _mark_nearby(vertices: Ints, nearby: Mask) -> None:
    rows, columns, disparities = nearby.shape
    for index in range(len(vertices)):
        x, y, disparity = vertices[index, 0], vertices[index, 1], vertices[index, 2]
        below, above = max(disparity - 1, 0), min(disparity + 1, disparities - 1)
        for row in range(max(y - _RANGE, 0) // TILE, min((y + _RANGE) // TILE + 1, rows)):
            for column in range(max(x - _RANGE, 0) // TILE, min((x + _RANGE) // TILE + 1, columns)):
                nearby[row, column, below] = nearby[row, column, above] = True
                nearby[row, column, disparity] = True
