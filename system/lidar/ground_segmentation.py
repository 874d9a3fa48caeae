"""Ground segmentation: splits a spinning lidar's returns into ground and obstacles."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints, Mask, Points
from trailbed.core.calibration import LidarCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import LidarScan
from trailbed.core.time import to_stamp
from trailbed.system.lidar.deskew import sweep_offsets

SWEEP_POSES = 91  # for deskewing; at 8 m/s and 10 Hz they are 9 mm apart
MID_SWEEP = SWEEP_POSES // 2
_MIN_BEAMS = 4
_MIN_SWEEP = math.radians(170.0)
_MAX_TILT = math.radians(20.0)
_BEAM_GAP = math.radians(1.5)  # between compared beams; closer ones would show only range noise
_MIN_OBSTACLE_SLOPE = math.tan(math.radians(65.0))
_MAX_GROUND_SLOPE = math.tan(math.radians(20.0))
_MAX_HEIGHT = 3.0  # m above the lidar; tree crowns would cover the trail in a 2D grid
_GROUND_RANGE = 20.0  # m
_GROUND_CELL = 0.8  # m


class SkewedPoints(NamedTuple):
    """Returns that are still to be passed to `deskew`."""

    points: Points  # each in the body frame at its firing time
    pose_indices: Ints  # into the sweep's `SWEEP_POSES`


class SegmentedScan(NamedTuple):
    stamp: int
    obstacles: SkewedPoints
    ground: SkewedPoints


class GroundSegmenter:
    """Classifies a return by the slope to a higher beam's return in the same azimuth step.

    That needs no pose and no height above the ground, so a hillside is no obstacle.
    """

    def __init__(self, lidar: LidarCalibration, max_range: float, obstacle_cell: float) -> None:
        self.body_from_lidar = lidar.body_from_sensor
        self.offsets = sweep_offsets(max(to_stamp(lidar.sweep_time), 2 * SWEEP_POSES), SWEEP_POSES)
        self._shape, self._max_range = lidar.directions.shape[:2], max_range
        self._obstacle_cell = obstacle_cell
        directions = lidar.directions @ self.body_from_lidar.rotation.T
        self._directions = np.moveaxis(directions, 2, 0).astype(np.float32, order="C")
        self._pose_of_step = np.rint(np.linspace(0, SWEEP_POSES - 1, self._shape[1])).astype("u1")
        self._lower, self._upper = _beam_pairs(lidar)

    def segment(self, scan: LidarScan) -> SegmentedScan:
        """Split a scan, and downsample both parts on horizontal grids."""
        if scan.ranges.shape != self._shape:
            raise InputError(
                f"a scan of shape {scan.ranges.shape} does not fit the calibration's {self._shape}"
            )
        is_usable = (scan.ranges > 0.0) & (scan.ranges <= self._max_range)
        ranges = np.where(is_usable, scan.ranges, np.nan).astype(np.float32)
        rays = self._directions * ranges
        lower = rays[:, self._lower]
        x, y, rise = rays[:, self._upper] - lower
        run = np.sqrt(x * x + y * y)
        is_obstacle = (rise > _MIN_OBSTACLE_SLOPE * run) & (lower[2] < _MAX_HEIGHT)
        is_ground = (np.abs(rise) < _MAX_GROUND_SLOPE * run) & (lower[2] < 0.0)
        # A beam that strikes a bush in front of the lower beam's return also gives a gentle slope.
        is_ground &= ranges[self._upper] > ranges[self._lower]
        is_ground &= ranges[self._lower] < _GROUND_RANGE
        obstacles = self._downsample(lower, is_obstacle, self._obstacle_cell)
        ground = self._downsample(lower, is_ground, _GROUND_CELL)
        return SegmentedScan(scan.stamp, obstacles, ground)

    def _downsample(self, rays: Points, chosen: Mask, cell: float) -> SkewedPoints:
        beams, steps = np.nonzero(chosen)
        points = rays[:, beams, steps].T + self.body_from_lidar.translation.astype(np.float32)
        kept = one_per_cell(points, cell)
        return SkewedPoints(points[kept], self._pose_of_step[steps[kept]])


def one_per_cell(points: Points, cell: float) -> Ints:
    """Return the index of the first point in each cell of a horizontal grid."""
    columns, rows = np.floor(points[:, :2] / cell).astype(np.int64).T
    return np.unique((columns << 32) + rows, return_index=True)[1]


def why_unsuitable(lidar: LidarCalibration) -> str | None:
    """Say why this lidar's scans cannot be segmented, or return None if they can."""
    if len(lidar.elevations) < _MIN_BEAMS:
        return f"has only {len(lidar.elevations)} of the {_MIN_BEAMS} beams that it takes"
    if abs(lidar.body_from_sensor.rotation[2, 2]) < math.cos(_MAX_TILT):
        return f"is tilted by more than {math.degrees(_MAX_TILT):.0f} degrees"
    if not len(_beam_pairs(lidar)[0]):
        return f"has no beams that are {math.degrees(_BEAM_GAP):g} degrees apart"
    if np.ptp(lidar.azimuths) < _MIN_SWEEP:
        return f"sweeps less than {math.degrees(_MIN_SWEEP):.0f} degrees"
    return None


def _beam_pairs(lidar: LidarCalibration) -> tuple[Ints, Ints]:
    """Pair each beam with the next one `_BEAM_GAP` above it, even if the lidar is upside down."""
    elevations = np.array(lidar.elevations) * np.sign(lidar.body_from_sensor.rotation[2, 2])
    order = np.argsort(elevations)
    above = np.searchsorted(elevations[order], elevations[order] + _BEAM_GAP)
    return order[above < len(order)], order[above[above < len(order)]]
