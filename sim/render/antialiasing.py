"""Analytic antialiasing of silhouettes, after Laine et al. (2020).

Where two neighbouring pixels show different surfaces, the nearer one's silhouette crosses the line
between them. The pixel that it cuts is blended with the other by its coverage, so that an edge
moves smoothly instead of jumping from pixel to pixel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Records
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
from trailbed.sim.render.framebuffer import BLOCK, VisibilityBuffer, block_pixels, pixel_index
from trailbed.sim.render.mipmaps import ALPHA_THRESHOLD, Atlas, bilinear

_PROP_DEPTH_RATIO = 0.98  # two pixels whose depths differ by more show different surfaces
_TERRAIN_DEPTH_RATIO = 0.85  # the same for the terrain, which is seen at grazing angles

# An edge's code packs the nearer pixel's y and x, and two bits for where the other pixel lies.
_DOWN = 1
_BACK = 2
_X_SHIFT = 2
_Y_SHIFT = 14
_X_MASK = (1 << (_Y_SHIFT - _X_SHIFT)) - 1


class Silhouettes(NamedTuple):
    """Pairs of neighbouring pixels between which a silhouette runs."""

    codes: Ints
    overhangs: Floats  # px by which the nearer surface passes their border; negative if short


class _FaceArrays(NamedTuple):
    """The visible faces, in flat arrays that lanes can gather from."""

    weights: Floats  # nine for each face
    alpha_starts: Ints
    alpha_sides: Floats
    texels: Ints


def find_silhouettes(
    buffer: VisibilityBuffer, visible: Sequence[Records], atlas: Atlas, size: tuple[int, int]
) -> Silhouettes:
    """Find the edges in an image under 4096 pixels wide. The first of `visible` is the terrain."""
    codes = np.empty(2 * len(buffer.faces) + LANES, np.int32)
    count = _list_edges(buffer, len(visible[0]), size, codes)
    # The last lanes repeat an edge, since any other pixel might show no face.
    codes[count : count + LANES] = codes[0]
    faces = _FaceArrays(
        np.concatenate([each["weights"] for each in visible], dtype=np.float32).ravel(),
        np.concatenate([each["alpha_start"] for each in visible]),
        np.concatenate([each["alpha_side"] for each in visible]),
        atlas.texels,
    )
    overhangs = np.empty(count + LANES, np.float32)
    _measure_all(faces, codes[:count], buffer, overhangs)
    return Silhouettes(codes[:count], overhangs[:count])


@kernel(fastmath=True)
def antialias(edges: Silhouettes, image: Floats, left: int) -> None:
    """Blend across the edges in place. Their columns count from the image's column `left`."""
    for i in range(len(edges.codes)):
        code, overhang = edges.codes[i], edges.overhangs[i]
        y, x, sign = code >> _Y_SHIFT, left + (code >> _X_SHIFT & _X_MASK), 1 - (code & _BACK)
        front = np.uint64(y), np.uint64(x)
        back = np.uint64(y + sign * (code & _DOWN)), np.uint64(x + sign * (~code & _DOWN))
        contrast = image[front] - image[back]
        image[front] += min(overhang, np.float32(0.0)) * contrast
        image[back] += max(overhang, np.float32(0.0)) * contrast


@kernel(inline=True)
def _neighbours(image: Floats | Ints, at: int, columns: int, is_down: bool) -> Lanes:
    """Load the pixels below or right of a block's. Its last line's are the next block's first."""
    x, y = block_pixels()
    step, next_block = (BLOCK, at + columns * LANES) if is_down else (1, at + LANES)
    beyond = load(image, min(next_block, len(image)) - (BLOCK - 1) * step)
    return where((y if is_down else x) == BLOCK - 1, beyond, load(image, at + step))


