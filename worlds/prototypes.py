"""The shapes of props. Each is grown once from a seed, at every level of detail."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.randomness import random_stream
from trailbed.worlds import kinds, materials, trees
from trailbed.worlds.kinds import Kind
from trailbed.worlds.materials import Habit, Material
from trailbed.worlds.parts import GOLDEN_ANGLE, Part, Prototype, boulder, cards, limb, outward, unit
from trailbed.worlds.seasons import in_season
from trailbed.worlds.textures import Pattern
from trailbed.worlds.visit import Season

DETAILS = 3
"""Levels of detail."""
_DARK_AT_THE_BASE = np.array([0.25, 1.0])


def prototype(kind: Kind, variant: int, season: Season = Season.SUMMER) -> Prototype:
    """It stands on the origin, is as tall as its kind and just fits within its kind's radius."""
    if kind.shape is not None:
        return [kind.shape.parts if variant == 0 else []] * DETAILS
    return [
        [part._replace(material=in_season(part.material, season, variant)) for part in parts]
        for parts in _grown(kind, variant)
    ]


@cache
def _grown(kind: Kind, variant: int) -> Prototype:
    levels = _GROWERS[kind](random_stream(0, "prototype", kind.name, variant), variant)
    vertices = np.concatenate([part.vertices for parts in levels for part in parts])
    widening = kind.radius / np.hypot(vertices[:, 0], vertices[:, 1]).max()
    stretch = np.array([widening, widening, kind.height / vertices[:, 2].max()])
    return [[_stretched(part, stretch) for part in parts] for parts in levels]


def _stretched(part: Part, stretch: Floats) -> Part:
    return part._replace(vertices=part.vertices * stretch, normals=unit(part.normals / stretch))


def _stone(rng: np.random.Generator, _: int, radius: float) -> Prototype:
    cuts = unit(rng.normal(0.0, 1.0, (22, 3))) * rng.uniform(0.55, 0.9, (22, 1))
    return [[boulder(materials.STONE, cuts, subdivisions, radius)] for subdivisions in (2, 1, 0)]


def _log(rng: np.random.Generator, variant: int) -> Prototype:
    """It lies along x, a little sunk into the ground. Its ends close to blunt, broken points."""
    wood = (materials.PALE_BARK, materials.ROUGH_BARK, materials.DEAD_WOOD)[min(variant, 2)]
    along = np.array([-2.0, -1.95, -0.6, 0.7, 1.9, 2.0])
    spine = np.column_stack([along, 0.05 * np.sin(along + rng.uniform(0, 6)), np.full(6, 0.17)])
    radii = np.array([0.005, 0.25, 0.22, 0.21, 0.18, 0.005])
    return [[limb(wood, spine, radii, sides)] for sides in (9, 6, 4)]


def _scrub(rng: np.random.Generator, variant: int) -> Prototype:
    leaves = materials.LEAVES._replace(colour=materials.SAGE, habit=Habit.CONSTANT)
    return trees.bush(rng, variant, leaves)


def _fern(rng: np.random.Generator, _: int) -> Prototype:
    count = 9
    azimuths = GOLDEN_ANGLE * np.arange(count)
    along = outward(azimuths, np.linspace(0.35, 1.0, count)) * rng.uniform(0.7, 1.0, (count, 1))
    across = 0.38 * outward(azimuths + math.pi / 2.0, rng.normal(0.0, 0.4, count))
    fronds = cards(materials.FRONDS, np.zeros((count, 3)), along, across, _DARK_AT_THE_BASE)
    return [[fronds]] * DETAILS


def _clump(rng: np.random.Generator, material: Material) -> Part:
    count = 3
    azimuths = math.tau * np.arange(count) / count + rng.normal(0.0, 0.2, count)
    along = outward(azimuths, rng.uniform(1.1, 1.4, count))
    across = outward(azimuths + math.pi / 2.0)
    return cards(material, -0.08 * along, along, across, _DARK_AT_THE_BASE)


def _tuft(rng: np.random.Generator, _: int) -> Prototype:
    return [[_clump(rng, materials.GRASS)]] * DETAILS


def _flower(rng: np.random.Generator, variant: int) -> Prototype:
    colour = materials.PETALS[variant % len(materials.PETALS)]
    heads = Material(colour, Pattern.FLOWER_HEADS, materials.GRASS.label, Habit.FLOWER)
    return [[_clump(rng, materials.GRASS), _clump(rng, heads)]] * DETAILS


_GROWERS: dict[Kind, Callable[[np.random.Generator, int], Prototype]] = {
    kinds.BROADLEAF: trees.broadleaf,
    kinds.CONIFER: trees.conifer,
    kinds.FRUIT_TREE: trees.fruit_tree,
    kinds.BUSH: trees.bush,
    kinds.HEDGE: trees.bush,
    kinds.SCRUB: _scrub,
    kinds.ROCK: partial(_stone, radius=kinds.ROCK.radius),
    kinds.BOULDER: partial(_stone, radius=kinds.BOULDER.radius),
    kinds.LOG: _log,
    kinds.FERN: _fern,
    kinds.TUFT: _tuft,
    kinds.FLOWER: _flower,
}
