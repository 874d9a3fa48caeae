"""Each kind's prototype meshes at every level of detail, generated once from fixed seeds."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.randomness import random_stream
from trailbed.worlds import prop_kinds as kinds
from trailbed.worlds.materials import appearance
from trailbed.worlds.materials.appearance import Material, Seasonality
from trailbed.worlds.materials.textures import Pattern, alpha_mask
from trailbed.worlds.mesh_primitives import (
    GOLDEN_ANGLE,
    Prototype,
    Submesh,
    cards,
    cut_sphere,
    normalized,
    tube,
    unit_vectors,
)
from trailbed.worlds.prop_kinds import VARIANTS, PropKind
from trailbed.worlds.seasons import Season, in_season
from trailbed.worlds.vegetation import trees

LOD_COUNT = 3  # levels of detail
_HERB_SKY_VISIBILITY = (0.25, 1.0)  # at the base and at the tip


class FaceList(NamedTuple):
    """A prototype's N triangles and cards as unindexed faces, for ray casting and export."""

    corners: Floats  # (N, 3, 3); a card's are its base and the ends of its width and length
    is_card: Mask
    patterns: Ints
    labels: Ints
    colours: Floats  # (N, 3), linear RGB

    def coverage(self) -> Floats:
        """Return the opaque share of the parallelogram that each face's corners span."""
        shares = np.full(len(self.corners), 0.5)
        for pattern in np.unique(self.patterns[self.is_card]).tolist():
            shares[self.is_card & (self.patterns == pattern)] = alpha_mask(pattern).mean()
        return shares


def prototype(kind: PropKind, variant: int, season: Season = Season.SUMMER) -> Prototype:
    """Return a mesh that stands on the origin and just fits its kind's radius and height."""
    if kind.mesh is not None:
        return [kind.mesh.parts if variant == 0 else []] * LOD_COUNT
    return [
        [part._replace(material=in_season(part.material, season, variant)) for part in parts]
        for parts in _generate(kind, variant)
    ]


@cache
def model_faces(model: int, season: Season, lod: int, all_kinds: tuple[PropKind, ...]) -> FaceList:
    """Flatten one level of detail of the prototype that `Instances.models` numbers `model`."""
    kind, variant = divmod(model, VARIANTS)
    parts = prototype(all_kinds[kind], variant, season)[lod]
    owners = np.repeat(np.arange(len(parts)), [len(part.faces) for part in parts])
    return FaceList(
        np.concatenate([np.empty((0, 3, 3)), *(p.vertices[p.faces[:, :3]] for p in parts)]),
        np.array([part.is_cards for part in parts], bool)[owners],
        np.array([part.material.pattern for part in parts], int)[owners],
        np.array([part.material.label for part in parts], int)[owners],
        np.array([part.material.colour for part in parts]).reshape(-1, 3)[owners],
    )


@cache
def _generate(kind: PropKind, variant: int) -> Prototype:
    levels = _GENERATORS[kind](random_stream(0, "prototype", kind.name, variant), variant)
    vertices = np.concatenate([part.vertices for parts in levels for part in parts])
    widening = kind.radius / np.hypot(vertices[:, 0], vertices[:, 1]).max()
    scale = np.array([widening, widening, kind.height / vertices[:, 2].max()])
    return [[_scaled(part, scale) for part in parts] for parts in levels]


def _scaled(part: Submesh, scale: Floats) -> Submesh:
    return part._replace(vertices=part.vertices * scale, normals=normalized(part.normals / scale))


def _rock(rng: Generator, _: int, radius: float) -> Prototype:
    cuts = normalized(rng.normal(0.0, 1.0, (22, 3))) * rng.uniform(0.55, 0.9, (22, 1))
    return [[cut_sphere(appearance.STONE, cuts, splits, radius)] for splits in (2, 1, 0)]


def _log(rng: Generator, variant: int) -> Prototype:
    """Generate a log along x, slightly sunk into the ground, with blunt broken ends."""
    wood = (appearance.PALE_BARK, appearance.ROUGH_BARK, appearance.DEAD_WOOD)[min(variant, 2)]
    along = np.array([-2.0, -1.95, -0.6, 0.7, 1.9, 2.0])
    spine = np.column_stack([along, 0.05 * np.sin(along + rng.uniform(0, 6)), np.full(6, 0.17)])
    radii = np.array([0.005, 0.25, 0.22, 0.21, 0.18, 0.005])
    return [[tube(wood, spine, radii, sides)] for sides in (9, 6, 4)]


def _scrub(rng: Generator, variant: int) -> Prototype:
    leaves = appearance.LEAVES._replace(colour=appearance.SAGE, seasonality=Seasonality.CONSTANT)
    return trees.bush(rng, variant, leaves)


def _fern(rng: Generator, _: int) -> Prototype:
    count = 9
    azimuths, elevations = GOLDEN_ANGLE * np.arange(count), np.linspace(0.35, 1.0, count)
    along = unit_vectors(azimuths, elevations) * rng.uniform(0.7, 1.0, (count, 1))
    across = 0.38 * unit_vectors(azimuths + math.pi / 2.0, rng.normal(0.0, 0.4, count))
    fronds = cards(appearance.FRONDS, np.zeros((count, 3)), along, across, _HERB_SKY_VISIBILITY)
    return [[fronds]] * LOD_COUNT


def _clump(rng: Generator, material: Material, count: int = 3) -> Submesh:
    azimuths = math.tau * np.arange(count) / count + rng.normal(0.0, 0.2, count)
    along = unit_vectors(azimuths, rng.uniform(1.1, 1.4, count))
    across = unit_vectors(azimuths + math.pi / 2.0)
    return cards(material, -0.08 * along, along, across, _HERB_SKY_VISIBILITY)


def _tuft(rng: Generator, _: int) -> Prototype:
    return [[_clump(rng, appearance.GRASS)]] * LOD_COUNT


def _flower(rng: Generator, variant: int) -> Prototype:
    colour = appearance.PETALS[variant % len(appearance.PETALS)]
    heads = Material(colour, Pattern.FLOWER_HEADS, appearance.GRASS.label, Seasonality.FLOWER)
    return [[_clump(rng, appearance.GRASS), _clump(rng, heads)]] * LOD_COUNT


_GENERATORS: dict[PropKind, Callable[[Generator, int], Prototype]] = {
    kinds.BROADLEAF: trees.broadleaf,
    kinds.CONIFER: trees.conifer,
    kinds.FRUIT_TREE: trees.fruit_tree,
    kinds.BUSH: trees.bush,
    kinds.HEDGE: trees.bush,
    kinds.SCRUB: _scrub,
    kinds.ROCK: partial(_rock, radius=kinds.ROCK.radius),
    kinds.BOULDER: partial(_rock, radius=kinds.BOULDER.radius),
    kinds.LOG: _log,
    kinds.FERN: _fern,
    kinds.TUFT: _tuft,
    kinds.FLOWER: _flower,
}
