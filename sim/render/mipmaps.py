"""The texture atlas with its mipmaps, and bilinear, trilinear and anisotropic filtering.

The mip level with `side` texels a side starts `side**2` entries after its texture's start. An entry
packs a texel and its three neighbours to the right and below, so a bilinear sample is one load.
Four rows are interleaved, so that a cache line holds a square, as a block of pixels needs it.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import (
    Lanes,
    floats,
    floor,
    gather,
    ints,
    maximum,
    minimum,
    mix,
    power_of_two_below,
)
from trailbed.worlds.materials.textures import Pattern, texture

MEAN_TEXEL = 80.0  # the stored value of a texture's mean
ALPHA_THRESHOLD = 127.5  # a card is opaque where its alpha is above this
_DOWNSAMPLING_TAPS = np.array([1.0, 3.0, 3.0, 1.0]) / 8.0


class Atlas(NamedTuple):
    """All textures in one array. The other fields are indexed by `Pattern`."""

    texels: Ints
    sizes: Ints
    starts: Ints
    alpha_starts: Ints


class Texture(NamedTuple):
    """A texture of the atlas for each lane."""

    texels: Ints
    start: Lanes
    size: Lanes


class Footprint(NamedTuple):
    """The extent of each lane's pixel on a surface, in texture coordinates."""

    u: Lanes
    v: Lanes
    major_u: Lanes
    major_v: Lanes
    length: Lanes  # of the major axis
    width: Lanes


class Sampler(NamedTuple):
    """A texture's scale, rotation and offset on a surface, and its anisotropic filter's taps."""

    span: f32  # surface units per texture
    cos: f32  # divided by `span`, like `sin`
    sin: f32
    shift_u: f32
    shift_v: f32
    taps: int


def make_sampler(span: float, angle: float, origin: tuple[float, float], taps: int) -> Sampler:
    """Lay out a texture for surface coordinates that are relative to `origin`."""
    cos, sin, (x, y) = math.cos(angle) / span, math.sin(angle) / span, origin
    # Drop whole repeats here, in double precision.
    shift_u, shift_v = (cos * x - sin * y) % 1.0, (sin * x + cos * y) % 1.0
    return Sampler(f32(span), f32(cos), f32(sin), f32(shift_u), f32(shift_v), taps)


TRILINEAR = make_sampler(1.0, 0.0, (0.0, 0.0), taps=1)


@cache
def texture_atlas() -> Atlas:
    chains: list[Ints] = []

    def add(levels: list[Floats]) -> int:
        chains.append(_pack(levels))
        return sum(map(len, chains[:-1]))

    rows = []
    for pattern in Pattern:
        image = texture(pattern)
        opaque = np.isfinite(image)
        start = add(list(_mip_levels(MEAN_TEXEL * np.where(opaque, image, f32(1.0)))))
        rows.append((len(image), start, 0 if opaque.all() else add(_alpha_levels(opaque))))
    return Atlas(np.concatenate(chains), *np.array(rows, np.int32).T.copy())


def _mip_levels(image: Floats) -> Iterator[Floats]:
    yield image
    while len(image) > 1:
        wrapped, taps = np.pad(image, 1, mode="wrap"), _DOWNSAMPLING_TAPS
        smooth: NDArray[Any] = cv2.sepFilter2D(wrapped, -1, taps, taps, anchor=(0, 0))
        image = smooth[: len(image) : 2, : len(image) : 2]
        yield image


def _alpha_levels(opaque: Mask) -> list[Floats]:
    """Preserve the alpha test's coverage at every level, or foliage would thin with distance."""
    levels = list(_mip_levels(opaque.astype(f32)))
    cuts = [0.5, *(np.quantile(level, 1.0 - opaque.mean()) for level in levels[1:])]
    return [ALPHA_THRESHOLD + 255.0 * (a - cut) for a, cut in zip(levels, cuts, strict=True)]


def _pack(levels: list[Floats]) -> Ints:
    entries = np.zeros(2 * levels[0].size, np.uint32)
    for level in levels:
        texels = np.clip(np.round(level), 0, 255).astype(np.uint32)
        pairs = texels | np.roll(texels, -1, axis=1) << 8
        at = _entry.py_func(len(level), *np.indices(level.shape))  # type: ignore[attr-defined]
        entries[at] = pairs | np.roll(pairs, -1, axis=0) << 16
    return entries.view(np.int32)


@kernel(inline=True)
def _entry(side: Lanes, row: Lanes, column: Lanes) -> Lanes:
    return (side + (row & -4)) * side + 4 * column + (row & 3)


@kernel(inline=True)
def texture_of(atlas: Atlas, pattern: int) -> Texture:
    return Texture(atlas.texels, ints(atlas.starts[pattern]), floats(atlas.sizes[pattern]))


@kernel(inline=True)
def bilinear(texels: Ints, start: Lanes, side: Lanes, u: Lanes, v: Lanes) -> Lanes:
    """Sample the mip level with `side` texels a side of the texture at `start`, with wrapping."""
    x, y, count = u * side - 0.5, v * side - 0.5, ints(side)
    column, row = ints(floor(x)) & (count - 1), ints(floor(y)) & (count - 1)
    entry, right = gather(texels, start + _entry(count, row, column)), x - floor(x)
    top = mix(floats(entry & 255), floats(entry >> 8 & 255), right)
    bottom = mix(floats(entry >> 16 & 255), floats(entry >> 24 & 255), right)
    return mix(top, bottom, y - floor(y))


@kernel(inline=True)
def sample_texture(texture: Texture, pixel: Footprint, sampler: Sampler) -> Lanes:
    """Blend two mip levels, with several taps along the footprint's major axis. The mean is 1."""
    span, cos, sin, shift_u, shift_v, max_taps = sampler
    u, v = cos * pixel.u - sin * pixel.v + shift_u, sin * pixel.u + cos * pixel.v + shift_v
    du, dv = cos * pixel.major_u - sin * pixel.major_v, sin * pixel.major_u + cos * pixel.major_v

    # The ideal level has one texel per pixel.
    ideal = span / maximum(pixel.width, pixel.length / max_taps)
    ideal = minimum(maximum(ideal, 1.0), 0.999 * texture.size)
    side = power_of_two_below(ideal)
    finer_weight = ideal / side - 1.0

    total, weight, taps = floats(0.0), 1.0 - finer_weight, (max_taps + 1) // 2
    for _ in range(2):
        step = 1.0 / taps
        for tap in range(taps):
            along = (tap + 0.5) * step - 0.5
            value = bilinear(texture.texels, texture.start, side, u + along * du, v + along * dv)
            total += weight * step * value
        side, weight, taps = 2.0 * side, finer_weight, max_taps
    return total / MEAN_TEXEL
