"""Anti-aliasing of silhouettes, after Laine et al. (2020).

Where two neighbouring pixels show different surfaces, the outline of the nearer one crosses the
line between them. The pixel that it cuts takes a share of the other's light, so that an edge
moves smoothly instead of jumping from pixel to pixel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import (
    LANES,
    Lanes,
    any_of,
    append,
    floats,
    gather,
    gather_pairs,
    ints,
    load,
    maximum,
    minimum,
    saturate,
    store,
    where,
)
from trailbed.sim.render.atlas import SOLID, Atlas, bilinear
from trailbed.sim.render.blocks import BLOCK, block_pixels, place_in_blocks
from trailbed.sim.render.filling import Visibility
from trailbed.sim.render.mesh import Records

_PROP_GAP, _GROUND_GAP = 0.98, 0.85
"""Ratios of nearness below which two pixels show different surfaces. The ground is seen aslant."""
_DOWN, _BACK, _X_SHIFT, _Y_SHIFT = 1, 2, 2, 14
_X_MASK = (1 << (_Y_SHIFT - _X_SHIFT)) - 1


class Edges(NamedTuple):
    codes: Ints
    """The nearer pixel's y and x, and two bits for where the other one lies."""
    overhangs: Floats
    """px by which the nearer surface reaches past the border between them, or falls short of it"""


class _Outlines(NamedTuple):
    """Of the shown faces, in flat arrays that lanes can gather from."""

    weights: Floats
    """Nine for each face."""
    cutout_starts: Ints
    cutout_sides: Floats
    texels: Ints


def find_edges(
    seen: Visibility, shown: Sequence[Records], atlas: Atlas, size: tuple[int, int]
) -> Edges:
    """In an image less than 4096 pixels wide. The first of `shown` is the ground."""
    codes = np.empty(2 * len(seen.faces) + LANES, np.int32)
    count = _list_edges(seen, len(shown[0]), size, codes)
    # The last lanes repeat an edge, since any other pixel might show no face.
    codes[count : count + LANES] = codes[0]
    outlines = _Outlines(
        np.concatenate([each["weights"] for each in shown], dtype=np.float32).ravel(),
        np.concatenate([each["cutout_start"] for each in shown]),
        np.concatenate([each["cutout_side"] for each in shown]),
        atlas.texels,
    )
    overhangs = np.empty(count + LANES, np.float32)
    _measure_all(outlines, codes[:count], seen, overhangs)
    return Edges(codes[:count], overhangs[:count])


@kernel(fastmath=True)
def smooth_edges(edges: Edges, image: Floats, left: int) -> None:
    """In place. The edges' columns count from `left`."""
    for i in range(len(edges.codes)):
        code, overhang = edges.codes[i], edges.overhangs[i]
        y, x, sign = code >> _Y_SHIFT, left + (code >> _X_SHIFT & _X_MASK), 1 - (code & _BACK)
        front = np.uint64(y), np.uint64(x)
        back = np.uint64(y + sign * (code & _DOWN)), np.uint64(x + sign * (~code & _DOWN))
        contrast = image[front] - image[back]
        image[front] += min(overhang, np.float32(0.0)) * contrast
        image[back] += max(overhang, np.float32(0.0)) * contrast


@kernel(inline=True)
def _next_pixels(image: Floats | Ints, at: int, columns: int, is_down: bool) -> Lanes:
    """The neighbours of a block's pixels. Its last line's are the next block's first."""
    x, y = block_pixels()
    step, next_block = (BLOCK, at + columns * LANES) if is_down else (1, at + LANES)
    beyond = load(image, min(next_block, len(image)) - (BLOCK - 1) * step)
    return where((y if is_down else x) == BLOCK - 1, beyond, load(image, at + step))