@without_reference_counts
@kernel
def _list_edges(buffer: VisibilityBuffer, terrain: int, size: tuple[int, int], codes: Ints) -> int:
    """Write the codes of depth discontinuities. The first `terrain` faces are the terrain's."""
    count, (block_x, block_y) = 0, block_pixels()
    for row in range(len(buffer.faces) // (LANES * buffer.columns)):
        for column in range(buffer.columns):
            at = (row * buffer.columns + column) * LANES
            faces, here = load(buffer.faces, at), load(buffer.inverse_depth, at)
            x, y = ints(block_x) + BLOCK * column, ints(block_y) + BLOCK * row
            for down in range(2):
                others = _neighbours(buffer.faces, at, buffer.columns, down == 1)
                there = _neighbours(buffer.inverse_depth, at, buffer.columns, down == 1)
                is_terrain = (faces < terrain) & (others < terrain)
                ratio = where(is_terrain, _TERRAIN_DEPTH_RATIO, _PROP_DEPTH_RATIO)
                is_edge = (minimum(here, there) < ratio * maximum(here, there)) & ~(faces == others)
                is_edge &= (x + (1 - down) < size[0]) & (y + down < size[1])
                if any_of(is_edge):
                    code = y * (1 << _Y_SHIFT) + x * (1 << _X_SHIFT) + down
                    from_other = code + (_BACK + (1 << (_Y_SHIFT if down else _X_SHIFT)))
                    count = append(codes, count, where(here > there, code, from_other), is_edge)
    return count


@kernel(inline=True)
def _weight(weights: Floats, faces: Lanes, corner: int, x: Lanes, y: Lanes) -> tuple[Lanes, ...]:
    """Return a corner's barycentric weight at some pixels, and its derivatives in x and y."""
    at, first = faces * 9, corner * 3
    by_x, by_y = gather_pairs(weights, at, first)
    return by_x * x + by_y * y + gather(weights, at, first + 2), by_x, by_y


@kernel(inline=True)
def _level_set(texels: Ints, start: Lanes, side: Lanes, rest: Lanes, u: Lanes, v: Lanes) -> Lanes:
    """Map barycentric weights to a value that is positive on a face and 0 on its silhouette."""
    is_card, inside = side > 0.0, minimum(minimum(u, v), rest)
    if any_of(is_card):
        w = 1.0 / (rest + u + v)
        alpha = bilinear(texels, start, maximum(side, 1.0), saturate(u * w), saturate(v * w))
        inside = where(is_card, alpha - ALPHA_THRESHOLD, inside)
    return inside


@kernel(inline=True)
def _overhang(arrays: _FaceArrays, faces: Lanes, x: Lanes, y: Lanes, dx: Lanes, dy: Lanes) -> Lanes:
    """Return how far faces reach from their pixels past the border with those at (dx, dy)."""
    rest, rest_x, rest_y = _weight(arrays.weights, faces, 0, x, y)
    u, u_x, u_y = _weight(arrays.weights, faces, 1, x, y)
    v, v_x, v_y = _weight(arrays.weights, faces, 2, x, y)
    start, side = gather(arrays.alpha_starts, faces), gather(arrays.alpha_sides, faces)
    here = across = along = _level_set(arrays.texels, start, side, rest, u, v)
    for _ in range(2):
        there = rest + rest_x * dx + rest_y * dy, u + u_x * dx + u_y * dy, v + v_x * dx + v_y * dy
        across, along = along, here - _level_set(arrays.texels, start, side, *there)
        dx, dy = dy, dx
    # A slanted edge is found along both rows and columns, so each is weighted by its direction.
    weight = across * across / (across * across + along * along)
    return where((across > here) & (across > 0.0), weight * (saturate(here / across) - 0.5), 0.0)


@without_reference_counts
@kernel
def _measure_all(arrays: _FaceArrays, codes: Ints, buffer: VisibilityBuffer, out: Floats) -> None:
    for at in range(0, len(codes), LANES):
        code = load(codes, at)
        x, y = code >> _X_SHIFT & _X_MASK, code >> _Y_SHIFT
        faces = gather(buffer.faces, pixel_index(y, x, buffer.columns))
        sign, down = 1.0 - floats(code & _BACK), floats(code & _DOWN)
        dx, dy = sign * (1.0 - down), sign * down
        store(out, at, _overhang(arrays, faces, floats(x), floats(y), dx, dy))
