"""The tiled 2D occupancy grid (Thrun, Burgard and Fox, 2005, chapter 9), with ground heights."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points

TILE_SIDE = 64  # occupancy cells along a tile's side
HEIGHT_SIDE = 16  # ground heights along a tile's side
_MAX_TILES_ACROSS = 4096  # holds the directory to 67 MB, and allows 52 km at 0.2 m
_HIT = 8  # log odds in tenths (chosen)
_MISS = -1  # small, since a ray may pass over a cell or graze it (chosen)
_OCCUPIED = 12  # one hit alone does not reach it
_LOG_ODDS_LIMIT = 30_000  # fits 16 bits
_CLEARANCE = 1.5  # cells before its end, at which a ray stops clearing
_MIN_GROUND_RETURNS = 2  # that give a cell a height
_MAX_HEIGHT_SIGMA = 0.15  # m, of those returns
_HEIGHT_STEP = 1 / 128  # m; rounded heights compress well


class TileIndex:
    """Indexes square tiles, which cover only the land beside the route.

    A layer is an array (tiles + 1, side, side), x before y. Its last tile stands for all others.
    """

    def __init__(self, keys: Ints, resolution: float) -> None:
        """`keys` (T, 2) count tiles east and north of the origin. Too wide is a `ValueError`."""
        self.keys, self.resolution = keys.astype(np.int64), resolution
        self.size = TILE_SIDE * resolution
        # A border of blanks gives every tile eight neighbours, and catches what lies outside.
        self.corner = self.keys.min(axis=0) - 1
        shape = self.keys.max(axis=0) + 2 - self.corner
        if shape.max() > _MAX_TILES_ACROSS:
            raise ValueError(f"it is more than {_MAX_TILES_ACROSS * self.size / 1e3:.0f} km across")
        self.directory = np.full(shape, len(keys), np.int32)
        self.directory[*(self.keys - self.corner).T] = np.arange(len(keys))

    @classmethod
    def around(cls, positions: Floats, reach: float, resolution: float) -> "TileIndex":
        """Cover the land within `reach` metres of the positions."""
        size = TILE_SIDE * resolution
        visited = np.unique(np.floor(positions[:, :2] / size).astype(np.int64), axis=0)
        count = math.ceil(reach / size)
        steps = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1).T
        return cls(np.unique((visited[:, None] + steps).reshape(-1, 2), axis=0), resolution)

    def __len__(self) -> int:
        return len(self.keys)

    def cells(self, x: Floats, y: Floats, side: int = TILE_SIDE) -> Ints:
        """Return flat indices into a layer whose tiles have that side, a power of two."""
        shift, (width, height) = side.bit_length() - 1, self.directory.shape
        i = ((x / self.size - self.corner[0]).clip(0, width - 1) * side).astype(np.int64)
        j = ((y / self.size - self.corner[1]).clip(0, height - 1) * side).astype(np.int64)
        tiles = self.directory.take((i >> shift) * height + (j >> shift)).astype(np.int64)
        return (tiles * side + (i & (side - 1))) * side + (j & (side - 1))

    def neighbourhood(self, tile: int) -> Ints:
        """Return the (3, 3) tiles centred on that one."""
        i, j = self.keys[tile] - self.corner
        return self.directory[i - 1 : i + 2, j - 1 : j + 2]


class OccupancyGrid(NamedTuple):
    tiles: TileIndex
    occupied: Mask  # a layer of `TILE_SIDE`
    heights: Floats  # a layer of `HEIGHT_SIDE`, in metres; NaN where no ground was seen


class GridAccumulator:
    """Sums the log odds and the ground heights of scans with known poses."""

    def __init__(self, tiles: TileIndex) -> None:
        self._tiles = tiles
        self._log_odds = np.zeros((len(tiles) + 1) * TILE_SIDE**2, np.int16)
        self._height_moments = np.zeros((3, (len(tiles) + 1) * HEIGHT_SIDE**2))  # orders 0 to 2

    def add(self, origins: Points, obstacles: Points, ground: Points) -> None:
        """Insert one scan. `origins` are those of the obstacles' rays and then of the ground's."""
        passed = self._tiles.cells(*self._along_rays(origins, np.vstack([obstacles, ground])))
        hit = self._tiles.cells(*obstacles.T[:2])
        # Each cell changes once in a scan, and a hit overrules a miss.
        after_hit = np.minimum(self._log_odds[hit] + _HIT, _LOG_ODDS_LIMIT)
        self._log_odds[passed] = np.maximum(self._log_odds[passed] + _MISS, -_LOG_ODDS_LIMIT)
        self._log_odds[hit] = after_hit
        cells = self._tiles.cells(ground[:, 0], ground[:, 1], HEIGHT_SIDE)
        for power, sums in enumerate(self._height_moments):
            np.add.at(sums, cells, ground[:, 2] ** power)

    def grid(self) -> OccupancyGrid:
        """Threshold the sums and drop empty tiles. Raise `ValueError` if no cell is occupied."""
        occupied = (self._log_odds >= _OCCUPIED).reshape(-1, TILE_SIDE, TILE_SIDE)
        counts, sums, squares = self._height_moments.reshape(3, -1, HEIGHT_SIDE, HEIGHT_SIDE)
        means = sums / counts.clip(1)
        variances = squares / counts.clip(1) - means**2
        is_ground = (counts >= _MIN_GROUND_RETURNS) & (variances <= _MAX_HEIGHT_SIGMA**2)
        occupied[-1], is_ground[-1] = False, False
        if not occupied.any():
            raise ValueError("its lidar saw no obstacle twice")
        heights = np.where(is_ground, np.rint(means / _HEIGHT_STEP) * _HEIGHT_STEP, np.nan)
        kept = np.flatnonzero(occupied.any(axis=(1, 2)) | is_ground.any(axis=(1, 2)))
        tiles, layer = TileIndex(self._tiles.keys[kept], self._tiles.resolution), [*kept, -1]
        return OccupancyGrid(tiles, occupied[layer], heights[layer].astype(np.float32))

    def _along_rays(self, origins: Points, ends: Points) -> tuple[Floats, Floats]:
        """Sample x and y along the rays, a cell apart."""
        (x, y), (dx, dy) = origins.T[:2], (ends - origins).T[:2]
        lengths = np.hypot(dx, dy) / self._tiles.resolution
        counts = (lengths - _CLEARANCE).clip(0).astype(np.int64)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        shares = steps / lengths.repeat(counts)
        return (
            x.repeat(counts) + shares * dx.repeat(counts),
            y.repeat(counts) + shares * dy.repeat(counts),
        )
