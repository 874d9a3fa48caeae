"""Deskewing: compensates a spinning lidar's returns for the motion during its sweep."""

import numpy as np

from trailbed.core.arrays import Ints, Points, Stamps
from trailbed.core.calibration import LidarCalibration
from trailbed.core.measurements import LidarScan
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory


def sweep_offsets(duration: int, count: int) -> Stamps:
    """Sample a sweep of `duration` nanoseconds at up to `count` distinct, evenly spaced times.

    They are offsets from the scan's stamp, which is at mid-sweep.
    """
    return np.unique(np.rint(np.linspace(-0.5, 0.5, count) * duration).astype(np.int64))


def deskew(points: Points, pose_indices: Ints, sweep: Trajectory) -> Points:
    """Transform each point by the pose at which it was measured, into the frame of `sweep`.

    `pose_indices` index `sweep`, and broadcast against all axes of `points` but the last.
    """
    return np.matvec(sweep.rotations[pose_indices], points) + sweep.positions[pose_indices]


class ScanDeskewer:
    """Deskews whole scans, with one interpolated pose for each azimuth step."""

    def __init__(self, lidar: LidarCalibration) -> None:
        firings = np.linspace(-0.5, 0.5, len(lidar.azimuths)) * to_stamp(lidar.sweep_time)
        self._offsets, self._pose_indices = np.unique(firings.astype(np.int64), return_inverse=True)
        self._directions = lidar.directions

    def points(self, scan: LidarScan, motion: Trajectory) -> Points:
        """Return (beams, steps, 3) points in the frame of `motion`, NaN where there is no return.

        `motion` holds the lidar's poses, stamped with offsets from the scan's stamp.
        """
        skewed = self._directions * scan.ranges[..., None]
        return deskew(skewed, self._pose_indices, motion.at(self._offsets))
