"""Rasterizing triangles and alpha-tested cards into a visibility buffer.

Triangle setup is in homogeneous coordinates (Olano and Greer, 1997). A face that reaches behind the
camera then needs no clipping, and the near plane is only a bound on each pixel's inverse depth.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Record, Records
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import (
    LANES,
    Lanes,
    any_of,
    append,
    ints,
    least_of,
    load,
    maximum,
    minimum,
    store,
    where,
)
from trailbed.core.lie import cross, dot, vector
from trailbed.sim.render.framebuffer import (
    BLOCK,
    NO_FACE,
    HiZBuffer,
    VisibilityBuffer,
    block_pixels,
    cleared_buffers,
    on_plane,
    pixel_index,
)
from trailbed.sim.render.mesh import InstancedMesh, X, Y, Z
from trailbed.sim.render.mipmaps import ALPHA_THRESHOLD, Atlas, bilinear
from trailbed.sim.render.projection import Projection, in_frustum
from trailbed.sim.render.wind import CALM, SWAY_COUNT

_DILATION = 1e-3  # px by which triangles grow, so that rounding opens no pinholes between them
_ALPHA_TEXELS_PER_PIXEL = 0.9
_MIN_ALPHA_SIDE = 4  # texels
_MAX_SWAYING_SIZE = 1.0  # m; a larger card stands for many twigs, which do not sway together
_BEHIND = 16  # the outcode of the near plane

_VISIBLE_FACE = np.dtype(
    [
        ("weights", np.float64, (3, 3)),  # the plane of each corner's barycentric weight over w
        ("inverse_depth", np.float64, 3),  # a plane
        ("rows", np.int64, 2),  # of the bounding box, in blocks: the first and one past the last
        ("columns", np.int64, 2),
        ("draw", np.int64),
        ("face", np.int64),
        ("alpha_start", np.int32),
        ("alpha_side", np.float32),  # texels of the alpha mask's mip level; 0 for a triangle
    ]
)
_CLIP_VERTEX = np.dtype(
    [("clip", np.float64, 4), ("x", np.float64), ("y", np.float64), ("outcode", np.int64)]
)
_Row: TypeAlias = tuple[float, float, float, float]
_Plane: TypeAlias = tuple[f32, f32, f32]


class _Pass(NamedTuple):
    """The state that all draw calls into one image share."""

    projection: Projection
    atlas: Atlas
    clip_sway: Floats  # the wind's displacements in clip coordinates
    buffer: VisibilityBuffer
    hi_z: HiZBuffer


def rasterize(
    meshes: Sequence[InstancedMesh], view: Projection, atlas: Atlas, sway: Floats = CALM
) -> tuple[VisibilityBuffer, list[Records]]:
    """Return the visibility buffer, and each mesh's faces that passed the depth test when drawn."""
    clip_sway, frustum = sway @ view.clip_from_world[:, :3].T, view.frustum()
    state = _Pass(view, atlas, clip_sway, *cleared_buffers(view.width, view.height))
    visible: list[Records] = []
    for mesh in meshes:
        draws = mesh.draws
        is_inside = in_frustum(frustum, draws["position"], draws["radius"], draws["height"])
        chosen = np.flatnonzero(is_inside)
        faces = np.empty(draws["face_count"][chosen].sum(), _VISIBLE_FACE)
        scratch = np.empty(draws["vertex_count"].max(initial=0), _CLIP_VERTEX)
        count = _draw_all(state, mesh, chosen, scratch, faces, sum(map(len, visible)))
        visible.append(faces[:count])
    return state.buffer, visible


@kernel(inline=True)
def _set_clip(vertex: Record, x: float, y: float, w: float, n: float, view: Projection) -> None:
    clip, inverse = vertex.clip, 1.0 / w
    clip[0], clip[1], clip[2], clip[3] = x, y, w, n
    vertex.x, vertex.y = x * inverse, y * inverse
    beside = (x < -w) | (x > view.width * w) << 1 | (y < -w) << 2 | (y > view.height * w) << 3
    vertex.outcode = beside + _BEHIND * (n > view.max_inverse_depth * w)


@kernel(inline=True)
def _displace(vertex: Record, step: Floats, length: float, view: Projection) -> None:
    clip = vertex.clip
    x, y = clip[0] + length * step[0], clip[1] + length * step[1]
    _set_clip(vertex, x, y, clip[2] + length * step[2], clip[3] + length * step[3], view)


@kernel(inline=True)
def _from_model(row: Floats, draw: Record) -> _Row:
    """Compose a row of the projection matrix with an instance's model transform."""
    cos, sin, position = draw.cos * draw.scale, draw.sin * draw.scale, draw.position
    offset = row[0] * position[0] + row[1] * position[1] + row[2] * position[2] + row[3]
    return row[0] * cos + row[1] * sin, row[1] * cos - row[0] * sin, row[2] * draw.scale, offset


