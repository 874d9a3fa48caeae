"""Procedural trees and bushes: trunks and limbs as tubes, and foliage as cards."""

import math

import numpy as np
from numpy.random import Generator

from trailbed.core.arrays import Floats, Points
from trailbed.worlds.materials import appearance
from trailbed.worlds.materials.appearance import Material, Seasonality
from trailbed.worlds.materials.textures import Pattern
from trailbed.worlds.mesh_primitives import (
    GOLDEN_ANGLE,
    UP,
    Prototype,
    Submesh,
    cards,
    merge_submeshes,
    normalized,
    tube,
    unit_vectors,
)

_TRUNK_SIDES = (9, 5, 3)  # by level of detail
_BRANCH_STEPS = np.linspace(0.0, 1.0, 4)[:, None]


def broadleaf(rng: Generator, variant: int) -> Prototype:
    """Generate a birch as variant 0, and otherwise a tree with rough bark."""
    is_birch = variant == 0
    bark = appearance.PALE_BARK if is_birch else appearance.ROUGH_BARK
    spine, trunks = _trunk(rng, bark, 12.5, 0.16 if is_birch else rng.uniform(0.2, 0.3), 0.16)
    rank = np.linspace(0.0, 1.0, 15)
    heights = 3.4 + 8.6 * rank + rng.uniform(-0.3, 0.3, len(rank))
    branches = _branches(rng, _on_spine(spine, heights), 0.25 + rank**2, 4.3 - 2.2 * rank**2)
    return _with_crown(rng, trunks, branches, 0.085 - 0.05 * rank, appearance.LEAVES, 1.0)


def fruit_tree(rng: Generator, _: int) -> Prototype:
    """Generate a tree that is pruned to a short trunk and an open bowl of limbs."""
    spine, trunks = _trunk(rng, appearance.ROUGH_BARK, 4.5, 0.2, 0.05)
    rank = np.linspace(0.0, 1.0, 12)
    roots = _on_spine(spine, 1.5 + 2.6 * rank)
    branches = _branches(rng, roots, 0.35 + 0.9 * rank**2, np.full(len(rank), 3.0))
    leaves = appearance.LEAVES._replace(seasonality=Seasonality.BLOSSOMING)
    return _with_crown(rng, trunks, branches, 0.1 - 0.04 * rank, leaves, 0.8)


def conifer(rng: Generator, variant: int) -> Prototype:
    """Generate a pine as variant 3, and otherwise a spruce."""
    return _pine(rng) if variant == 3 else _spruce(rng, lowest=2.8 + 0.9 * variant)


def bush(rng: Generator, _: int, leaves: Material = appearance.LEAVES) -> Prototype:
    """Generate a dome of leaf cards, without limbs."""

    def foliage(pattern: Pattern, count: int, side: float) -> list[Submesh]:
        rises = np.arcsin(np.linspace(0.15, 0.98, count))
        reach = (1.4 - 0.5 * side) * rng.uniform(0.55, 1.0, (count, 1))
        centres = unit_vectors(GOLDEN_ANGLE * np.arange(count), rises) * reach * [1.0, 1.0, 1.3]
        return [_leaf_cards(rng, leaves._replace(pattern=pattern), centres, np.zeros(3), side)]

    levels = (Pattern.SPRAY, 44, 0.8), (Pattern.BRANCH, 14, 1.3), (Pattern.BRANCH, 6, 1.6)
    return [foliage(*level) for level in levels]


def _spruce(rng: Generator, lowest: float) -> Prototype:
    top, count = 17.5, 140
    spine, trunks = _trunk(rng, appearance.ROUGH_BARK, top, rng.uniform(0.18, 0.25), 0.04)
    rank = np.linspace(0.0, 1.0, count) ** 1.1
    roots = _on_spine(spine, lowest + (top - lowest) * rank)
    azimuths = GOLDEN_ANGLE * np.arange(count) + rng.normal(0.0, 0.25, count)
    lengths = (3.2 - 2.6 * rank)[:, None] * rng.uniform(0.7, 1.05, (count, 1))
    along = unit_vectors(azimuths, rng.normal(0.6 * rank**3 - 0.4, 0.12)) * lengths
    # Boughs that lay flat would vanish from the side.
    rolls = rng.choice([-1.0, 1.0], count) * rng.uniform(0.3, 1.2, count)
    across = unit_vectors(azimuths + math.pi / 2.0, rolls) * (0.35 + 0.45 * lengths)

    def boughs(step: int, wider: float) -> Submesh:
        sides = along[::step], across[::step] * wider
        return cards(appearance.NEEDLES, roots[::step], *sides, [0.2, 1.0])

    def billboards(count: int, width: float) -> Submesh:
        """Fill the gaps that the dropped boughs leave, with crossed cards of a whole tree."""
        base = np.tile(roots[0] - 0.8 * UP, (count, 1))
        sides = (
            spine[-1] + 0.3 * UP - base,
            width * unit_vectors(math.pi * np.arange(count) / count),
        )
        whole = appearance.NEEDLES._replace(pattern=Pattern.SPIRE)
        return cards(whole, base, *sides, [0.3, 0.8])

    return [
        [trunks[0], boughs(1, 1.0)],
        [trunks[1], boughs(2, 1.6), billboards(2, 3.2)],
        [trunks[2], boughs(6, 2.0), billboards(3, 5.2)],
    ]


