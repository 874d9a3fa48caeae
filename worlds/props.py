"""The trees, bushes, rocks and herbs of a world. `prototypes` gives them their shapes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.worlds.kinds import (
    BROADLEAF,
    CONIFER,
    KINDS,
    LOG,
    LOOSE,
    TREES,
    Kind,
    Scatter,
    joined,
)
from trailbed.worlds.meshes.placed import PlacedProps
from trailbed.worlds.meshes.posts import POST_RADIUS
from trailbed.worlds.planting import Planting, PropSettings
from trailbed.worlds.seasons import SEASON_LOOKS
from trailbed.worlds.terrain import Terrain
from trailbed.worlds.visit import Visit

LARGEST_OBSTACLE = 3.0
"""m, in radius"""
_TILES_KEPT = 4096
LOWEST_OBSTACLE = 0.25
"""m. A wheel rolls over what is lower."""
_LOG_PIECES = np.linspace(-0.9, 0.9, 9)
"""Where the cylinders that stand for a log are, in half lengths from its middle."""
_CROWN_HEIGHT = 0.62
"""Of a crown's centre, as a share of the tree's height."""
_CROWN_RADIUS = 0.66
"""As a share of the tree's radius, which only its furthest twigs reach. Measured on renderings."""
_NEEDLE_SHADE = 0.6
_CANOPY_REACH = 32.0
"""m. A crown further away hides too little of the sky to count."""


class Obstacles(NamedTuple):
    """N upright cylinders."""

    centres: Points
    """(N, 3), of their bases on the ground"""
    radii: Floats
    heights: Floats


class Props:
    """Props are a function of place alone: any tile can be made first, on any thread."""

    def __init__(
        self,
        settings: PropSettings,
        terrain: Terrain,
        seed: int,
        visit: Visit,
        hedges: float,
        placed: PlacedProps,
    ) -> None:
        self._planting = Planting(settings, terrain, seed, hedges)
        self._placed, self._changed_share = placed, visit.changed_objects
        self.season, self.densities = visit.season, self._planting.densities
        self.placed_kinds = placed.kinds
        self.kinds = (*KINDS, *placed.kinds)
        leaf_shade = SEASON_LOOKS[visit.season].leaf_shade
        self._shades = np.array([_NEEDLE_SHADE if k is CONIFER else leaf_shade for k in KINDS])
        self._tile = lru_cache(_TILES_KEPT)(self._make_tile)

    @property
    def tree_cover(self) -> float:
        """The share of the ground away from the trail that lies under a crown, on average."""
        return 1.0 - math.exp(-self._crowns(BROADLEAF) - self._crowns(CONIFER))

    @property
    def canopy_cover(self) -> float:
        """Like `tree_cover`, but a broadleaf counts for less the fewer leaves it has."""
        in_leaf = self._shades[KINDS.index(BROADLEAF)] / _NEEDLE_SHADE
        return 1.0 - math.exp(-in_leaf * self._crowns(BROADLEAF) - self._crowns(CONIFER))

    def within(
        self,
        west: float,
        south: float,
        east: float,
        north: float,
        kinds: Sequence[Kind] | None = None,
    ) -> Scatter:
        """The props that stand in a rectangle: by default all but the herbs."""
        kinds = (*TREES, *LOOSE, *self.placed_kinds) if kinds is None else kinds
        tiles = [
            self._tile(kind, column, row)
            for kind in kinds
            if kind.shape is None and self.densities[kind] > 0.0
            for row in range(math.floor(south / kind.tile), math.floor(north / kind.tile) + 1)
            for column in range(math.floor(west / kind.tile), math.floor(east / kind.tile) + 1)
        ]
        if numbers := [self.kinds.index(kind) for kind in kinds if kind.shape is not None]:
            tiles.append(self._placed.scatter.select(np.isin(self._placed.scatter.kinds, numbers)))
        props = joined(tiles)
        x, y, _ = props.positions.T
        return props.select((x >= west) & (x < east) & (y >= south) & (y < north))

    def obstacles(self, west: float, south: float, east: float, north: float) -> Obstacles:
        """The trunks, large rocks and logs whose middles are in a rectangle.

        A log is a row of cylinders, and a mesh prop is many thin ones.
        """
        props = self.within(west, south, east, north, [kind for kind in KINDS if kind.core])
        props = props.select(props.heights > LOWEST_OBSTACLE)
        is_log = props.kinds == KINDS.index(LOG)
        logs = props.select(is_log)
        arms = logs.radii * [np.cos(logs.headings), np.sin(logs.headings), 0.0 * logs.headings]
        pieces = [logs._replace(positions=logs.positions + at * arms.T) for at in _LOG_PIECES]
        props = joined([props.select(~is_log), *pieces])
        cores = np.array([kind.core for kind in KINDS])[props.kinds] * props.sizes
        x, y, _, heights = self._placed.posts.T
        is_within = (x >= west) & (x < east) & (y >= south) & (y < north)
        posts = self._placed.posts[is_within & (heights > LOWEST_OBSTACLE)]
        return Obstacles(
            np.concatenate([props.positions, posts[:, :3]]),
            np.concatenate([cores, np.full(len(posts), POST_RADIUS)]),
            np.concatenate([props.heights, posts[:, 3]]),
        )

    def canopy_at(self, points: Floats) -> Floats:
        """The share of the sky that crowns hide above each of (N, 2) points.

        Each crown is a ball that lets some light through. Directions count by their height, as
        they do for the light on level ground.
        """
        hidden, squares = np.empty(len(points)), np.floor(points[:, :2] / _CANOPY_REACH)
        for square in np.unique(squares, axis=0):
            here = np.all(squares == square, axis=1)
            west, south, east, north = _CANOPY_REACH * np.r_[square - 1.0, square + 2.0]
            trees = self.within(west, south, east, north, TREES)
            rises = _CROWN_HEIGHT * trees.heights
            squared = np.sum((points[here, None, :2] - trees.positions[:, :2]) ** 2, axis=-1)
            views = (_CROWN_RADIUS * trees.radii) ** 2 * rises / (squared + rises**2) ** 1.5
            shares = self._shades[trees.kinds] * views * (squared < _CANOPY_REACH**2)
            hidden[here] = 1.0 - np.prod(1.0 - shares, axis=1)
        return hidden

    def _make_tile(self, kind: Kind, column: int, row: int) -> Scatter:
        props = self._planting.tile(kind, column, row, self._changed_share)
        if self.placed_kinds:
            props = props.select(~self._placed.cover(props.positions[:, :2]))
        return props

    def _crowns(self, kind: Kind) -> float:
        return self.densities[kind] * math.pi * (_CROWN_RADIUS * kind.radius) ** 2
