"""Scan-to-map models: a likelihood field for x, y and yaw, and a ground fit for z, roll and pitch.

A planar pose is (x, y, yaw). Points are in the level frame that it moves into the map.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.system.localization.mcl.occupancy_grid import HEIGHT_SIDE, TILE_SIDE, OccupancyGrid

_MAX_DISTANCE = 16  # cells, up to which the distance transform is computed
_CODES_PER_CELL = 16  # a distance is coded in one byte
_FAR = 255  # the code of all larger distances
_OUTLIER_LIKELIHOOD = 0.1  # far from all obstacles; a point on one has 1 more (chosen)
_INLIER_SIGMA = 0.2  # m; fixed, so that a score means the same whatever the settings
_CIRCLE = np.linspace(0.0, 2.0 * math.pi, 12, endpoint=False)
# Shifts in metres, after which points meet obstacles only by chance.
_CHANCE_SHIFTS = 1.5 * np.column_stack([np.cos(_CIRCLE), np.sin(_CIRCLE), 0 * _CIRCLE])

_MIN_GROUND_POINTS = 20
_GROUND_ITERATIONS = 4
_GROUND_SIGMA = 0.08  # m, of a return about its cell's height (chosen)
_GROUND_INFLATION = 8.0  # of the fit's variance, as neighbouring errors are correlated (chosen)
_TILT_SIGMA = 0.012  # rad, of the odometry's tilt; an MTi-100 errs by 0.009 on the forest trail
_PLACE_HEIGHT_SIGMA = 0.5  # m, of a height that is taken from the nearest place


class LikelihoodField:
    """Scores points by their distance to the nearest occupied cell (Thrun et al., section 6.4)."""

    def __init__(self, grid: OccupancyGrid, hit_sigma: float) -> None:
        self._tiles, self._codes = grid.tiles, _distance_codes(grid)
        metres = np.arange(_FAR + 1) * grid.tiles.resolution / _CODES_PER_CELL
        metres[_FAR] = np.inf
        hits = np.exp(-0.5 * (metres / hit_sigma) ** 2)
        self._log_likelihoods = np.log(_OUTLIER_LIKELIHOOD + hits)
        self._inliers = np.exp(-0.5 * (metres / max(_INLIER_SIGMA, grid.tiles.resolution)) ** 2)

    def log_likelihoods(self, poses: Floats, points: Points) -> Floats:
        """Return each pose's mean log-likelihood over the points."""
        return self._means(self._log_likelihoods, poses, points)

    def inlier_shares(self, poses: Floats, points: Points) -> Floats:
        """Return each pose's share of points that lie close to obstacles."""
        return self._means(self._inliers, poses, points)

    def score(self, pose: Floats, points: Points) -> float:
        """Return the inlier share, rescaled so that chance is 0 and a perfect match 1."""
        if not len(points):
            return 0.0
        shares = self.inlier_shares(np.vstack([pose, pose + _CHANCE_SHIFTS]), points)
        chance = shares[1:].mean()
        return max(float((shares[0] - chance) / max(1.0 - chance, 1e-3)), 0.0)

    def _means(self, by_code: Floats, poses: Floats, points: Points) -> Floats:
        tiles, means = self._tiles, np.empty(len(poses))
        positions = poses[:, :2] / tiles.resolution - tiles.corner * TILE_SIDE
        transforms = np.column_stack([positions, np.cos(poses[:, 2]), np.sin(poses[:, 2])])
        in_cells = np.ascontiguousarray(points[:, :2] / tiles.resolution, np.float64)
        _look_up(tiles.directory, self._codes, by_code, transforms, in_cells, means)
        return means


