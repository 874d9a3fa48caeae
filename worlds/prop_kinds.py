"""The kinds of props, with their dimensions, and the table of their instances."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.worlds.structures.mesh_import import ImportedMesh

VARIANTS = 4  # prototypes of each kind


class PropKind(NamedTuple):
    """A kind of prop. Lengths are in metres at a scale of 1, and all are chosen."""

    name: str  # seeds its random streams
    height: float
    radius: float  # of its horizontal extent
    clearance: float  # from its centre to the trail's edge; crowns may overhang
    scale_range: tuple[float, float]
    tile: float = 64.0  # side of the squares in which it is scattered
    flexibility: float = 0.0  # in the wind: 0 is rigid, and 1 bends like grass
    collision_radius: float = 0.0
    mesh: ImportedMesh | None = None  # None for a procedural kind


BROADLEAF = PropKind(
    "broadleaf", 15.0, 6.0, 1.6, (0.65, 1.4), flexibility=0.15, collision_radius=0.28
)
CONIFER = PropKind("conifer", 18.0, 4.2, 3.3, (0.6, 1.35), flexibility=0.1, collision_radius=0.25)
FRUIT_TREE = PropKind(
    "fruit tree", 4.2, 2.2, 2.4, (0.97, 1.03), flexibility=0.2, collision_radius=0.12
)
BUSH = PropKind("bush", 1.7, 1.3, 1.3, (0.5, 2.0), flexibility=0.4)
HEDGE = PropKind("hedge", 2.1, 1.15, 0.85, (0.7, 1.4), flexibility=0.4)
SCRUB = PropKind("scrub", 0.8, 0.85, 1.0, (0.45, 1.7), flexibility=0.3)
ROCK = PropKind("rock", 0.38, 0.55, 0.7, (0.25, 1.8), collision_radius=0.45)
BOULDER = PropKind("boulder", 1.1, 1.5, 1.9, (0.5, 1.7), collision_radius=1.2)
LOG = PropKind("log", 0.42, 2.0, 2.4, (0.7, 1.4), collision_radius=0.24)
FERN = PropKind("fern", 0.55, 0.75, 1.0, (0.6, 1.3), tile=32.0, flexibility=0.8)
TUFT = PropKind("tuft", 0.36, 0.38, 0.3, (0.45, 1.5), tile=16.0, flexibility=1.0)
FLOWER = PropKind("flower", 0.6, 0.42, 0.8, (0.7, 1.3), tile=16.0, flexibility=1.0)

TREES = (BROADLEAF, CONIFER, FRUIT_TREE)
LOOSE = (BUSH, HEDGE, SCRUB, ROCK, BOULDER, LOG)  # these may move or vanish between visits
HERBS = (FERN, TUFT, FLOWER)
KINDS = (*TREES, *LOOSE, *HERBS)


class Instances(NamedTuple):
    """N props, each a prototype that is scaled, rotated about z and set on the ground."""

    kinds: Ints  # indices into `Props.kinds`, which starts with `KINDS`
    variants: Ints
    positions: Points
    headings: Floats
    sizes: Floats  # scale factors
    randoms: Floats  # (N, 2), uniform from 0 to 1, which vary the tone and the texture's offset
    extents: Floats  # (N, 2), the radius and height of each one's kind

    @property
    def radii(self) -> Floats:
        return self.extents[:, 0] * self.sizes

    @property
    def heights(self) -> Floats:
        return self.extents[:, 1] * self.sizes

    @property
    def models(self) -> Ints:
        """Number the prototypes, so that the instances of one share a number."""
        return self.kinds * VARIANTS + self.variants

    def select(self, which: Mask | Ints) -> "Instances":
        return Instances._make(column[which] for column in self)


def concatenate_instances(tables: Iterable[Instances]) -> Instances:
    return Instances(*map(np.concatenate, zip(_EMPTY, *tables, strict=True)))


_EMPTY = Instances._make(
    [*np.empty((2, 0), int), np.empty((0, 3)), *np.empty((2, 0)), *np.empty((2, 0, 2))]
)
