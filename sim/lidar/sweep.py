"""Where each beam starts and points as the lidar turns and the vehicle moves."""

import math

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points, Stamps
from trailbed.core.calibration import LidarCalibration
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.core.vectors import dot, vector
from trailbed.sim.lidar.rays import Rays


def fire(
    calibration: LidarCalibration, truth: Trajectory, body_from_sensor: Pose, middles: Stamps
) -> Rays:
    """The rays of the sweeps with these stamps, in the order of scans, steps and beams.

    As in `Trajectory.at`, which is too slow for so many poses, the pose is held before a jump
    and past the ends.
    """
    beams, steps, _ = calibration.directions.shape
    offsets = np.linspace(-0.5, 0.5, steps) * calibration.sweep_time * NANOSECONDS
    firings = (middles[:, None] + np.rint(offsets).astype(np.int64)).ravel()
    first, last = np.searchsorted(truth.stamps, firings[[0, -1]], side="right")
    track = truth.select(slice(max(first - 1, 0), last + 1)).of_attached(body_from_sensor)

    places = np.interp(firings, track.stamps, np.arange(len(track)))
    before, legs = places.astype(np.int64), track.legs()
    moves_on = np.append(legs[1:] == legs[:-1], False)
    shares = (places - before) * moves_on[before]
    rays = Rays(*np.empty((2, len(firings) * beams, 3)))
    _aim(calibration.directions, track.positions, track.rotations, before, shares, rays)
    return rays


@kernel(inline=True)
def _mixed(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@without_reference_counts
@kernel
def _aim(
    directions: Floats,
    positions: Points,
    rotations: Floats,
    before: Ints,
    shares: Floats,
    rays: Rays,
) -> None:
    """Poses are milliseconds apart, so a straight line between two directions is their arc."""
    beams, steps, _ = directions.shape
    for firing in range(len(before)):
        a, b, share = before[firing], min(before[firing] + 1, len(positions) - 1), shares[firing]
        for beam in range(beams):
            way, ray = vector(directions[beam, firing % steps]), firing * beams + beam
            for k in range(3):
                start, end = dot(vector(rotations[a, k]), way), dot(vector(rotations[b, k]), way)
                rays.directions[ray, k] = _mixed(start, end, share)
                rays.origins[ray, k] = _mixed(positions[a, k], positions[b, k], share)
            way = vector(rays.directions[ray])
            scale = 1.0 / math.sqrt(dot(way, way))
            for k in range(3):
                rays.directions[ray, k] *= scale
