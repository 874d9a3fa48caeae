"""Endless land with a trail cut into it, made tile by tile as it is needed."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.worlds.cover import Cover, CoverSettings, SurfacePatch, cover_of, surface_at
from trailbed.worlds.ground import Ground
from trailbed.worlds.relief import Relief, ReliefSettings, finer_than, height_at, relief_of
from trailbed.worlds.route import Route
from trailbed.worlds.sites.land import Land
from trailbed.worlds.trail import CentreLine, Stretch, locate
from trailbed.worlds.visit import Season

FINEST_CELL = 0.25
"""m"""
TILE_CELLS = 64
_TILES_KEPT = 1024


class TerrainSettings(CoverSettings, ReliefSettings):
    """The shape of the ground, and what covers it."""


class Terrain:
    """The ground is a function of place alone: any tile can be made first, on any thread."""

    def __init__(
        self,
        settings: TerrainSettings,
        route: Route,
        seed: int,
        patches: Sequence[SurfacePatch] = (),
        season: Season = Season.SUMMER,
        land: Land | None = None,
    ) -> None:
        self.centre_line = line = CentreLine(route)
        self.trail_width = settings.trail_width
        self._relief = relief_of(settings, line.points[line.on_route], seed)
        if land is not None:
            self._relief = finer_than(self._relief, land.cell_size)
        self._land = land
        self._levels = self._land_at(line.points) + self._relief.hills.at(line.points)
        self._cover = cover_of(
            settings, self.trail_width, route, self._levels[line.on_route], seed, patches, season
        )
        self._cached_tile = lru_cache(_TILES_KEPT)(self._make_tile)

    def tile(self, column: int, row: int, level: int = 0) -> Ground:
        """`TILE_CELLS` cells a side, each `FINEST_CELL * 2**level` wide. Neighbours share edges."""
        return self._cached_tile(column, row, level)

    def around(self, x: float, y: float, radius: float, level: int = 0) -> Ground:
        """The tiles that lie within `radius` of a point along either axis, as one grid."""
        cell = FINEST_CELL * 2**level
        size = TILE_CELLS * cell
        columns = range(math.floor((x - radius) / size), math.floor((x + radius) / size) + 1)
        rows = range(math.floor((y - radius) / size), math.floor((y + radius) / size) + 1)
        shape = (len(rows) * TILE_CELLS + 1, len(columns) * TILE_CELLS + 1)
        ground = _blank(columns[0] * size, rows[0] * size, cell, shape)
        for i, row in enumerate(rows):
            for j, column in enumerate(columns):
                tile, top, left = self.tile(column, row, level), i * TILE_CELLS, j * TILE_CELLS
                window = np.s_[top : top + TILE_CELLS + 1, left : left + TILE_CELLS + 1]
                ground.heights[window] = tile.heights
                ground.surfaces[window] = tile.surfaces
                ground.trail_distances[window] = tile.trail_distances
        return ground

    def grid(self, west: float, south: float, cell: float, shape: tuple[int, int]) -> Ground:
        """Any grid of (rows, columns) samples."""
        rows, columns = np.indices(shape).reshape(2, -1)
        points = np.column_stack([west + columns * cell, south + rows * cell])
        ground = _blank(west, south, cell, shape)
        heights, distances, surfaces = self._probe(points)
        ground.heights[:], ground.surfaces[:] = heights.reshape(shape), surfaces.reshape(shape)
        ground.trail_distances[:] = distances.reshape(shape)
        return ground

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The heights of (N, 2) points, and their distances from the trail up to `trail.REACH`."""
        return self._probe(points)[:2]

    def surfaces_at(self, points: Floats) -> NDArray[np.uint8]:
        """The `Surface.code` that a wheel would meet at each of (N, 2) points."""
        samples = np.floor(np.asarray(points) / FINEST_CELL + 0.5).astype(np.int64)
        # Many pixels of an image fall on one sample of the grid.
        _, firsts, which = np.unique(samples @ [1 << 32, 1], return_index=True, return_inverse=True)
        return self._probe(samples[firsts] * FINEST_CELL)[2][which]

    def _probe(self, points: Floats) -> tuple[Floats, Floats, NDArray[np.uint8]]:
        found = np.empty(len(points)), np.empty(len(points)), np.empty(len(points), np.uint8)
        if len(points):
            points = np.array(points, dtype=np.float64, order="C")
            trail = self.centre_line.near(points.min(axis=0), points.max(axis=0), self._levels)
            _probe_all(self._relief, self._cover, trail, points, self._land_at(points), found)
        return found

    def _land_at(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self._land is None else self._land.heights(points).copy()

    def _make_tile(self, column: int, row: int, level: int) -> Ground:
        cell = FINEST_CELL * 2**level
        size = TILE_CELLS * cell
        return self.grid(column * size, row * size, cell, (TILE_CELLS + 1, TILE_CELLS + 1))


def _blank(west: float, south: float, cell: float, shape: tuple[int, int]) -> Ground:
    heights, distances = np.empty(shape, np.float32), np.empty(shape, np.float32)
    surfaces = np.empty(shape, np.uint8)
    return Ground(float(west), float(south), float(cell), heights, surfaces, distances)


@kernel
def _probe_all(
    relief: Relief,
    cover: Cover,
    trail: Stretch,
    points: Floats,
    land: Floats,
    found: tuple[Floats, Floats, NDArray[np.uint8]],
) -> None:
    heights, distances, surfaces = found
    for i in range(len(points)):
        place = locate(trail, points[i, 0], points[i, 1])
        heights[i], distances[i] = height_at(relief, trail, place, land[i]), place.distance
        surfaces[i] = surface_at(cover, place)
