"""Where the props of one kind stand in one tile: scattered at random, or planted in rows."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Settings, Unit
from trailbed.worlds import kinds
from trailbed.worlds.kinds import KINDS, VARIANTS, Kind, Scatter
from trailbed.worlds.noise_field import noise_field
from trailbed.worlds.surfaces import Surface
from trailbed.worlds.terrain import Terrain
from trailbed.worlds.trail import REACH, SPACING

TREE_SPACING, ROW_SPACING = 5.0, 5.5
"""m, in an orchard"""
_HECTARE = 10_000.0
_PATCHINESS = {70.0: 0.6, 19.0: 0.5}
_HEDGE_DEPTH = 2.5
"""m"""
_SHOULDER = 0.6
"""m beside the trail that is free of anything that would stop a vehicle"""
_STEEPEST_REST = 0.7
"""The slope off which loose objects roll."""
_MOVES = (1.0, 3.0)
"""m, the least and the most by which a loose object moves"""


class PropSettings(Settings):
    """Mean densities, chosen for open woodland. Each kind is denser in some places than others."""

    trees: Annotated[float, Unit("1/ha")] = Field(
        240.0, ge=0.0, le=2000.0, description="Density of trees."
    )
    conifer_share: float = Field(
        0.35, ge=0.0, le=1.0, description="Share of the trees that are conifers."
    )
    logs_per_tree: float = Field(0.15, ge=0.0, le=2.0, description="Fallen trees per standing one.")
    orchard_rows: int = Field(0, ge=0, le=12, description="Rows of fruit trees to each side.")
    bushes: Annotated[float, Unit("1/ha")] = Field(
        260.0, ge=0.0, le=3000.0, description="Density of bushes."
    )
    scrub: Annotated[float, Unit("1/ha")] = Field(
        0.0, ge=0.0, le=3000.0, description="Density of dry evergreen shrubs."
    )
    rocks: Annotated[float, Unit("1/ha")] = Field(
        200.0, ge=0.0, le=3000.0, description="Density of rocks."
    )
    boulders: Annotated[float, Unit("1/ha")] = Field(
        0.0, ge=0.0, le=500.0, description="Density of boulders."
    )
    ferns: Annotated[float, Unit("1/ha")] = Field(
        700.0, ge=0.0, le=10_000.0, description="Density of ferns."
    )
    grass_tufts: Annotated[float, Unit("1/m^2")] = Field(
        2.5, ge=0.0, le=10.0, description="Density of grass tufts at the trail's edge."
    )
    flowers: Annotated[float, Unit("1/m^2")] = Field(
        0.0, ge=0.0, le=10.0, description="Density of flowers at the trail's edge."
    )
    verge_width: Annotated[float, Unit("m")] = Field(
        4.5, ge=1.0, le=10.0, description="Width over which tufts and flowers thin out to none."
    )


class Planting:
    def __init__(self, settings: PropSettings, terrain: Terrain, seed: int, hedges: float) -> None:
        """`hedges` is in bushes per metre of each side of the trail."""
        self._terrain, self._seed, self._rows = terrain, seed, settings.orchard_rows
        self._half_width = terrain.trail_width / 2.0
        self._verge_width = min(settings.verge_width, REACH - self._half_width)
        self.densities = {
            kinds.BROADLEAF: settings.trees * (1.0 - settings.conifer_share) / _HECTARE,
            kinds.CONIFER: settings.trees * settings.conifer_share / _HECTARE,
            kinds.FRUIT_TREE: bool(self._rows) / (TREE_SPACING * ROW_SPACING),
            kinds.LOG: settings.trees * settings.logs_per_tree / _HECTARE,
            kinds.BUSH: settings.bushes / _HECTARE,
            kinds.HEDGE: hedges / _HEDGE_DEPTH,
            kinds.SCRUB: settings.scrub / _HECTARE,
            kinds.ROCK: settings.rocks / _HECTARE,
            kinds.BOULDER: settings.boulders / _HECTARE,
            kinds.FERN: settings.ferns / _HECTARE,
            kinds.TUFT: settings.grass_tufts,
            kinds.FLOWER: settings.flowers,
        }
        """1/m^2, where each kind grows"""
        self._patchiness = {
            kind: noise_field(random_stream(seed, "props", kind.name), _PATCHINESS)
            for kind in KINDS
        }

    def tile(self, kind: Kind, column: int, row: int, changed_share: float) -> Scatter:
        rng = random_stream(self._seed, "props", kind.name, column, row)
        corner = kind.tile * np.array([column, row])
        if kind is kinds.FRUIT_TREE:
            return self._in_rows(kind, corner, rng)
        props = self._scattered(kind, corner, rng)
        if kind in kinds.LOOSE and changed_share > 0.0:
            props = self._changed(kind, props, corner, changed_share, rng)
        if kind in kinds.LOOSE:
            props = props.select(self._slopes(props.positions) < _STEEPEST_REST)
        if kind in kinds.HERBS:
            is_buried = self._terrain.surfaces_at(props.positions[:, :2]) == Surface.SNOW.code
            props = props.select(~is_buried)
        return self._along_the_contours(props) if kind is kinds.LOG else props

    def _scattered(self, kind: Kind, corner: Floats, rng: np.random.Generator) -> Scatter:
        # One candidate in each cell of a grid keeps neighbours apart. About half of them grow.
        wanted = self.densities[kind] * kind.tile**2
        cells = math.ceil(math.sqrt(2.0 * wanted))
        count = cells * cells
        places = np.indices((cells, cells)).reshape(2, count).T + rng.uniform(0.1, 0.9, (count, 2))
        points = corner + places / cells * kind.tile
        heights, distances = self._terrain.at(points)
        smallest, largest = kind.sizes
        sizes = smallest * (largest / smallest) ** rng.random(count)
        candidates = Scatter(
            np.full(count, KINDS.index(kind)),
            rng.integers(VARIANTS, size=count),
            np.column_stack([points, heights]),
            rng.uniform(0.0, math.tau, count),
            sizes,
            rng.random((count, 2)),
            np.full((count, 2), (kind.radius, kind.height)),
        )
        chances = wanted / count * self._thriving(kind, points, distances - self._half_width, sizes)
        grows = (rng.random(count) < chances) & self._is_clear(kind, sizes, distances)
        return candidates.select(grows)

    def _thriving(self, kind: Kind, points: Floats, from_edge: Floats, sizes: Floats) -> Floats:
        """The density at each point, relative to the kind's."""
        if kind is kinds.HEDGE:
            return 1.0 * (from_edge < kind.clearance * sizes + _HEDGE_DEPTH)
        thriving = 1.0 + np.tanh(self._patchiness[kind].at(points))
        if kind in (kinds.TUFT, kinds.FLOWER):
            thriving *= 1.0 - from_edge / self._verge_width
        return thriving

    def _is_clear(self, kind: Kind, sizes: Floats, distances: Floats) -> Mask:
        needed = np.maximum(kind.clearance * sizes, kind.core * sizes + _SHOULDER * bool(kind.core))
        return distances - self._half_width > needed

    def _slopes(self, positions: Points) -> Floats:
        steps = positions[:, None, :2] + 0.5 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        east, west, north, south = self._terrain.at(steps.reshape(-1, 2))[0].reshape(-1, 4).T
        return np.hypot(east - west, north - south)

    def _changed(
        self, kind: Kind, props: Scatter, corner: Floats, share: float, rng: np.random.Generator
    ) -> Scatter:
        """Each prop's fate is drawn first. The `share` only decides whether it meets it."""
        count = len(props.sizes)
        is_changed, vanishes = rng.random(count) < share, rng.random(count) < 0.5
        turns = rng.uniform(0.0, math.tau, count)
        moves = rng.uniform(*_MOVES, (count, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
        points = props.positions[:, :2]
        # It stays in its tile, or `Props.within` would miss it.
        points = points + np.where((points + moves - corner) // kind.tile == 0, moves, -moves)
        heights, distances = self._terrain.at(points)
        vanishes |= ~self._is_clear(kind, props.sizes, distances)
        return props._replace(
            positions=np.where(is_changed[:, None], np.c_[points, heights], props.positions),
            headings=props.headings + is_changed * turns,
        ).select(~(is_changed & vanishes))

    def _along_the_contours(self, logs: Scatter) -> Scatter:
        """Props cannot tilt, so a log is turned to where both its ends lie on the ground."""
        turns = logs.headings[:, None] + np.linspace(0.0, math.pi, 8, endpoint=False)
        arms = logs.radii[:, None, None] * np.stack([np.cos(turns), np.sin(turns)], axis=-1)
        ends = logs.positions[:, None, :2] + np.stack([arms, -arms])
        heights = self._terrain.at(ends.reshape(-1, 2))[0].reshape(ends.shape[:-1])
        gaps = np.abs(heights - logs.positions[:, 2:]).max(axis=0)
        return logs._replace(headings=turns[np.arange(len(turns)), gaps.argmin(axis=1)])

    def _in_rows(self, kind: Kind, corner: Floats, rng: np.random.Generator) -> Scatter:
        """One tree over and over, each turned with the trail, so that every stretch looks alike."""
        line = self._terrain.centre_line
        offsets = self._half_width + kind.clearance + ROW_SPACING * np.arange(self._rows)
        near = line.samples_within(corner + kind.tile / 2.0, kind.tile + offsets[-1])
        near = near[near % round(TREE_SPACING / SPACING) == 0]
        samples, offsets = (each.ravel() for each in np.meshgrid(near, [*offsets, *-offsets]))
        headings = line.headings[samples]
        left = np.column_stack([-np.sin(headings), np.cos(headings)])
        points = line.points[samples] + offsets[:, None] * left
        # Rows end where they would run into those of another stretch.
        fits = line.distances(points) > np.abs(offsets) - 0.1
        fits &= np.all((points - corner) // kind.tile == 0, axis=1)
        points, count = points[fits], int(fits.sum())
        return Scatter(
            np.full(count, KINDS.index(kind)),
            np.zeros(count, int),
            np.column_stack([points, self._terrain.at(points)[0]]),
            headings[fits] + rng.normal(0.0, 0.05, count),
            rng.uniform(*kind.sizes, count),
            rng.uniform(0.48, 0.52, (count, 2)),
            np.full((count, 2), (kind.radius, kind.height)),
        )
