"""Meshing the terrain with continuous levels of detail, and its materials at the vertices.

Each level covers a ring round the eye. Toward its outer edge, a ring's vertices morph into the next
level's surface, so that there are no cracks and nothing pops (after Strugar's CDLOD, 2009).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Records
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.randomness import random_stream
from trailbed.sim.render.mesh import (
    ALBEDO,
    COLUMNS,
    CONTRAST,
    COVER,
    DRAW,
    FACE,
    NX,
    NY,
    NZ,
    SKY_VISIBILITY,
    TRAIL_DISTANCE,
    WETNESS,
    InstancedMesh,
    U,
    V,
    X,
    Y,
    Z,
)
from trailbed.sim.render.projection import FAR_IN_WOODS, far_clip
from trailbed.worlds.materials.appearance import FAR_ROCK, FAR_WOODS, ROCK_FACE, ground_materials
from trailbed.worlds.materials.colour import GREY, Band, in_band
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.seasons import SEASON_PALETTES
from trailbed.worlds.terrain.heightfield import FINEST_CELL, Heightfield
from trailbed.worlds.terrain.perlin_noise import NoiseField, noise_field, sample_noise
from trailbed.worlds.world import World

_RING_RADIUS = 32  # cells
_MORPH = (0.65 * _RING_RADIUS, _RING_RADIUS - 1.5)  # cells from the eye
_FRINGE = (-0.7, 0.0)  # m from the trail's edge, over which grass begins
_VERGE = (0.0, 1.3)  # m, over which grass thickens
_WOODS = (1.0, 7.0)  # m, over which the canopy closes
_SCREE = (0.6, 0.9)  # slopes over which gravel and snow give way to a rock face
_DISTANT = (200.0, 380.0)  # m from the eye, over which painted woods or outcrops replace props
_DISTANT_SPECTRUM = {420.0: 0.8, 130.0: 0.6}
_GRAVEL = Surface.GRAVEL.code
_SNOW = Surface.SNOW.code


class _Context(NamedTuple):
    """The viewpoint and the materials that all rings share."""

    eye_x: float
    eye_y: float
    frustum: Floats
    materials: Floats  # a `GroundMaterial` in one band for each surface code, then the rock face
    half_width: float
    wayside_growth: float
    canopy_cover: float
    litter: float  # the cover that leaf litter adds deep in the woods
    distant_noise: NoiseField
    distant_albedo: float


def terrain_mesh(
    world: World, eye: Floats, frustum: Floats, finest: int = 0, band: Band = GREY
) -> InstancedMesh:
    """Mesh the terrain within a frustum. The origin is below the eye, at height 0.

    `band` changes only the albedos. With a `finest` level above 0 the mesh is a shadow caster, and
    ends where the props that cast shadows do.
    """
    x, y = float(eye[0]), float(eye[1])
    context = _make_context(world, x, y, frustum, band)
    far = FAR_IN_WOODS if finest else far_clip(world.props.canopy_cover)
    levels = range(finest, math.ceil(math.log2(far / (_RING_RADIUS * FINEST_CELL))) + 1)
    capacity = len(levels) * (2 * _RING_RADIUS + 5) ** 2
    vertices, faces = np.empty((capacity, COLUMNS), np.float32), np.zeros(2 * capacity, FACE)
    draws = np.zeros(len(levels), DRAW)
    draws["position"], draws["radius"] = (x, y, 0.0), 1e9
    draws["cos"] = draws["scale"] = draws["tone"] = 1.0
    first_vertex = first_face = 0
    for draw, level in zip(draws, levels, strict=True):
        # Normals need samples beyond the ring.
        field = world.terrain.around(x, y, (_RING_RADIUS + 6) * FINEST_CELL * 2**level, level)
        indices = np.full(field.heights.shape, -1, np.int32)
        hole = 0.0 if level == finest else _RING_RADIUS / 2.0
        vertex_count, face_count = _triangulate(field, context, hole, indices, faces[first_face:])
        _write_vertices(field, context, indices, vertices[first_vertex:])
        draw["first_vertex"], draw["vertex_count"] = first_vertex, vertex_count
        draw["first_face"], draw["face_count"] = first_face, face_count
        first_vertex, first_face = first_vertex + vertex_count, first_face + face_count
    return InstancedMesh(vertices, faces, draws)


def _make_context(world: World, x: float, y: float, frustum: Floats, band: Band) -> _Context:
    settings, props = world.settings, world.props
    materials = ground_materials(settings.dirt_colour)
    rows = [[in_band(each.colour, band), *each[1:]] for each in (*materials.values(), ROCK_FACE)]
    growth = materials[settings.wayside_surface].growth
    return _Context(
        x,
        y,
        frustum,
        np.array(rows),
        settings.trail_width / 2.0,
        growth,
        props.canopy_cover,
        props.tree_cover * SEASON_PALETTES[props.season].litter_cover,
        _distant_noise(world.seed),
        in_band(FAR_WOODS if growth else FAR_ROCK, band),
    )


@lru_cache(4)
def _distant_noise(seed: int) -> NoiseField:
    return noise_field(random_stream(seed, "ground", "uplands"), _DISTANT_SPECTRUM)


@kernel(inline=True)
def _ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


@kernel(inline=True)
def _cells_from_eye(field: Heightfield, context: _Context, row: float, column: float) -> float:
    east = field.west + column * field.cell - context.eye_x
    north = field.south + row * field.cell - context.eye_y
    return math.sqrt(east * east + north * north) / field.cell


@kernel(inline=True)
def _in_frustum(field: Heightfield, frustum: Floats, row: int, column: int) -> bool:
    """Tell whether the two by two cells round a sample may intersect the frustum."""
    x, y = field.west + column * field.cell, field.south + row * field.cell
    z, rise = field.heights[row, column], 0.0
    for k in range(9):
        rise = max(rise, abs(field.heights[row + k // 3 - 1, column + k % 3 - 1] - z))
    inside = True
    for k in range(4):
        distance = frustum[k, 0] * x + frustum[k, 1] * y + frustum[k, 2] * z + frustum[k, 3]
        inside &= distance > -1.5 * field.cell - rise
    return inside


@without_reference_counts
@kernel
def _triangulate(
    field: Heightfield, context: _Context, hole: float, indices: Ints, faces: Records
) -> tuple[int, int]:
    """Write a ring's faces, give the samples that they use vertex indices, and count both.

    A ring consists of whole cells of the next level, whose own ring leaves out exactly those.
    """
    vertex_count = face_count = 0
    for middle_row in range(1, indices.shape[0], 2):
        for middle_column in range(1, indices.shape[1], 2):
            away = _cells_from_eye(field, context, middle_row + 0.0, middle_column + 0.0)
            if away >= _RING_RADIUS:
                continue
            if not _in_frustum(field, context.frustum, middle_row, middle_column):
                continue
            for cell in range(4):
                row, column = middle_row - cell // 2, middle_column - cell % 2
                if _cells_from_eye(field, context, row + 0.5, column + 0.5) < hole:
                    continue
                for corner in range(4):
                    if indices[row + corner // 2, column + corner % 2] < 0:
                        indices[row + corner // 2, column + corner % 2] = vertex_count
                        vertex_count += 1
                lower, upper = faces[face_count].corners, faces[face_count + 1].corners
                lower[0] = upper[0] = indices[row, column]
                lower[1] = indices[row, column + 1]
                lower[2] = lower[3] = upper[1] = indices[row + 1, column + 1]
                upper[2] = upper[3] = indices[row + 1, column]
                face_count += 2
    return vertex_count, face_count


@kernel(inline=True)
def _add_material(
    context: _Context, surface: int, distance: float, slope: float, weight: float, vertex: Floats
) -> None:
    """Accumulate a surface's material at some `distance` from the trail's centre line."""
    table, from_edge = context.materials, distance - context.half_width
    albedo, contrast, growth = table[surface, 0], table[surface, 1], table[surface, 2]
    woods = _ramp(from_edge, _WOODS)
    if growth > 0.0:
        cover = growth * (0.65 + 0.35 * _ramp(from_edge, _VERGE)) + min(context.litter * woods, 1.2)
    else:
        fringe = _ramp(from_edge, _FRINGE) * (from_edge < 0.5)
        cover = 0.3 * context.wayside_growth * fringe * contrast
    rock = weight * _ramp(slope, _SCREE) * ((surface == _GRAVEL) | (surface == _SNOW))
    vertex[ALBEDO] += (weight - rock) * albedo + rock * table[-1, 0]
    vertex[CONTRAST] += (weight - rock) * contrast + rock * table[-1, 1]
    vertex[SKY_VISIBILITY] += weight * (1.0 - context.canopy_cover * (0.25 + 0.45 * woods))
    vertex[TRAIL_DISTANCE] += weight * distance
    vertex[COVER] += weight * cover
    vertex[WETNESS] += weight * table[surface, 3]


@kernel(inline=True)
def _add_sample(
    field: Heightfield, context: _Context, at: tuple[int, int, int], weight: float, vertex: Floats
) -> None:
    """Accumulate the sample `at` a row and column, with normals differenced at a given stride."""
    (row, column, stride), heights = at, field.heights
    run = 2.0 * stride * field.cell
    east = (heights[row, column + stride] - heights[row, column - stride]) / run
    north = (heights[row + stride, column] - heights[row - stride, column]) / run
    upward = weight / math.sqrt(1.0 + east * east + north * north)
    vertex[NX] -= east * upward
    vertex[NY] -= north * upward
    vertex[NZ] += upward
    vertex[Z] += weight * heights[row, column]
    distance, surface = field.trail_distances[row, column], field.surfaces[row, column]
    slope = math.sqrt(east * east + north * north)
    _add_material(context, surface, distance, slope, weight, vertex)


@kernel(inline=True)
def _paint_distant(context: _Context, x: float, y: float, distance: float, vertex: Floats) -> None:
    """Paint patches of woods or bare rock on terrain that is too far away to have props."""
    if distance > _DISTANT[0]:
        patchiness = _ramp(sample_noise(context.distant_noise, x, y), (-0.5, 0.1))
        weight = _ramp(distance, _DISTANT) * patchiness
        vertex[ALBEDO] += weight * (context.distant_albedo - vertex[ALBEDO])
        vertex[CONTRAST] += weight * (1.0 - vertex[CONTRAST])
        vertex[COVER] *= 1.0 - weight


@without_reference_counts
@kernel
def _write_vertices(field: Heightfield, context: _Context, indices: Ints, vertices: Floats) -> None:
    for row in range(indices.shape[0]):
        for column in range(indices.shape[1]):
            if indices[row, column] < 0:
                continue
            vertex = vertices[indices[row, column]]
            for k in range(COLUMNS):
                vertex[k] = 0.0
            x, y = field.west + column * field.cell, field.south + row * field.cell
            vertex[X] = vertex[U] = x - context.eye_x
            vertex[Y] = vertex[V] = y - context.eye_y
            away = _cells_from_eye(field, context, row + 0.0, column + 0.0)
            morph = _ramp(away, _MORPH)
            # On the next level, this vertex lies midway between two samples, or on one.
            for side in range(-1, 2):
                at = row + side * (row % 2), column + side * (column % 2), 1 + abs(side)
                weight = 1.0 - morph if side == 0 else morph / 2.0
                if weight > 0.0:
                    _add_sample(field, context, at, weight, vertex)
            _paint_distant(context, x, y, away * field.cell, vertex)
