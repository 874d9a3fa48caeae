"""Filling one face into the images of what is nearest, block by block."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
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
from trailbed.sim.render.atlas import SOLID, bilinear
from trailbed.sim.render.blocks import BLOCK, block_pixels, blocked_image, on_plane, place_in_blocks
from trailbed.sim.render.mesh import Record

NOTHING = -1
OVERLAP = 1e-3
"""px by which faces grow, so that rounding opens no pinholes between them"""
_Plane: TypeAlias = tuple[f32, f32, f32]


class Visibility(NamedTuple):
    """Two images, stored in blocks."""

    nearness: Floats
    faces: Ints
    """The number of the shown face, counted on through the meshes, or `NOTHING`."""
    columns: int
    """Blocks in a row."""


class Coarse(NamedTuple):
    """An image with a pixel for each block, so that 16 blocks are ruled out at once."""

    farthest: Floats
    """The least nearness in each. It is itself stored in blocks."""
    columns: int
    queue: Ints
    """Room for a list of blocks."""


class Cutout(NamedTuple):
    texels: Ints
    start: int
    side: f32
    """Of the mip level, or 0 for a face without holes."""


def blank_images(width: int, height: int) -> tuple[Visibility, Coarse]:
    seen = Visibility(
        blocked_image(width, height, f32(-np.inf)),
        blocked_image(width, height, np.int32(NOTHING)),
        math.ceil(width / BLOCK),
    )
    coarse = Coarse(
        blocked_image(seen.columns, math.ceil(height / BLOCK), f32(-np.inf)),
        math.ceil(seen.columns / BLOCK),
        np.empty(len(seen.faces) // LANES + 1, np.int32),
    )
    return seen, coarse


@kernel(inline=True)
def _across_box(plane: Floats, face: Record, growth: float) -> _Plane:
    """A plane for pixels that count from the face's box, where 32 bits are precise enough."""
    corner = BLOCK * (plane[0] * face.columns[0] + plane[1] * face.rows[0]) + plane[2]
    return f32(plane[0]), f32(plane[1]), f32(corner + growth * (abs(plane[0]) + abs(plane[1])))


@kernel(inline=True)
def _box_planes(face: Record, is_card: bool) -> tuple[_Plane, ...]:
    growth, weights = 0.0 if is_card else OVERLAP, face.weights
    return (
        _across_box(weights[0], face, growth),
        _across_box(weights[1], face, growth),
        _across_box(weights[2], face, growth),
        _across_box(face.nearness, face, np.float64(0.0)),
    )


@kernel(inline=True)
def _probe(
    planes: tuple[_Plane, ...], x: Lanes, y: Lanes, is_card: bool, nearest: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Where a face is the nearest at some places in its box, its nearness, and a card's u and v."""
    rest, u, v = on_plane(planes[0], x, y), on_plane(planes[1], x, y), on_plane(planes[2], x, y)
    nearness, margin, w = on_plane(planes[3], x, y), minimum(u, v), 1.0 / (rest + u + v)
    # A card reaches on until u or v alone is the whole weight.
    margin = minimum(margin, rest + margin if is_card else rest)
    return (margin >= 0.0) & (nearness > nearest), nearness, u * w, v * w


@kernel(inline=True)
def _most_in_blocks(plane: _Plane) -> _Plane:
    """A plane over blocks that, rounding included, is nowhere below `plane` over their pixels."""
    a, b, c = plane
    rise = f32(BLOCK - 1) * (max(a, f32(0.0)) + max(b, f32(0.0)))
    slack = f32(0.01) * (abs(a) + abs(b)) + f32(1e-5) * abs(c)
    return f32(BLOCK) * a, f32(BLOCK) * b, c + rise + slack


@kernel(inline=True)
def _queue_blocks(face: Record, planes: tuple[_Plane, ...], is_card: bool, coarse: Coarse) -> int:
    """List the blocks of its box in which a face may show. Most are hidden or missed."""
    bounds = (
        _most_in_blocks(planes[0]),
        _most_in_blocks(planes[1]),
        _most_in_blocks(planes[2]),
        _most_in_blocks(planes[3]),
    )
    (top, bottom), (left, right) = (face.rows[0], face.rows[1]), (face.columns[0], face.columns[1])
    count, (across, down) = 0, block_pixels()
    for row in range(top // BLOCK, (bottom - 1) // BLOCK + 1):
        for column in range(left // BLOCK, (right - 1) // BLOCK + 1):
            x, y = across + (BLOCK * column - left), down + (BLOCK * row - top)
            farthest = load(coarse.farthest, (row * coarse.columns + column) * LANES)
            in_box = (x >= 0.0) & (x < right - left) & (y >= 0.0) & (y < bottom - top)
            may_show = in_box & _probe(bounds, x, y, is_card, farthest)[0]
            if any_of(may_show):
                count = append(coarse.queue, count, ints(y) * (1 << 16) + ints(x), may_show)
    return count


@kernel(inline=True)
def fill(
    face: Record, number: int, limit: f32, cutout: Cutout, coarse: Coarse, seen: Visibility
) -> bool:
    """Take the pixels at which a face is the nearest so far, and say whether there were any."""
    is_card, took, (across, down) = bool(cutout.side > 0.0), False, block_pixels()
    planes = _box_planes(face, is_card)
    for i in range(_queue_blocks(face, planes, is_card, coarse)):
        row, column = coarse.queue[i] >> 16, coarse.queue[i] & 0xFFFF
        x, y = across + BLOCK * column, down + BLOCK * row
        row, column = face.rows[0] + row, face.columns[0] + column
        at = (row * seen.columns + column) * LANES
        nearest = load(seen.nearness, at)
        takes, nearness, u, v = _probe(planes, x, y, is_card, nearest)
        takes &= nearness <= limit
        if not any_of(takes):
            continue
        if is_card:
            takes &= bilinear(cutout.texels, cutout.start, cutout.side, u, v) > SOLID
        nearest = where(takes, nearness, nearest)
        store(seen.nearness, at, nearest)
        # Numbers only grow. A plain choice would compile to a masked store, which AMD does slowly.
        store(seen.faces, at, maximum(load(seen.faces, at), where(takes, number, ints(NOTHING))))
        block = np.uint64(place_in_blocks(row, column, coarse.columns))
        coarse.farthest[block] = least_of(nearest)
        took |= any_of(takes)
    return took
