"""Poses from plain GPS and odometry (Badino, Huber and Kanade, section IV-C).

Odometry has the shape of the path, and the GPS its place. So each pose comes from the stretch of
odometry around it, laid on the fixes of that stretch.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Points, Stamps
from trailbed.core.errors import InputError
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory

_FITS_PER_WINDOW = 8
_FEWEST_FIXES = 5
_ROUNDS = 5
_OUTLIER = 3.0
"""Times the median residual, at which a fix has half the weight."""


def laid_on_fixes(
    odometry: Trajectory, body_from_antenna: Pose, stamps: Stamps, fixes: Points, window: float
) -> Trajectory:
    """The world from the body, at the odometry's stamps. Its frame must be level."""
    if len(odometry):
        inside = (stamps >= odometry.stamps[0]) & (stamps <= odometry.stamps[-1])
        stamps, fixes = stamps[inside], fixes[inside]
    if len(stamps) < _FEWEST_FIXES or not len(odometry):
        raise InputError(f"the teach drive has no RTK, and under {_FEWEST_FIXES} GPS fixes")
    antenna = odometry.at(stamps).of_attached(body_from_antenna).positions
    travelled = odometry.distances()
    at_fixes = np.interp(stamps, odometry.stamps, travelled)
    count = int(travelled[-1] / window * _FITS_PER_WINDOW) + 2
    knots = np.linspace(0.0, travelled[-1] + 1e-6, count)

    turns, shifts = np.empty(count), np.empty((count, 3))
    for index, knot in enumerate(knots):
        gaps = np.abs(at_fixes - knot)
        near = gaps <= max(window, np.partition(gaps, _FEWEST_FIXES - 1)[_FEWEST_FIXES - 1])
        turns[index], shifts[index] = _robust_fit(antenna[near], fixes[near])

    # Between two fits a pose is a blend of both, or the path would jump from one to the next.
    turns, knot = np.unwrap(turns), travelled / knots[1]
    before = knot.astype(np.int64).clip(max=count - 2)
    by_before, by_after = (
        np.matvec(_about_z(turns[each]), odometry.positions) + shifts[each]
        for each in (before, before + 1)
    )
    positions = by_before + (knot - before)[:, None] * (by_after - by_before)
    rotations = _about_z(np.interp(travelled, knots, turns)) @ odometry.rotations
    return Trajectory(odometry.stamps, positions, rotations)


def _robust_fit(source: Points, target: Points) -> tuple[float, Points]:
    """A turn about the vertical and a shift. On a straight, a free fit would roll at random."""
    weights = np.ones(len(source))
    for _ in range(_ROUNDS):
        source_mean, target_mean = (np.average(each, 0, weights) for each in (source, target))
        (a, b), (c, d) = (weights * (target - target_mean).T[:2]) @ (source - source_mean)[:, :2]
        turn = float(np.arctan2(c - b, a + d))
        shift = target_mean - _about_z(np.array(turn)) @ source_mean
        residuals = np.linalg.norm(source @ _about_z(np.array(turn)).T + shift - target, axis=1)
        weights = 1.0 / (1.0 + (residuals / (_OUTLIER * np.median(residuals) + 1e-9)) ** 2)
    return turn, shift


def _about_z(angles: Floats) -> Floats:
    return Rotation.from_rotvec(np.multiply.outer(angles, [0.0, 0.0, 1.0])).as_matrix()
