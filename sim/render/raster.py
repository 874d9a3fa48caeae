"""Finding the nearest face at each pixel.

Faces are set up in homogeneous coordinates (Olano and Greer, 1997). One that reaches behind the
camera then needs no cutting, and the near plane is only a bound on each pixel's nearness.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.sim.render.atlas import Atlas
from trailbed.sim.render.blocks import BLOCK
from trailbed.sim.render.filling import OVERLAP, Coarse, Cutout, Visibility, blank_images, fill
from trailbed.sim.render.mesh import Mesh, Record, Records, X, Y, Z
from trailbed.sim.render.view import View, may_show
from trailbed.sim.render.wind import CALM, SWAYS

_CUTOUT_TEXELS_PER_PIXEL = 0.9
_MIN_CUTOUT_SIDE = 4
_MAX_SWAYING_SIZE = 1.0
"""m. A larger card stands for many sprays, which do not swing together."""

SHOWN_FACE = np.dtype(
    [
        ("weights", np.float64, (3, 3)),  # the plane of each corner's barycentric weight over w
        ("nearness", np.float64, 3),  # a plane
        ("rows", np.int64, 2),  # of blocks: the first, and the one after the last
        ("columns", np.int64, 2),
        ("draw", np.int64),
        ("face", np.int64),
        ("cutout_start", np.int32),
        ("cutout_side", np.float32),
    ]
)
_CORNER = np.dtype(
    [
        ("clip", np.float64, 4),
        ("x", np.float64),
        ("y", np.float64),
        ("outside", np.int64),  # a bit for each side of the view that it lies beyond
    ]
)
_BEHIND = 16
_Row: TypeAlias = tuple[float, float, float, float]


def rasterise(
    meshes: Sequence[Mesh], view: View, atlas: Atlas, sway: Floats = CALM
) -> tuple[Visibility, list[Records]]:
    """What `view` sees, and the faces of each mesh that took a pixel when they were drawn."""
    seen, coarse = blank_images(view.width, view.height)
    shown_by_mesh: list[Records] = []
    sides = view.sides()
    clip_sway = sway @ view.clip_from_world[:, :3].T
    for mesh in meshes:
        draws = mesh.draws
        chosen = np.flatnonzero(
            may_show(sides, draws["position"], draws["radius"], draws["height"])
        )
        shown = np.empty(draws["face_count"][chosen].sum(), SHOWN_FACE)
        corners = np.empty(draws["vertex_count"].max(initial=0), _CORNER)
        first_number = sum(map(len, shown_by_mesh))
        scratch = corners, coarse
        count = _draw_all(mesh, chosen, view, clip_sway, atlas, scratch, seen, shown, first_number)
        shown_by_mesh.append(shown[:count])
    return seen, shown_by_mesh


@kernel(inline=True)
def _place(corner: Record, x: float, y: float, w: float, n: float, view: View) -> None:
    clip = corner.clip
    clip[0], clip[1], clip[2], clip[3] = x, y, w, n
    inverse = 1.0 / w
    corner.x, corner.y = x * inverse, y * inverse
    beside = (x < -w) | (x > view.width * w) << 1 | (y < -w) << 2 | (y > view.height * w) << 3
    corner.outside = beside + _BEHIND * (n > view.max_nearness * w)


@kernel(inline=True)
def _push(corner: Record, step: Floats, length: float, view: View) -> None:
    """Move a corner by `length` times a step in clip coordinates."""
    x, y = corner.clip[0] + length * step[0], corner.clip[1] + length * step[1]
    _place(corner, x, y, corner.clip[2] + length * step[2], corner.clip[3] + length * step[3], view)


@kernel(inline=True)
def _from_prototype(row: Floats, draw: Record) -> _Row:
    """A row of the view's matrix, for the coordinates in which a draw's vertices are given."""
    cos, sin, place = draw.cos * draw.scale, draw.sin * draw.scale, draw.position
    offset = row[0] * place[0] + row[1] * place[1] + row[2] * place[2] + row[3]
    return row[0] * cos + row[1] * sin, row[1] * cos - row[0] * sin, row[2] * draw.scale, offset


@kernel(fastmath=True, inline=True)
def _applied(row: _Row, point: tuple[float, float, float]) -> float:
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]


@kernel(fastmath=True, inline=True)
def _project(vertices: Floats, draw: Record, view: View, corners: Records) -> None:
    matrix, first = view.clip_from_world, draw.first_vertex
    to_x, to_y = _from_prototype(matrix[0], draw), _from_prototype(matrix[1], draw)
    to_w, to_n = _from_prototype(matrix[2], draw), _from_prototype(matrix[3], draw)
    for i in range(draw.vertex_count):
        at = np.uint64(first + i)
        point = vertices[at, X], vertices[at, Y], vertices[at, Z]
        x, y = _applied(to_x, point), _applied(to_y, point)
        _place(corners[i], x, y, _applied(to_w, point), _applied(to_n, point), view)


@kernel(fastmath=True, inline=True)
def _blocks_between(a: float, b: float, c: float, d: float, count: int) -> tuple[int, int]:
    low, high = min(min(a, b), min(c, d)) - OVERLAP, max(max(a, b), max(c, d)) + OVERLAP
    first, last = math.ceil(max(low, 0.0)), math.floor(min(high, count - 1.0))
    return (first // BLOCK, last // BLOCK + 1) if first <= last else (0, 0)


@kernel(inline=True)
def _bound(
    a: Record, b: Record, c: Record, d: Record, width: int, height: int, out: Record
) -> bool:
    """Set the box of blocks that a face may cover, and say whether there are any."""
    if a.outside & b.outside & c.outside & d.outside:
        return False
    if (a.outside | b.outside | c.outside | d.outside) & _BEHIND:
        top, bottom, left, right = 0, (height - 1) // BLOCK + 1, 0, (width - 1) // BLOCK + 1
    else:
        top, bottom = _blocks_between(a.y, b.y, c.y, d.y, height)
        left, right = _blocks_between(a.x, b.x, c.x, d.x, width)
    out.rows[0], out.rows[1], out.columns[0], out.columns[1] = top, bottom, left, right
    return top < bottom and left < right


@kernel(inline=True)
def _cross(p: Record, q: Record) -> tuple[float, float, float]:
    a, b = p.clip, q.clip
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel(inline=True)
def _set_planes(a: Record, b: Record, c: Record, is_card: bool, out: Record) -> bool:
    """Set a face's planes, unless it is seen edge on or is the back of a solid."""
    first, second, third = _cross(b, c), _cross(c, a), _cross(a, b)
    volume = first[0] * a.clip[0] + first[1] * a.clip[1] + first[2] * a.clip[2]
    if abs(volume) < 1e-9 or (volume > 0.0 and not is_card):
        return False
    weights, inverse = out.weights, 1.0 / volume
    for k in range(3):
        p, q, r = first[k] * inverse, second[k] * inverse, third[k] * inverse
        weights[0, k], weights[1, k], weights[2, k] = p, q, r
        out.nearness[k] = p * a.clip[3] + q * b.clip[3] + r * c.clip[3]
    return True