def _distance_codes(grid: OccupancyGrid) -> Ints:
    """Return a layer with each cell's coded distance to the nearest occupied one."""
    codes = np.full(grid.occupied.shape, _FAR, np.uint8)
    padded = slice(TILE_SIDE - _MAX_DISTANCE, 2 * TILE_SIDE + _MAX_DISTANCE)
    inner = slice(_MAX_DISTANCE, -_MAX_DISTANCE)
    for tile in range(len(grid.tiles)):
        nine = grid.occupied[grid.tiles.neighbourhood(tile)].swapaxes(1, 2)
        is_free = (~nine.reshape(3 * TILE_SIDE, -1)[padded, padded]).astype(np.uint8)
        cells = cv2.distanceTransform(is_free, cv2.DIST_L2, cv2.DIST_MASK_5)[inner, inner]
        codes[tile] = np.rint(np.minimum(cells, _FAR / _CODES_PER_CELL) * _CODES_PER_CELL)
    return codes


@kernel
def _look_up(
    directory: Ints, codes: Ints, by_code: Floats, transforms: Floats, points: Floats, means: Floats
) -> None:
    """Average `by_code` over the points. A transform is x and y in cells, cos(yaw) and sin(yaw)."""
    width, height = directory.shape[0] * TILE_SIDE, directory.shape[1] * TILE_SIDE
    for pose in range(transforms.shape[0]):
        cosine, sine, total = transforms[pose, 2], transforms[pose, 3], 0.0
        for point in range(points.shape[0]):
            x = transforms[pose, 0] + cosine * points[point, 0] - sine * points[point, 1]
            y = transforms[pose, 1] + sine * points[point, 0] + cosine * points[point, 1]
            if 0.0 <= x < width and 0.0 <= y < height:
                i, j = int(x), int(y)
                tile = directory[i // TILE_SIDE, j // TILE_SIDE]
                total += by_code[codes[tile, i % TILE_SIDE, j % TILE_SIDE]]
            else:
                total += by_code[_FAR]
        means[pose] = total / points.shape[0]


class HeightAndTilt(NamedTuple):
    """The three degrees of freedom that a planar pose leaves open."""

    height: float
    tilt: Floats  # (3, 3), which corrects the odometry's roll and pitch
    covariance: Floats  # (3, 3), of the height and of rotations about the level frame's x and y

    @classmethod
    def untilted(cls, height: float, sigma: float = _PLACE_HEIGHT_SIGMA) -> "HeightAndTilt":
        return cls(height, np.eye(3), np.diag([sigma, _TILT_SIGMA, _TILT_SIGMA]) ** 2)


def fit_ground(
    grid: OccupancyGrid, pose: Floats, ground: Points, with_tilt: bool
) -> HeightAndTilt | None:
    """Align ground returns to the map's heights. Return None if too few lie on mapped ground."""
    (x, y, z), cosine, sine = ground.T, math.cos(pose[2]), math.sin(pose[2])
    east, north = pose[0] + cosine * x - sine * y, pose[1] + sine * x + cosine * y
    gaps = grid.heights.take(grid.tiles.cells(east, north, HEIGHT_SIDE)) - z
    is_mapped = np.isfinite(gaps)
    if is_mapped.sum() < _MIN_GROUND_POINTS:
        return None
    gaps, jacobian = gaps[is_mapped], np.column_stack([np.ones_like(x), y, -x])[is_mapped]
    state, prior = np.array([np.median(gaps), 0.0, 0.0]), np.diag([0.0, 1.0, 1.0]) / _TILT_SIGMA**2
    if not with_tilt:
        return HeightAndTilt.untilted(state[0], _GROUND_SIGMA)
    for _ in range(_GROUND_ITERATIONS):
        # Cauchy weights, so that ferns and new logs do not lift the vehicle.
        weights = 1.0 / (_GROUND_SIGMA**2 + (gaps - jacobian @ state) ** 2) / _GROUND_INFLATION
        covariance = np.linalg.inv(prior + (jacobian.T * weights) @ jacobian)
        state = covariance @ (jacobian.T @ (weights * gaps))
    return HeightAndTilt(state[0], Rotation.from_rotvec([*state[1:], 0.0]).as_matrix(), covariance)
