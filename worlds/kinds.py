"""The kinds of props, and a table of placed ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.worlds.meshes.shapes import Shape

VARIANTS = 4
"""Prototypes of each kind."""


class Kind(NamedTuple):
    """Lengths are in metres, for a prop of size 1. All are chosen."""

    name: str
    height: float
    radius: float
    """The horizontal extent."""
    clearance: float
    """Kept between its centre and the trail's edge. Crowns may overhang."""
    sizes: tuple[float, float]
    tile: float = 64.0
    """The side of the squares in which it is scattered."""
    flexibility: float = 0.0
    """In the wind: 0 is rigid, and 1 bends like grass."""
    core: float = 0.0
    """The radius of what would stop a vehicle."""
    shape: Shape | None = None
    """From a mesh file. The other kinds have theirs grown."""


BROADLEAF = Kind("broadleaf", 15.0, 6.0, 1.6, (0.65, 1.4), flexibility=0.15, core=0.28)
CONIFER = Kind("conifer", 18.0, 4.2, 3.3, (0.6, 1.35), flexibility=0.1, core=0.25)
BUSH = Kind("bush", 1.7, 1.3, 1.3, (0.5, 2.0), flexibility=0.4)
ROCK = Kind("rock", 0.38, 0.55, 0.7, (0.25, 1.8), core=0.45)
FERN = Kind("fern", 0.55, 0.75, 1.0, (0.6, 1.3), tile=32.0, flexibility=0.8)
TUFT = Kind("tuft", 0.36, 0.38, 0.3, (0.45, 1.5), tile=16.0, flexibility=1.0)
FRUIT_TREE = Kind("fruit tree", 4.2, 2.2, 2.4, (0.97, 1.03), flexibility=0.2, core=0.12)
HEDGE = Kind("hedge", 2.1, 1.15, 0.85, (0.7, 1.4), flexibility=0.4)
SCRUB = Kind("scrub", 0.8, 0.85, 1.0, (0.45, 1.7), flexibility=0.3)
FLOWER = Kind("flower", 0.6, 0.42, 0.8, (0.7, 1.3), tile=16.0, flexibility=1.0)
BOULDER = Kind("boulder", 1.1, 1.5, 1.9, (0.5, 1.7), core=1.2)
LOG = Kind("log", 0.42, 2.0, 2.4, (0.7, 1.4), core=0.24)

TREES = (BROADLEAF, CONIFER, FRUIT_TREE)
LOOSE = (BUSH, HEDGE, SCRUB, ROCK, BOULDER, LOG)
"""What may move or vanish between visits."""
HERBS = (FERN, TUFT, FLOWER)
KINDS = (*TREES, *LOOSE, *HERBS)


class Scatter(NamedTuple):
    """N props, each a prototype that is scaled, turned about the vertical and set on the ground."""

    kinds: Ints
    """Indices into `Props.kinds`, which starts with `KINDS`."""
    variants: Ints
    positions: Points
    headings: Floats
    sizes: Floats
    quirks: Floats
    """(N, 2), uniform from 0 to 1: they make copies of a prototype differ in tone and texture."""
    extents: Floats
    """(N, 2), the radius and the height of each one's kind"""

    @property
    def radii(self) -> Floats:
        return self.extents[:, 0] * self.sizes

    @property
    def heights(self) -> Floats:
        return self.extents[:, 1] * self.sizes

    def select(self, which: Mask | Ints) -> "Scatter":
        return Scatter._make(column[which] for column in self)


def joined(scatters: Iterable[Scatter]) -> Scatter:
    return Scatter(*map(np.concatenate, zip(_NO_PROPS, *scatters, strict=True)))


_NO_PROPS = Scatter(
    np.empty(0, int),
    np.empty(0, int),
    np.empty((0, 3)),
    np.empty(0),
    np.empty(0),
    *np.empty((2, 0, 2)),
)
