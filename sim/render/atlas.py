"""All textures with their mip levels, in one array.

The level with `side` texels a side starts `side**2` entries after its texture's start. An entry
packs a texel and its three neighbours to the right and below, so a bilinear sample is one load.
Four rows are interleaved, so that a cache line holds a square, as a block of pixels needs it.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import Lanes, floats, floor, gather, ints, mix
from trailbed.worlds.textures import Pattern, texture

MEAN_TEXEL = 80.0
SOLID = 127.5
"""A card is there wherever its cut-out is above this."""
_HALVING_TAPS = np.array([1.0, 3.0, 3.0, 1.0]) / 8.0


class Atlas(NamedTuple):
    """All but `texels` are by `Pattern`."""

    texels: Ints
    sizes: Ints
    starts: Ints
    cutout_starts: Ints


class Texture(NamedTuple):
    """One for each lane."""

    texels: Ints
    start: Lanes
    size: Lanes


@cache
def texture_atlas() -> Atlas:
    pyramids: list[Ints] = []

    def add(levels: list[Floats]) -> int:
        start = sum(map(len, pyramids))
        pyramids.append(_packed(levels))
        return start

    rows = []
    for pattern in Pattern:
        image = texture(pattern)
        there = np.isfinite(image)
        start = add(list(_mip_levels(MEAN_TEXEL * np.where(there, image, np.float32(1.0)))))
        rows.append((len(image), start, 0 if there.all() else add(_cutouts(there))))
    return Atlas(np.concatenate(pyramids), *np.array(rows, np.int32).T.copy())


def _mip_levels(image: Floats) -> Iterator[Floats]:
    yield image
    while len(image) > 1:
        wrapped = np.pad(image, 1, mode="wrap")
        smooth: NDArray[Any] = cv2.sepFilter2D(
            wrapped, -1, _HALVING_TAPS, _HALVING_TAPS, anchor=(0, 0)
        )
        image = smooth[: len(image) : 2, : len(image) : 2]
        yield image


def _cutouts(there: NDArray[np.bool_]) -> list[Floats]:
    """Every level covers the same share of the card, or foliage would thin out with distance."""
    levels = list(_mip_levels(there.astype(np.float32)))
    cuts = [0.5, *(np.quantile(level, 1.0 - there.mean()) for level in levels[1:])]
    return [SOLID + 255.0 * (level - cut) for level, cut in zip(levels, cuts, strict=True)]


def _packed(levels: list[Floats]) -> Ints:
    entries = np.zeros(2 * levels[0].size, np.uint32)
    for level in levels:
        texels = np.clip(np.round(level), 0, 255).astype(np.uint32)
        pairs = texels | np.roll(texels, -1, axis=1) << 8
        places = _entry.py_func(len(level), *np.indices(level.shape))  # type: ignore[attr-defined]
        entries[places] = pairs | np.roll(pairs, -1, axis=0) << 16
    return entries.view(np.int32)


@kernel(inline=True)
def _entry(side: Lanes, row: Lanes, column: Lanes) -> Lanes:
    return (side + (row & -4)) * side + 4 * column + (row & 3)


@kernel(inline=True)
def texture_of(atlas: Atlas, pattern: int) -> Texture:
    return Texture(atlas.texels, ints(atlas.starts[pattern]), floats(atlas.sizes[pattern]))


@kernel(inline=True)
def bilinear(texels: Ints, start: Lanes, side: Lanes, u: Lanes, v: Lanes) -> Lanes:
    """Sample the level with `side` texels a side of the texture at `start`. It repeats."""
    x, y, count = u * side - 0.5, v * side - 0.5, ints(side)
    column, row = ints(floor(x)) & (count - 1), ints(floor(y)) & (count - 1)
    entry, right = gather(texels, start + _entry(count, row, column)), x - floor(x)
    top = mix(floats(entry & 255), floats(entry >> 8 & 255), right)
    bottom = mix(floats(entry >> 16 & 255), floats(entry >> 24 & 255), right)
    return mix(top, bottom, y - floor(y))