@kernel(fastmath=True, inline=True)
def _apply(row: _Row, point: tuple[float, float, float]) -> float:
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]


@kernel(fastmath=True, inline=True)
def _project(vertices: Floats, draw: Record, view: Projection, out: Records) -> None:
    matrix, first = view.clip_from_world, draw.first_vertex
    to_x, to_y = _from_model(matrix[0], draw), _from_model(matrix[1], draw)
    to_w, to_n = _from_model(matrix[2], draw), _from_model(matrix[3], draw)
    for i in range(draw.vertex_count):
        at = np.uint64(first + i)
        point = vertices[at, X], vertices[at, Y], vertices[at, Z]
        x, y = _apply(to_x, point), _apply(to_y, point)
        _set_clip(out[i], x, y, _apply(to_w, point), _apply(to_n, point), view)


@kernel(fastmath=True, inline=True)
def _block_range(a: float, b: float, c: float, d: float, count: int) -> tuple[int, int]:
    low, high = min(min(a, b), min(c, d)) - _DILATION, max(max(a, b), max(c, d)) + _DILATION
    first, last = math.ceil(max(low, 0.0)), math.floor(min(high, count - 1.0))
    return (first // BLOCK, last // BLOCK + 1) if first <= last else (0, 0)


@kernel(inline=True)
def _set_bounds(a: Record, b: Record, c: Record, d: Record, view: Projection, out: Record) -> bool:
    """Set a face's bounding box in blocks, and return False if it is empty."""
    if a.outcode & b.outcode & c.outcode & d.outcode:
        return False
    width, height = view.width, view.height
    if (a.outcode | b.outcode | c.outcode | d.outcode) & _BEHIND:
        top, bottom, left, right = 0, (height - 1) // BLOCK + 1, 0, (width - 1) // BLOCK + 1
    else:
        top, bottom = _block_range(a.y, b.y, c.y, d.y, height)
        left, right = _block_range(a.x, b.x, c.x, d.x, width)
    out.rows[0], out.rows[1], out.columns[0], out.columns[1] = top, bottom, left, right
    return top < bottom and left < right


@kernel(inline=True)
def _set_planes(a: Record, b: Record, c: Record, is_card: bool, out: Record) -> bool:
    """Set a face's edge functions, and return False if it is edge-on or a back-facing triangle."""
    pa, pb, pc = vector(a.clip), vector(b.clip), vector(c.clip)
    first, second, third = cross(pb, pc), cross(pc, pa), cross(pa, pb)
    determinant = dot(first, pa)
    if abs(determinant) < 1e-9 or (determinant > 0.0 and not is_card):
        return False
    weights, inverse = out.weights, 1.0 / determinant
    for k in range(3):
        p, q, r = first[k] * inverse, second[k] * inverse, third[k] * inverse
        weights[0, k], weights[1, k], weights[2, k] = p, q, r
        out.inverse_depth[k] = p * a.clip[3] + q * b.clip[3] + r * c.clip[3]
    return True


@kernel(inline=True)
def _alpha_side(face: Record, draw: Record, atlas: Atlas) -> f32:
    """Select the mip level of a card's alpha mask."""
    side = f32(0.0)
    if face.card_size > 0.0:
        ideal = _ALPHA_TEXELS_PER_PIXEL * face.card_size * draw.scale / draw.pixel_size
        side = f32(_MIN_ALPHA_SIDE)
        while 2.0 * side <= min(ideal, atlas.sizes[face.pattern]):
            side += side
    return side


@kernel(inline=True)
def _in_box(plane: Floats, face: Record, dilation: float) -> _Plane:
    """Move a plane's origin to the face's bounding box, where 32 bits are precise enough."""
    corner = BLOCK * (plane[0] * face.columns[0] + plane[1] * face.rows[0]) + plane[2]
    return f32(plane[0]), f32(plane[1]), f32(corner + dilation * (abs(plane[0]) + abs(plane[1])))


@kernel(inline=True)
def _block_bound(plane: _Plane) -> _Plane:
    """Return a plane over blocks that, rounding included, bounds `plane` above in each block."""
    a, b, c = plane
    rise = f32(BLOCK - 1) * (max(a, f32(0.0)) + max(b, f32(0.0)))
    slack = f32(0.01) * (abs(a) + abs(b)) + f32(1e-5) * abs(c)
    return f32(BLOCK) * a, f32(BLOCK) * b, c + rise + slack


@kernel(inline=True)
def _depth_test(
    planes: tuple[_Plane, ...], x: Lanes, y: Lanes, is_card: bool, nearest: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the lanes that a face covers in front of `nearest`, its inverse depth, u and v."""
    rest, u, v = on_plane(planes[0], x, y), on_plane(planes[1], x, y), on_plane(planes[2], x, y)
    inverse_depth, margin, w = on_plane(planes[3], x, y), minimum(u, v), 1.0 / (rest + u + v)
    # A card extends past its triangle until u or v alone is the whole weight.
    margin = minimum(margin, rest + margin if is_card else rest)
    return (margin >= 0.0) & (inverse_depth > nearest), inverse_depth, u * w, v * w


@kernel(inline=True)
def _cull_blocks(face: Record, planes: tuple[_Plane, ...], is_card: bool, hi_z: HiZBuffer) -> int:
    """Queue the blocks of its box in which a face may be visible, and return their count."""
    rest, u, v, depth = planes
    bounds = _block_bound(rest), _block_bound(u), _block_bound(v), _block_bound(depth)
    (top, bottom), (left, right) = (face.rows[0], face.rows[1]), (face.columns[0], face.columns[1])
    count, (across, down) = 0, block_pixels()
    for row in range(top // BLOCK, (bottom - 1) // BLOCK + 1):
        for column in range(left // BLOCK, (right - 1) // BLOCK + 1):
            x, y = across + (BLOCK * column - left), down + (BLOCK * row - top)
            farthest = load(hi_z.farthest, (row * hi_z.columns + column) * LANES)
            in_box = (x >= 0.0) & (x < right - left) & (y >= 0.0) & (y < bottom - top)
            passes = in_box & _depth_test(bounds, x, y, is_card, farthest)[0]
            if any_of(passes):
                count = append(hi_z.queue, count, ints(y) * (1 << 16) + ints(x), passes)
    return count


@kernel(inline=True)
def _fill(state: _Pass, face: Record, index: int) -> bool:
    """Write a face to the pixels at which it is the nearest so far. Return False if none."""
    buffer, hi_z, limit = state.buffer, state.hi_z, f32(state.projection.max_inverse_depth)
    texels, alpha_start, alpha_side = state.atlas.texels, face.alpha_start, face.alpha_side
    is_card, is_visible, (across, down) = bool(alpha_side > 0.0), False, block_pixels()
    dilation = 0.0 if is_card else _DILATION
    planes = (
        _in_box(face.weights[0], face, dilation),
        _in_box(face.weights[1], face, dilation),
        _in_box(face.weights[2], face, dilation),
        _in_box(face.inverse_depth, face, np.float64(0.0)),
    )
    for i in range(_cull_blocks(face, planes, is_card, hi_z)):
        row, column = hi_z.queue[i] >> 16, hi_z.queue[i] & 0xFFFF
        x, y = across + BLOCK * column, down + BLOCK * row
        row, column = face.rows[0] + row, face.columns[0] + column
        at = (row * buffer.columns + column) * LANES
        nearest = load(buffer.inverse_depth, at)
        passes, inverse_depth, u, v = _depth_test(planes, x, y, is_card, nearest)
        passes &= inverse_depth <= limit
        if not any_of(passes):
            continue
        if is_card:
            passes &= bilinear(texels, alpha_start, alpha_side, u, v) > ALPHA_THRESHOLD
        nearest = where(passes, inverse_depth, nearest)
        store(buffer.inverse_depth, at, nearest)
        # Indices only grow. A plain select would compile to a masked store, which is slow on AMD.
        indices = where(passes, index, ints(NO_FACE))
        store(buffer.faces, at, maximum(load(buffer.faces, at), indices))
        hi_z.farthest[np.uint64(pixel_index(row, column, hi_z.columns))] = least_of(nearest)
        is_visible |= any_of(passes)
    return is_visible


@without_reference_counts
@kernel
def _draw_all(
    state: _Pass, mesh: InstancedMesh, chosen: Ints, clip: Records, visible: Records, first: int
) -> int:
    """Project, set up and fill the faces of the `chosen` draws. Return how many were visible."""
    count, view = 0, state.projection
    for draw_index in chosen:
        draw = mesh.draws[draw_index]
        _project(mesh.vertices, draw, view, clip)
        sways = len(state.clip_sway) > 0 and draw.flexibility > 0.0
        first_sway = int(SWAY_COUNT * draw.texture_shift)
        for face_index in range(draw.first_face, draw.first_face + draw.face_count):
            face, out = mesh.faces[face_index], visible[count]
            a, b = clip[face.corners[0]], clip[face.corners[1]]
            c, d = clip[face.corners[2]], clip[face.corners[3]]
            is_card = face.card_size > 0.0
            if sways and is_card:
                step = state.clip_sway[(first_sway + face_index) % SWAY_COUNT]
                length = draw.flexibility * min(face.card_size * draw.scale, _MAX_SWAYING_SIZE)
                _displace(c, step, length, view)
                _displace(d, step, length, view)
            if _set_bounds(a, b, c, d, view, out) and _set_planes(a, b, c, is_card, out):
                out.draw, out.face = draw_index, face_index
                out.alpha_start = state.atlas.alpha_starts[face.pattern]
                out.alpha_side = _alpha_side(face, draw, state.atlas)
                count += _fill(state, out, first + count)
    return count
