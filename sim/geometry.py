"""A world's props as plain faces, for what needs their shapes but not their shading."""

from functools import cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.worlds.kinds import KINDS, VARIANTS, Kind, Scatter
from trailbed.worlds.parts import Part
from trailbed.worlds.prototypes import prototype
from trailbed.worlds.textures import Pattern, texture
from trailbed.worlds.visit import Season


class Faces(NamedTuple):
    """N triangles and cards. A card is a parallelogram with the holes of its pattern."""

    corners: Floats
    """(N, 3, 3). A card's are its base, the end of its width and the end of its length."""
    is_card: Mask
    patterns: Ints
    labels: Ints
    colours: Floats
    """(N, 3), linear RGB"""


def models_of(props: Scatter) -> Ints:
    """A number for each prop, which those of one shape share."""
    return props.kinds * VARIANTS + props.variants


@cache
def model_faces(model: int, season: Season, kinds: tuple[Kind, ...] = KINDS) -> list[Faces]:
    """At each level of detail, the finest first, for a prop of size 1 on the origin."""
    kind, variant = divmod(model, VARIANTS)
    return [_faces(parts) for parts in prototype(kinds[kind], variant, season)]


@cache
def solid_texels(pattern: int) -> Mask:
    """Where a card is there. Rows run along its length."""
    return np.isfinite(texture(Pattern(pattern)))


def _faces(parts: list[Part]) -> Faces:
    owners = np.repeat(np.arange(len(parts)), [len(part.faces) for part in parts])
    return Faces(
        np.concatenate([np.empty((0, 3, 3)), *(p.vertices[p.faces[:, :3]] for p in parts)]),
        np.array([part.faces.shape[1] == 4 for part in parts], bool)[owners],
        np.array([part.material.pattern for part in parts], int)[owners],
        np.array([part.material.label for part in parts], int)[owners],
        np.array([part.material.colour for part in parts]).reshape(-1, 3)[owners],
    )
