"""The unbounded terrain, evaluated on demand as cached tiles of a heightfield."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.worlds.routes.route import Route
from trailbed.worlds.seasons import Season
from trailbed.worlds.sites.dem import Dem
from trailbed.worlds.terrain.centre_line import CentreLine, TrailSamples, locate
from trailbed.worlds.terrain.relief import (
    Relief,
    ReliefSettings,
    build_relief,
    height_at,
    high_pass,
)
from trailbed.worlds.terrain.surface_map import (
    SurfaceMap,
    SurfacePatch,
    SurfaceSettings,
    build_surface_map,
    surface_at,
)

FINEST_CELL = 0.25  # m; each level of detail doubles it
_TILE_CELLS = 64  # along each side
_CACHED_TILES = 1024
_Samples: TypeAlias = tuple[Floats, NDArray[np.uint8], Floats]  # heights, surfaces, distances


class TerrainSettings(SurfaceSettings, ReliefSettings):
    """The terrain's shape and surface types."""


class Heightfield(NamedTuple):
    """A grid whose sample [row, column] lies at (west + column * cell, south + row * cell)."""

    west: float
    south: float
    cell: float
    heights: NDArray[np.float32]
    surfaces: NDArray[np.uint8]  # `Surface.code`
    trail_distances: NDArray[np.float32]  # m, up to `MAX_TRAIL_DISTANCE`


@kernel
def sample_heightfield(field: Heightfield, x: float, y: float) -> tuple[float, float, float, int]:
    """Return the bilinear height, its slopes in x and y, and the surface code. Edges clamp."""
    rows, columns = field.heights.shape
    across = min(max((x - field.west) / field.cell, 0.0), columns - 1.0)
    along = min(max((y - field.south) / field.cell, 0.0), rows - 1.0)
    column, row = min(math.floor(across), columns - 2), min(math.floor(along), rows - 2)
    u, v = across - column, along - row

    heights = field.heights
    south_west, south_east = float(heights[row, column]), float(heights[row, column + 1])
    north_west, north_east = float(heights[row + 1, column]), float(heights[row + 1, column + 1])
    south = south_west + u * (south_east - south_west)
    north = north_west + u * (north_east - north_west)
    rise_east = (1.0 - v) * (south_east - south_west) + v * (north_east - north_west)
    surface = field.surfaces[int(along + 0.5), int(across + 0.5)]
    height = south + v * (north - south)
    return height, rise_east / field.cell, (north - south) / field.cell, int(surface)


class Terrain:
    """The ground as a pure function of position, so any thread may build any tile first."""

    def __init__(
        self,
        settings: TerrainSettings,
        route: Route,
        seed: int,
        patches: Sequence[SurfacePatch] = (),
        season: Season = Season.SUMMER,
        dem: Dem | None = None,
    ) -> None:
        self.centre_line = line = CentreLine(route)
        self.trail_width, self._dem = settings.trail_width, dem
        relief = build_relief(settings, line.points[line.on_route], seed)
        self._relief = relief if dem is None else high_pass(relief, dem.cell_size)
        self._profile = self._dem_heights(line.points) + self._relief.hills.at(line.points)
        self._surfaces = build_surface_map(
            settings, self.trail_width, route, self._profile[line.on_route], seed, patches, season
        )
        self._cached_grid = lru_cache(_CACHED_TILES)(self.grid)

    def tile(self, column: int, row: int, level: int = 0) -> Heightfield:
        """Return a tile with cells of `FINEST_CELL * 2**level`. Neighbours share their edges."""
        cell = FINEST_CELL * 2**level
        size, shape = _TILE_CELLS * cell, (_TILE_CELLS + 1, _TILE_CELLS + 1)
        return self._cached_grid(column * size, row * size, cell, shape)

    def around(self, x: float, y: float, radius: float, level: int = 0) -> Heightfield:
        """Stitch together the tiles that lie within `radius` of a point along each axis."""
        cell = FINEST_CELL * 2**level
        size = _TILE_CELLS * cell
        columns = tiles_between(x - radius, x + radius, size)
        rows = tiles_between(y - radius, y + radius, size)
        shape = (len(rows) * _TILE_CELLS + 1, len(columns) * _TILE_CELLS + 1)
        layers: list[NDArray[Any]] = [np.empty(shape, kind) for kind in ("f4", "u1", "f4")]
        for i, row in enumerate(rows):
            for j, column in enumerate(columns):
                top, left = i * _TILE_CELLS, j * _TILE_CELLS
                for layer, values in zip(layers, self.tile(column, row, level)[3:], strict=True):
                    layer[top : top + _TILE_CELLS + 1, left : left + _TILE_CELLS + 1] = values
        return Heightfield(columns[0] * size, rows[0] * size, cell, *layers)

    def grid(self, west: float, south: float, cell: float, shape: tuple[int, int]) -> Heightfield:
        """Evaluate any grid of (rows, columns) samples, without caching."""
        rows, columns = np.indices(shape).reshape(2, -1)
        samples = self._evaluate(np.column_stack([west + columns * cell, south + rows * cell]))
        heights, surfaces, distances = (layer.reshape(shape) for layer in samples)
        layers = heights.astype(np.float32), surfaces.astype(np.uint8), distances.astype(np.float32)
        return Heightfield(float(west), float(south), float(cell), *layers)

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the heights of (N, 2) points, and their trail distances up to 12 m."""
        heights, _, distances = self._evaluate(points)
        return heights, distances

    def surfaces_at(self, points: Floats) -> NDArray[np.uint8]:
        """Return the `Surface.code` of the finest grid's sample nearest to each (N, 2) point."""
        samples = np.floor(np.asarray(points) / FINEST_CELL + 0.5).astype(np.int64)
        # Many pixels of an image fall on one sample of the grid.
        _, firsts, which = np.unique(samples @ [1 << 32, 1], return_index=True, return_inverse=True)
        return self._evaluate(samples[firsts] * FINEST_CELL)[1][which]

    def _evaluate(self, points: Floats) -> _Samples:
        out = np.empty(len(points)), np.empty(len(points), np.uint8), np.empty(len(points))
        if len(points):
            points = np.array(points, dtype=np.float64, order="C")
            trail = self.centre_line.near(points.min(axis=0), points.max(axis=0), self._profile)
            dem = self._dem_heights(points)
            _evaluate_all(self._relief, self._surfaces, trail, points, dem, out)
        return out

    def _dem_heights(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self._dem is None else self._dem.heights(points).copy()


def tiles_between(low: float, high: float, size: float) -> range:
    """Return the indices of the tiles of width `size` that an interval overlaps."""
    return range(math.floor(low / size), math.floor(high / size) + 1)


@kernel
def _evaluate_all(
    relief: Relief, cover: SurfaceMap, trail: TrailSamples, xy: Floats, dem: Floats, out: _Samples
) -> None:
    heights, surfaces, distances = out
    for i in range(len(xy)):
        point = locate(trail, xy[i, 0], xy[i, 1])
        heights[i], distances[i] = height_at(relief, trail, point, dem[i]), point.distance
        surfaces[i] = surface_at(cover, point)
