"""Height, roll and pitch, from laying a scan's ground returns on the map's."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Points
from trailbed.system.localization.mcl.grid import GROUND_SIDE, Grid

_LEAST_POINTS, _ROUNDS = 20, 4
_ROUGHNESS = 0.08
"""m, deviation of a return from its cell's height. Chosen."""
_SHARED_ERROR = 8.0
"""By which a fit's variance is too small, because neighbouring returns err alike. Chosen."""
_TILT_ERROR = 0.012
"""rad, deviation of an odometry's roll and pitch. An MTi-100 errs by 0.009 on the forest trail."""
_UNKNOWN_HEIGHT = 0.5
"""m, deviation of a height that is taken from the nearest place."""


class Stance(NamedTuple):
    """What a planar pose leaves open."""

    height: float
    tilt: Floats
    """(3, 3), which mends the odometry's idea of level."""
    covariance: Floats
    """(3, 3), of the height and of small turns about the planar pose's x and y axes."""


def guessed_stance(height: float) -> Stance:
    return Stance(height, np.eye(3), np.diag([_UNKNOWN_HEIGHT, _TILT_ERROR, _TILT_ERROR]) ** 2)


def fitted_stance(grid: Grid, pose: Floats, ground: Points, with_tilt: bool) -> Stance | None:
    """None if too few of the points lie on known ground."""
    (x, y, z), cosine, sine = ground.T, math.cos(pose[2]), math.sin(pose[2])
    east, north = pose[0] + cosine * x - sine * y, pose[1] + sine * x + cosine * y
    gaps = grid.heights.take(grid.tiles.cells(east, north, GROUND_SIDE)) - z
    is_known = np.isfinite(gaps)
    if is_known.sum() < _LEAST_POINTS:
        return None
    gaps, lifts = gaps[is_known], np.column_stack([np.ones_like(x), y, -x])[is_known]
    state, prior = np.array([np.median(gaps), 0.0, 0.0]), np.diag([0.0, 1.0, 1.0]) / _TILT_ERROR**2
    if not with_tilt:
        return Stance(state[0], np.eye(3), np.diag([_ROUGHNESS, _TILT_ERROR, _TILT_ERROR]) ** 2)
    for _ in range(_ROUNDS):
        # Cauchy's weights, so that ferns and new logs do not lift the vehicle.
        weights = 1.0 / (_ROUGHNESS**2 + (gaps - lifts @ state) ** 2) / _SHARED_ERROR
        covariance = np.linalg.inv(prior + (lifts.T * weights) @ lifts)
        state = covariance @ (lifts.T @ (weights * gaps))
    return Stance(state[0], Rotation.from_rotvec([*state[1:], 0.0]).as_matrix(), covariance)