def _pine(rng: Generator) -> Prototype:
    spine, trunks = _trunk(rng, appearance.RED_BARK, 16.0, 0.22, 0.1)
    rank = np.linspace(0.0, 1.0, 12)
    roots = _on_spine(spine, 10.0 + 5.8 * rank)
    branches = _branches(rng, roots, 0.9 * rank**2, 2.7 - 1.5 * rank**2)
    tufts = appearance.NEEDLES._replace(pattern=Pattern.BRANCH)
    return _with_crown(rng, trunks, branches, 0.07 - 0.04 * rank, tufts, 0.85)


def _trunk(
    rng: Generator, bark: Material, height: float, radius: float, crookedness: float
) -> tuple[Points, list[Submesh]]:
    """Return a trunk's spine and its mesh at each level. It starts below the sloping ground."""
    heights = np.array([-0.5, 0.1, 0.7, *np.linspace(0.7, height, 7)[1:]])
    drift = np.cumsum(
        rng.normal(0.0, crookedness, (len(heights), 2)) * (heights > 1.0)[:, None], axis=0
    )
    spine = np.column_stack([drift, heights])
    radii = radius * (1.0 - 0.88 * heights / height) * (1.0 + 0.4 * (heights < 0.5))
    radii[0] *= 1.3
    rings = (np.arange(len(heights)), np.array([0, 2, 4, 6, 8]), np.array([0, 4, 8]))
    return spine, [
        tube(bark, spine[kept], radii[kept], sides)
        for kept, sides in zip(rings, _TRUNK_SIDES, strict=True)
    ]


def _on_spine(spine: Points, heights: Floats) -> Points:
    return np.column_stack([np.interp(heights, spine[:, 2], axis) for axis in spine.T])


def _branches(rng: Generator, roots: Points, rises: Floats, lengths: Floats) -> Floats:
    """Return (N, 4, 3) spines that spiral round the trunk and curve upward."""
    count, steps = len(roots), _BRANCH_STEPS
    axes = unit_vectors(GOLDEN_ANGLE * np.arange(count) + rng.normal(0.0, 0.3, count), rises)
    lengths = lengths * rng.uniform(0.7, 1.05, count)
    branches = roots[:, None] + lengths[:, None, None] * (axes[:, None] + 0.15 * steps * UP) * steps
    branches[:, 1:] += rng.normal(0.0, 0.14, (count, 3, 3))
    return branches


def _with_crown(
    rng: Generator,
    trunks: list[Submesh],
    branches: Floats,
    thicknesses: Floats,
    leaves: Material,
    scale: float,
) -> Prototype:
    """Add limbs and foliage. Coarser levels have fewer, larger cards in the same silhouette."""
    count, bark, centre = len(branches), trunks[0].material, branches[:, 0].mean(axis=0)
    radii = np.outer(thicknesses, 1.0 - 0.8 * _BRANCH_STEPS)
    all_limbs = [tube(bark, *branch, sides=4) for branch in zip(branches, radii, strict=True)]
    low_limbs = [tube(bark, branches[i, ::2], radii[i, ::2], sides=3) for i in range(count // 3)]

    def foliage(pattern: Pattern, per_branch: int, side: float, spread: float) -> Submesh:
        shares = rng.uniform(-0.6, 1.0, (count, per_branch, 1))
        centres = branches[:, 2:3] + shares * (branches[:, 3:] - branches[:, 2:3])
        centres += scale * rng.uniform(-spread, spread, centres.shape) * [1.0, 1.0, 0.7]
        material = leaves._replace(pattern=pattern)
        return _leaf_cards(rng, material, centres.reshape(-1, 3), centre, scale * side)

    return [
        [trunks[0], merge_submeshes(all_limbs), foliage(leaves.pattern, 10, 1.7, 1.05)],
        [trunks[1], merge_submeshes(low_limbs), foliage(Pattern.BRANCH, 3, 2.8, 0.65)],
        [trunks[2], foliage(Pattern.CROWN, 2, 3.3, 0.4)],
    ]


def _leaf_cards(
    rng: Generator, material: Material, centres: Points, centre: Points, side: float
) -> Submesh:
    """Build square cards that point loosely away from the crown's `centre`, its darkest point."""
    offsets = centres - centre
    along = normalized(normalized(offsets) + rng.normal(0.0, 0.7, centres.shape))
    across = normalized(np.cross(along, rng.normal(0.0, 1.0, centres.shape)))
    sides = side * rng.uniform(0.8, 1.2, (len(centres), 1))
    exposure = np.linalg.norm(offsets / np.abs(offsets).max(axis=0), axis=1, keepdims=True)
    sky = np.clip(exposure * rng.uniform(0.35, 1.0, sides.shape) + [-0.2, 0.2], 0.1, 1.0)
    return cards(material, centres - along * sides / 2.0, along * sides, across * sides, sky)
