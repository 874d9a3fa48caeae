"""Square tiles that cover only the land beside the route."""

import math

import numpy as np

from trailbed.core.arrays import Floats, Ints

SIDE = 64
"""Cells of the occupancy grid along a tile's side."""
_MOST_ACROSS = 4096
"""Tiles. It holds the directory to 67 MB, and allows 52 km at 0.2 m."""


class Tiles:
    """Finds a point's cell in a layer, which is an array (tiles + 1, side, side), x before y.

    The last tile of a layer stands for all the land that has none.
    """

    def __init__(self, keys: Ints, resolution: float) -> None:
        """`keys` (T, 2) count tiles east and north of the origin. It may raise `ValueError`."""
        self.keys, self.resolution, self.size = keys.astype(np.int64), resolution, SIDE * resolution
        # A border of blanks gives every tile eight neighbours, and catches what lies outside.
        self.corner = self.keys.min(axis=0) - 1
        shape = self.keys.max(axis=0) + 2 - self.corner
        if shape.max() > _MOST_ACROSS:
            raise ValueError(f"it is more than {_MOST_ACROSS * self.size / 1e3:.0f} km across")
        self.directory = np.full(shape, len(keys), np.int32)
        self.directory[*(self.keys - self.corner).T] = np.arange(len(keys))

    @classmethod
    def around(cls, positions: Floats, reach: float, resolution: float) -> "Tiles":
        size = SIDE * resolution
        visited = np.unique(np.floor(positions[:, :2] / size).astype(np.int64), axis=0)
        count = math.ceil(reach / size)
        steps = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1).T
        return cls(np.unique((visited[:, None] + steps).reshape(-1, 2), axis=0), resolution)

    def __len__(self) -> int:
        return len(self.keys)

    def cells(self, x: Floats, y: Floats, side: int = SIDE) -> Ints:
        """Flat indices into a layer whose tiles have that side, which is a power of two."""
        shift, (width, height) = side.bit_length() - 1, self.directory.shape
        i = ((x / self.size - self.corner[0]).clip(0, width - 1) * side).astype(np.int64)
        j = ((y / self.size - self.corner[1]).clip(0, height - 1) * side).astype(np.int64)
        tiles = self.directory.take((i >> shift) * height + (j >> shift)).astype(np.int64)
        return (tiles * side + (i & (side - 1))) * side + (j & (side - 1))

    def neighbourhood(self, tile: int) -> Ints:
        """(3, 3) tiles, with that one in the middle."""
        i, j = self.keys[tile] - self.corner
        return self.directory[i - 1 : i + 2, j - 1 : j + 2]
