"""The terrain as a mesh whose cells grow with their distance from the eye.

Each level of detail covers a ring. Toward its outer edge a ring's vertices blend into the next
level's surface, so that there are no cracks and nothing pops (after Strugar, 2009).
"""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.sim.render.ground_looks import Palette, add_look, paint_uplands, palette_of, ramp
from trailbed.sim.render.mesh import (
    COLUMNS,
    DRAW,
    FACE,
    GREY,
    NORMAL_X,
    NORMAL_Y,
    NORMAL_Z,
    Band,
    Mesh,
    Records,
    U,
    V,
    X,
    Y,
    Z,
)
from trailbed.sim.render.view import FAR_IN_WOODS, far_limit
from trailbed.worlds.ground import Ground
from trailbed.worlds.terrain import FINEST_CELL
from trailbed.worlds.world import World

_RING_RADIUS = 32
"""cells"""
_BLEND_START, _BLEND_END = 0.65 * _RING_RADIUS, _RING_RADIUS - 1.5


class _Setting(NamedTuple):
    eye_x: float
    eye_y: float
    sides: Floats
    palette: Palette


def ground_mesh(
    world: World, eye: Floats, sides: Floats, finest: int = 0, band: Band = GREY
) -> Mesh:
    """The ground round `eye` that lies within `sides`. Its origin is below the eye, at height 0.

    The `band` changes only the vertices' albedos. Without its `finest` levels the ground serves to
    cast shadows, and ends where the props that cast them do.
    """
    x, y = float(eye[0]), float(eye[1])
    setting = _Setting(x, y, sides, palette_of(world, band))
    far = FAR_IN_WOODS if finest else far_limit(world.props.canopy_cover)
    levels = range(finest, math.ceil(math.log2(far / (_RING_RADIUS * FINEST_CELL))) + 1)
    capacity = len(levels) * (2 * _RING_RADIUS + 5) ** 2
    vertices, faces = np.empty((capacity, COLUMNS), np.float32), np.zeros(2 * capacity, FACE)
    draws = np.zeros(len(levels), DRAW)
    draws["position"], draws["radius"] = (x, y, 0.0), 1e9
    draws["cos"] = draws["scale"] = draws["tone"] = 1.0
    first_vertex = first_face = 0
    for draw, level in zip(draws, levels, strict=True):
        # Normals need samples beyond the ring.
        ground = world.terrain.around(x, y, (_RING_RADIUS + 6) * FINEST_CELL * 2**level, level)
        numbers = np.full(ground.heights.shape, -1, np.int32)
        hole = 0.0 if level == finest else _RING_RADIUS / 2.0
        vertex_count, face_count = _connect(ground, setting, hole, numbers, faces[first_face:])
        _place_vertices(ground, setting, numbers, vertices[first_vertex:])
        draw["first_vertex"], draw["vertex_count"] = first_vertex, vertex_count
        draw["first_face"], draw["face_count"] = first_face, face_count
        first_vertex, first_face = first_vertex + vertex_count, first_face + face_count
    return Mesh(vertices, faces, draws)


@kernel(inline=True)
def _cells_away(ground: Ground, setting: _Setting, row: float, column: float) -> float:
    east = ground.west + column * ground.cell - setting.eye_x
    north = ground.south + row * ground.cell - setting.eye_y
    return math.sqrt(east * east + north * north) / ground.cell


@kernel(inline=True)
def _in_view(ground: Ground, sides: Floats, row: int, column: int) -> bool:
    """Whether a block of two by two cells, given by its middle, may show."""
    x, y = ground.west + column * ground.cell, ground.south + row * ground.cell
    z, rise = ground.heights[row, column], 0.0
    for k in range(9):
        rise = max(rise, abs(ground.heights[row + k // 3 - 1, column + k % 3 - 1] - z))
    inside = True
    for k in range(4):
        distance = sides[k, 0] * x + sides[k, 1] * y + sides[k, 2] * z + sides[k, 3]
        inside &= distance > -1.5 * ground.cell - rise
    return inside


@without_reference_counts
@kernel
def _connect(
    ground: Ground, setting: _Setting, hole: float, numbers: Ints, faces: Records
) -> tuple[int, int]:
    """Write a ring's faces, number the samples that they use, and count both.

    A ring is made of whole cells of the next level, whose own ring leaves out just those.
    """
    vertex_count = face_count = 0
    for middle_row in range(1, numbers.shape[0], 2):
        for middle_column in range(1, numbers.shape[1], 2):
            if _cells_away(ground, setting, middle_row + 0.0, middle_column + 0.0) >= _RING_RADIUS:
                continue
            if not _in_view(ground, setting.sides, middle_row, middle_column):
                continue
            for cell in range(4):
                row, column = middle_row - cell // 2, middle_column - cell % 2
                if _cells_away(ground, setting, row + 0.5, column + 0.5) < hole:
                    continue
                for corner in range(4):
                    if numbers[row + corner // 2, column + corner % 2] < 0:
                        numbers[row + corner // 2, column + corner % 2] = vertex_count
                        vertex_count += 1
                lower, upper = faces[face_count].corners, faces[face_count + 1].corners
                lower[0] = upper[0] = numbers[row, column]
                lower[1] = numbers[row, column + 1]
                lower[2] = lower[3] = upper[1] = numbers[row + 1, column + 1]
                upper[2] = upper[3] = numbers[row + 1, column]
                face_count += 2
    return vertex_count, face_count


@kernel(inline=True)
def _add_sample(
    ground: Ground, setting: _Setting, at: tuple[int, int, int], weight: float, vertex: Floats
) -> None:
    """Add `weight` of the sample `at` a row and column, as a grid with a given stride has it."""
    (row, column, stride), heights = at, ground.heights
    run = 2.0 * stride * ground.cell
    east = (heights[row, column + stride] - heights[row, column - stride]) / run
    north = (heights[row + stride, column] - heights[row - stride, column]) / run
    upward = weight / math.sqrt(1.0 + east * east + north * north)
    vertex[NORMAL_X] -= east * upward
    vertex[NORMAL_Y] -= north * upward
    vertex[NORMAL_Z] += upward
    vertex[Z] += weight * heights[row, column]
    distance, surface = ground.trail_distances[row, column], ground.surfaces[row, column]
    slope = math.sqrt(east * east + north * north)
    add_look(setting.palette, surface, distance, slope, weight, vertex)


@without_reference_counts
@kernel
def _place_vertices(ground: Ground, setting: _Setting, numbers: Ints, vertices: Floats) -> None:
    for row in range(numbers.shape[0]):
        for column in range(numbers.shape[1]):
            if numbers[row, column] < 0:
                continue
            vertex = vertices[numbers[row, column]]
            for k in range(COLUMNS):
                vertex[k] = 0.0
            vertex[X] = vertex[U] = ground.west + column * ground.cell - setting.eye_x
            vertex[Y] = vertex[V] = ground.south + row * ground.cell - setting.eye_y
            away = _cells_away(ground, setting, row + 0.0, column + 0.0)
            blend = ramp(away, (_BLEND_START, _BLEND_END))
            # On the next level, this place lies midway between two samples, or on one.
            for way in range(-1, 2):
                at = row + way * (row % 2), column + way * (column % 2), 1 + abs(way)
                weight = 1.0 - blend if way == 0 else blend / 2.0
                if weight > 0.0:
                    _add_sample(ground, setting, at, weight, vertex)
            x, y = ground.west + column * ground.cell, ground.south + row * ground.cell
            paint_uplands(setting.palette, x, y, away * ground.cell, vertex)
