"""What the support points say about every other pixel's disparity."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import LANES
from trailbed.system.stereo.elas.delaunay import delaunay
from trailbed.system.stereo.elas.gradients import Shorts
from trailbed.system.stereo.elas.support import NONE

TILE = LANES
"""px. The pixels of a square of this side share their candidates."""
SUBPIXELS = 8
_REACH = 10
"""px, beyond a tile, within which a support point's disparity is a candidate"""
_COARSEST = 8


class Mesh(NamedTuple):
    vertices: Ints
    """(N, 3): column, row and disparity. The first four lie outside the image's corners."""
    triangles: Ints


class Prior(NamedTuple):
    """For one of the two views, in whole tiles."""

    mean: Shorts
    """Per pixel, the mesh's disparity in `SUBPIXELS`"""
    nearby: Mask
    """Per tile and disparity, whether a support point close by has about that one"""


def triangulate(support: Shorts, step: int) -> Mesh:
    """`support` must hold a point."""
    cells = _needed(support)
    rows, columns = support.shape
    corners = np.array([(-1, -1), (columns, -1), (columns, rows), (-1, rows)])
    nearest = np.abs(cells - corners[:, None]).sum(axis=2).argmin(axis=1)
    disparities = support[cells[:, 1], cells[:, 0]]
    cells = np.concatenate([corners, cells])
    vertices = np.column_stack([cells * step, np.concatenate([disparities[nearest], disparities])])
    return Mesh(vertices, delaunay(cells))


def prior_of(mesh: Mesh, shape: tuple[int, int], max_disparity: int, is_right: bool) -> Prior:
    """The right view sees the left view's mesh, with each vertex moved by its disparity."""
    vertices = mesh.vertices.copy()
    if is_right:
        vertices[4:, 0] -= vertices[4:, 2]
    rows, columns = (-(-side // TILE) for side in shape)
    prior = Prior(
        np.zeros((rows * TILE, columns * TILE), np.int16),
        np.zeros((rows, columns, max_disparity + 1), np.bool_),
    )
    _draw(vertices * (1.0, 1.0, SUBPIXELS), mesh.triangles, prior.mean)
    _spread(vertices[4:], prior.nearby)
    return prior


@kernel
def _needed(support: Shorts) -> Ints:
    """Column and row of the points that shape the mesh, coarse to fine, to and fro."""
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
                if spacing > 1 or not _is_level(support, row, column):
                    cells[count, 0], cells[count, 1] = column, row
                    count += 1
        spacing //= 2
    return cells[:count]


@kernel(inline=True)
def _is_level(support: Shorts, row: int, column: int) -> bool:
    """Whether the coarser points round it, which are all kept, say nearly the same."""
    if row + (row & 1) >= support.shape[0] or column + (column & 1) >= support.shape[1]:
        return False
    for y in (row - (row & 1), row + (row & 1)):
        for x in (column - (column & 1), column + (column & 1)):
            if support[y, x] == NONE or abs(support[y, x] - support[row, column]) > 1:
                return False
    return True


@kernel
def _draw(vertices: Floats, triangles: Ints, mean: Shorts) -> None:
    """Where triangles overlap, as in the right view, the nearer one shows."""
    height, width = mean.shape
    for triangle in range(len(triangles)):
        top, middle, bottom = _by_row(vertices, triangles, triangle)
        long, upper, lower = _slopes(top, bottom), _slopes(top, middle), _slopes(middle, bottom)
        for row in range(max(int(top[1]), 0), min(int(bottom[1]), height)):
            start = _along(top, long, row)
            end = _along(top, upper, row) if row < middle[1] else _along(middle, lower, row)
            if end[0] < start[0]:
                start, end = end, start
            first, step = max(math.ceil(start[0]), 0), (end[1] - start[1]) / (end[0] - start[0])
            value = start[1] + step * (first - start[0]) + 0.5
            for column in range(first, min(math.ceil(end[0]), width)):
                place = np.uint64(row), np.uint64(column)
                mean[place], value = max(mean[place], int(value)), value + step


@kernel(inline=True)
def _by_row(vertices: Floats, triangles: Ints, triangle: int) -> tuple[tuple[float, ...], ...]:
    a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
    if vertices[a, 1] > vertices[b, 1]:
        a, b = b, a
    if vertices[b, 1] > vertices[c, 1]:
        b, c = c, b
    if vertices[a, 1] > vertices[b, 1]:
        a, b = b, a
    return (
        (vertices[a, 0], vertices[a, 1], vertices[a, 2]),
        (vertices[b, 0], vertices[b, 1], vertices[b, 2]),
        (vertices[c, 0], vertices[c, 1], vertices[c, 2]),
    )


@kernel(inline=True)
def _slopes(upper: tuple[float, ...], lower: tuple[float, ...]) -> tuple[float, float]:
    """How an edge's column and disparity change from row to row."""
    rows = lower[1] - upper[1]
    return (lower[0] - upper[0]) / rows, (lower[2] - upper[2]) / rows


@kernel(inline=True)
def _along(upper: tuple[float, ...], slopes: tuple[float, float], row: int) -> tuple[float, float]:
    """The column and the disparity where an edge crosses a row."""
    return upper[0] + slopes[0] * (row - upper[1]), upper[2] + slopes[1] * (row - upper[1])


@kernel
def _spread(vertices: Ints, nearby: Mask) -> None:
    rows, columns, disparities = nearby.shape
    for index in range(len(vertices)):
        x, y, disparity = vertices[index, 0], vertices[index, 1], vertices[index, 2]
        below, above = max(disparity - 1, 0), min(disparity + 1, disparities - 1)
        for row in range(max(y - _REACH, 0) // TILE, min((y + _REACH) // TILE + 1, rows)):
            for column in range(max(x - _REACH, 0) // TILE, min((x + _REACH) // TILE + 1, columns)):
                nearby[row, column, below] = nearby[row, column, above] = True
                nearby[row, column, disparity] = True