@kernel(inline=True)
def _cutout(face: Record, draw: Record, atlas: Atlas) -> Cutout:
    wanted = _CUTOUT_TEXELS_PER_PIXEL * face.card_size * draw.scale / draw.pixel
    side = f32(0.0)
    if face.card_size > 0.0:
        side = f32(_MIN_CUTOUT_SIDE)
        while 2.0 * side <= min(wanted, atlas.sizes[face.pattern]):
            side += side
    return Cutout(atlas.texels, atlas.cutout_starts[face.pattern], side)


@without_reference_counts
@kernel
def _draw_all(
    mesh: Mesh,
    chosen: Ints,
    view: View,
    clip_sway: Floats,
    atlas: Atlas,
    scratch: tuple[Records, Coarse],
    seen: Visibility,
    shown: Records,
    first_number: int,
) -> int:
    number, limit = first_number, f32(view.max_nearness)
    corners, coarse = scratch
    for index in chosen:
        draw = mesh.draws[index]
        _project(mesh.vertices, draw, view, corners)
        sways, first_sway = (
            len(clip_sway) > 0 and draw.flexibility > 0.0,
            int(SWAYS * draw.texture_shift),
        )
        for face_index in range(draw.first_face, draw.first_face + draw.face_count):
            face, out = mesh.faces[face_index], shown[number - first_number]
            a, b = corners[face.corners[0]], corners[face.corners[1]]
            c, d = corners[face.corners[2]], corners[face.corners[3]]
            if sways and face.card_size > 0.0:
                step = clip_sway[(first_sway + face_index) % SWAYS]
                length = draw.flexibility * min(face.card_size * draw.scale, _MAX_SWAYING_SIZE)
                _push(c, step, length, view)
                _push(d, step, length, view)
            if not _bound(a, b, c, d, view.width, view.height, out):
                continue
            if not _set_planes(a, b, c, face.card_size > 0.0, out):
                continue
            cutout = _cutout(face, draw, atlas)
            out.draw, out.face = index, face_index
            out.cutout_start, out.cutout_side = cutout.start, cutout.side
            number += fill(out, number, limit, cutout, coarse, seen)
    return number - first_number
