"""The occupancy grid (Thrun, Burgard and Fox, 2005, chapter 9), with the ground's height."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Points
from trailbed.system.localization.mcl.tiles import SIDE, Tiles

GROUND_SIDE = 16
"""Heights along a tile's side."""
_HIT, _MISS = 8, -1
"""Log odds in tenths. A miss says little, as a ray may pass over a cell or graze it. Chosen."""
_OCCUPIED = 12
"""Log odds in tenths, which one hit alone does not reach."""
_CLEARANCE = 1.5
"""Cells before its end, at which a ray stops clearing."""
_LEAST_HEIGHTS, _ROUGHEST = 2, 0.15
"""A cell's ground takes so many returns, whose deviation is at most so many metres."""
_HEIGHT_STEP = 1 / 128
"""m. Rounded heights compress well."""


class Grid(NamedTuple):
    tiles: Tiles
    occupied: NDArray[np.bool_]
    """A layer of `SIDE`."""
    heights: Floats
    """A layer of `GROUND_SIDE`, in metres. NaN where no ground was seen."""


class GridBuilder:
    def __init__(self, tiles: Tiles) -> None:
        self._tiles = tiles
        self._log_odds = np.zeros((len(tiles) + 1) * SIDE**2, np.int16)
        self._height_sums = np.zeros((3, (len(tiles) + 1) * GROUND_SIDE**2))
        """Of the heights' powers 0, 1 and 2."""

    def add(self, origins: Points, obstacles: Points, ground: Points) -> None:
        """One scan. `origins` are those of the obstacles' rays and then of the ground's."""
        passed = self._tiles.cells(*self._along_rays(origins, np.vstack([obstacles, ground])))
        hit, limit = self._tiles.cells(*obstacles.T[:2]), 30_000
        # Each cell changes once in a scan, and a hit overrules a miss.
        after_hit = np.minimum(self._log_odds[hit] + _HIT, limit)
        self._log_odds[passed] = np.maximum(self._log_odds[passed] + _MISS, -limit)
        self._log_odds[hit] = after_hit
        cells = self._tiles.cells(ground[:, 0], ground[:, 1], GROUND_SIDE)
        for power, sums in enumerate(self._height_sums):
            np.add.at(sums, cells, ground[:, 2] ** power)

    def grid(self) -> Grid:
        """Without the tiles that hold nothing. It raises `ValueError` if no cell is occupied."""
        occupied = (self._log_odds >= _OCCUPIED).reshape(-1, SIDE, SIDE)
        counts, sums, squares = self._height_sums.reshape(3, -1, GROUND_SIDE, GROUND_SIDE)
        means, mean_squares = sums / counts.clip(1), squares / counts.clip(1)
        is_ground = (counts >= _LEAST_HEIGHTS) & (mean_squares - means**2 <= _ROUGHEST**2)
        occupied[-1], is_ground[-1] = False, False
        if not occupied.any():
            raise ValueError("its lidar saw no obstacle twice")
        heights = np.where(is_ground, np.rint(means / _HEIGHT_STEP) * _HEIGHT_STEP, np.nan)
        kept = np.flatnonzero(occupied.any(axis=(1, 2)) | is_ground.any(axis=(1, 2)))
        tiles, layer = Tiles(self._tiles.keys[kept], self._tiles.resolution), np.append(kept, -1)
        return Grid(tiles, occupied[layer], heights[layer].astype(np.float32))

    def _along_rays(self, origins: Points, ends: Points) -> tuple[Floats, Floats]:
        """x and y, a cell apart."""
        (x, y), (dx, dy) = origins.T[:2], (ends - origins).T[:2]
        lengths = np.hypot(dx, dy) / self._tiles.resolution
        counts = (lengths - _CLEARANCE).clip(0).astype(np.int64)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        shares = steps / lengths.repeat(counts)
        return (
            x.repeat(counts) + shares * dx.repeat(counts),
            y.repeat(counts) + shares * dy.repeat(counts),
        )