@without_reference_counts
@kernel
def _list_edges(seen: Visibility, ground_count: int, size: tuple[int, int], codes: Ints) -> int:
    count, (block_x, block_y) = 0, block_pixels()
    for row in range(len(seen.faces) // (LANES * seen.columns)):
        for column in range(seen.columns):
            at = (row * seen.columns + column) * LANES
            faces, near = load(seen.faces, at), load(seen.nearness, at)
            x, y = ints(block_x) + BLOCK * column, ints(block_y) + BLOCK * row
            for down in range(2):
                others = _next_pixels(seen.faces, at, seen.columns, down == 1)
                other_near = _next_pixels(seen.nearness, at, seen.columns, down == 1)
                gap = where(
                    (faces < ground_count) & (others < ground_count), _GROUND_GAP, _PROP_GAP
                )
                is_edge = (minimum(near, other_near) < gap * maximum(near, other_near)) & ~(
                    faces == others
                )
                is_edge &= (x + (1 - down) < size[0]) & (y + down < size[1])
                if not any_of(is_edge):
                    continue
                code, in_front = y * (1 << _Y_SHIFT) + x * (1 << _X_SHIFT) + down, near > other_near
                from_other = code + (_BACK + (1 << (_Y_SHIFT if down else _X_SHIFT)))
                count = append(codes, count, where(in_front, code, from_other), is_edge)
    return count


@kernel(inline=True)
def _plane(weights: Floats, faces: Lanes, corner: int, x: Lanes, y: Lanes) -> tuple[Lanes, ...]:
    """A corner's weight at some pixels, and its slopes along x and y."""
    at, first = faces * 9, corner * 3
    by_x, by_y = gather_pairs(weights, at, first)
    return by_x * x + by_y * y + gather(weights, at, first + 2), by_x, by_y


@kernel(inline=True)
def _insideness(texels: Ints, start: Lanes, side: Lanes, rest: Lanes, u: Lanes, v: Lanes) -> Lanes:
    """Positive on a face and zero on its outline, from its corners' weights."""
    is_card, inside = side > 0.0, minimum(minimum(u, v), rest)
    if any_of(is_card):
        w = 1.0 / (rest + u + v)
        solidity = bilinear(texels, start, maximum(side, 1.0), saturate(u * w), saturate(v * w))
        inside = where(is_card, solidity - SOLID, inside)
    return inside


@kernel(inline=True)
def _overhang(outlines: _Outlines, faces: Lanes, x: Lanes, y: Lanes, dx: Lanes, dy: Lanes) -> Lanes:
    """How far faces reach from their pixels past the border with the pixels at (dx, dy)."""
    rest, rest_x, rest_y = _plane(outlines.weights, faces, 0, x, y)
    u, u_x, u_y = _plane(outlines.weights, faces, 1, x, y)
    v, v_x, v_y = _plane(outlines.weights, faces, 2, x, y)
    start, side = gather(outlines.cutout_starts, faces), gather(outlines.cutout_sides, faces)
    here = across = along = _insideness(outlines.texels, start, side, rest, u, v)
    for _ in range(2):
        there = rest + rest_x * dx + rest_y * dy, u + u_x * dx + u_y * dy, v + v_x * dx + v_y * dy
        across, along = along, here - _insideness(outlines.texels, start, side, *there)
        dx, dy = dy, dx
    # A slanting edge is met along rows and along columns, which share the work by its direction.
    share = across * across / (across * across + along * along)
    return where((across > here) & (across > 0.0), share * (saturate(here / across) - 0.5), 0.0)


@without_reference_counts
@kernel
def _measure_all(outlines: _Outlines, codes: Ints, seen: Visibility, overhangs: Floats) -> None:
    for at in range(0, len(codes), LANES):
        code = load(codes, at)
        x, y = code >> _X_SHIFT & _X_MASK, code >> _Y_SHIFT
        faces = gather(seen.faces, place_in_blocks(y, x, seen.columns))
        sign, down = 1.0 - floats(code & _BACK), floats(code & _DOWN)
        dx, dy = sign * (1.0 - down), sign * down
        store(overhangs, at, _overhang(outlines, faces, floats(x), floats(y), dx, dy))
