"""The likelihood field (Thrun, Burgard and Fox, 2005, section 6.4): how well points fit the grid.

Here and in the filter a planar pose is (x, y, yaw), and points are in the frame that it moves.
"""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.system.localization.mcl.grid import Grid
from trailbed.system.localization.mcl.tiles import SIDE

_MARGIN = 16
"""Cells, up to which distances are known."""
_CODES_PER_CELL, _FAR = 16, 255
_UNEXPLAINED = 0.1
"""The likelihood of a point far from all obstacles, where one on an obstacle has 1 more. Chosen."""
_CLOSE = 0.2
"""m. It is fixed, so that a fit means the same whatever the settings."""
_AROUND = np.linspace(0.0, 2.0 * math.pi, 12, endpoint=False)
_BESIDE = np.vstack(
    [np.zeros(3), 1.5 * np.column_stack([np.cos(_AROUND), np.sin(_AROUND), 0 * _AROUND])]
)
"""No shift, and then shifts in metres after which points meet obstacles only by chance."""


class LikelihoodField:
    def __init__(self, grid: Grid, deviation: float) -> None:
        """`deviation` is that of a point from the nearest occupied cell, in metres."""
        self._tiles, self._distances = grid.tiles, _distance_codes(grid)
        metres = np.arange(_FAR + 1) * grid.tiles.resolution / _CODES_PER_CELL
        metres[_FAR] = np.inf
        self._log_likelihoods = np.log(_UNEXPLAINED + np.exp(-0.5 * (metres / deviation) ** 2))
        self._closeness = np.exp(-0.5 * (metres / max(_CLOSE, grid.tiles.resolution)) ** 2)

    def log_likelihoods(self, poses: Floats, points: Points) -> Floats:
        """For each pose, the mean over the points."""
        return self._means(self._log_likelihoods, poses, points)

    def shares(self, poses: Floats, points: Points) -> Floats:
        """For each pose, the share of the points that lie close to obstacles."""
        return self._means(self._closeness, poses, points)

    def fit(self, pose: Floats, points: Points) -> float:
        """That share on a scale from 0, if it is no more than by chance, to 1."""
        if not len(points):
            return 0.0
        shares = self.shares(pose + _BESIDE, points)
        chance = shares[1:].mean()
        return max(float((shares[0] - chance) / max(1.0 - chance, 1e-3)), 0.0)

    def _means(self, by_code: Floats, poses: Floats, points: Points) -> Floats:
        tiles, means = self._tiles, np.empty(len(poses))
        places = poses[:, :2] / tiles.resolution - tiles.corner * SIDE
        placings = np.column_stack([places, np.cos(poses[:, 2]), np.sin(poses[:, 2])])
        in_cells = np.ascontiguousarray(points[:, :2] / tiles.resolution, np.float64)
        _look_up(tiles.directory, self._distances, by_code, placings, in_cells, means)
        return means


def _distance_codes(grid: Grid) -> NDArray[np.uint8]:
    """A layer with each cell's distance from the nearest occupied one."""
    codes = np.full(grid.occupied.shape, _FAR, np.uint8)
    padded, inner = slice(SIDE - _MARGIN, 2 * SIDE + _MARGIN), slice(_MARGIN, -_MARGIN)
    for tile in range(len(grid.tiles)):
        nine = grid.occupied[grid.tiles.neighbourhood(tile)].swapaxes(1, 2).reshape(3 * SIDE, -1)
        is_free = (~nine[padded, padded]).astype(np.uint8)
        cells = cv2.distanceTransform(is_free, cv2.DIST_L2, cv2.DIST_MASK_5)[inner, inner]
        codes[tile] = np.rint(np.minimum(cells, _FAR / _CODES_PER_CELL) * _CODES_PER_CELL)
    return codes


@kernel
def _look_up(
    directory: Ints, codes: Ints, by_code: Floats, placings: Floats, points: Floats, means: Floats
) -> None:
    """A placing is x, y and the yaw's cosine and sine. All count cells from the corner."""
    width, height = directory.shape[0] * SIDE, directory.shape[1] * SIDE
    for pose in range(placings.shape[0]):
        cosine, sine, total = placings[pose, 2], placings[pose, 3], 0.0
        for point in range(points.shape[0]):
            x = placings[pose, 0] + cosine * points[point, 0] - sine * points[point, 1]
            y = placings[pose, 1] + sine * points[point, 0] + cosine * points[point, 1]
            if 0.0 <= x < width and 0.0 <= y < height:
                i, j = int(x), int(y)
                total += by_code[codes[directory[i // SIDE, j // SIDE], i % SIDE, j % SIDE]]
            else:
                total += by_code[_FAR]
        means[pose] = total / points.shape[0]
