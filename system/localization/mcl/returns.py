"""Sorting a sweep's returns into obstacles and ground, and undoing the motion during it."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints, Mask, Points, Stamps
from trailbed.core.calibration import Calibration, LidarCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import LidarScan
from trailbed.core.settings import SettingError
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory

MOMENTS = 91
"""Of a sweep, each with a pose of its own. At 8 m/s and 10 Hz they are 9 mm apart."""
MIDDLE = MOMENTS // 2
_LEAST_BEAMS, _LEAST_SWEEP, _MOST_TILT = 4, math.radians(170.0), math.radians(20.0)
_BEAM_GAP = math.radians(1.5)
"""Between two beams that are compared. Closer ones would show only the noise of their ranges."""
_STEEP, _GENTLE = math.tan(math.radians(65.0)), math.tan(math.radians(20.0))
_HIGHEST = 3.0
"""m above the lidar. What is higher is mostly crowns, which would cover the trail in the grid."""
_GROUND_RANGE, _GROUND_CELL = 20.0, 0.8
"""m"""


class Returns(NamedTuple):
    points: Points
    """Each in the frame that the body had when it was measured."""
    moments: Ints
    """Indices into the sweep's `MOMENTS`."""

    def placed(self, sweep: Trajectory) -> Points:
        """In the frame of `sweep`, which has the body's pose at each moment."""
        rotations, positions = sweep.rotations[self.moments], sweep.positions[self.moments]
        return np.matvec(rotations, self.points) + positions


class SortedScan(NamedTuple):
    stamp: int
    obstacles: Returns
    ground: Returns


class ScanSorter:
    """Judges a surface by its slope between two beams of one step, which fire together.

    That needs no pose and no height above the ground, so a hillside is no obstacle.
    """

    def __init__(
        self, calibration: Calibration, stream: str, max_range: float, cell: float
    ) -> None:
        lidar = calibration.sensor(stream, LidarCalibration)
        _require_suitable(stream, calibration)
        self.mount = lidar.body_from_sensor
        self.offsets: Stamps = np.rint(
            np.linspace(-0.5, 0.5, MOMENTS) * max(to_stamp(lidar.sweep_time), 2 * MOMENTS)
        ).astype(np.int64)
        """From a scan's stamp to its moments."""
        self._shape, self._max_range, self._cell = lidar.directions.shape[:2], max_range, cell
        directions = lidar.directions @ self.mount.rotation.T
        self._directions = np.moveaxis(directions, 2, 0).astype(np.float32, order="C")
        self._moments = np.rint(np.linspace(0, MOMENTS - 1, self._shape[1])).astype(np.uint8)
        self._lower, self._upper = _beam_pairs(lidar)

    def sorted(self, scan: LidarScan) -> SortedScan:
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
        is_obstacle = (rise > _STEEP * run) & (lower[2] < _HIGHEST)
        is_ground = (np.abs(rise) < _GENTLE * run) & (lower[2] < 0.0)
        # A beam that strikes a bush in front of the lower beam's return also gives a gentle slope.
        is_ground &= ranges[self._upper] > ranges[self._lower]
        is_ground &= ranges[self._lower] < _GROUND_RANGE
        return SortedScan(
            scan.stamp,
            self._thinned(lower, is_obstacle, self._cell),
            self._thinned(lower, is_ground, _GROUND_CELL),
        )

    def _thinned(self, rays: Points, chosen: Mask, cell: float) -> Returns:
        beams, steps = np.nonzero(chosen)
        points = rays[:, beams, steps].T + self.mount.translation.astype(np.float32)
        kept = one_per_cell(points, cell)
        return Returns(points[kept], self._moments[steps[kept]])


def one_per_cell(points: Points, cell: float) -> Ints:
    """The index of the first point in each square of that side, seen from above."""
    columns, rows = np.floor(points[:, :2] / cell).astype(np.int64).T
    return np.unique((columns << 32) + rows, return_index=True)[1]


def _beam_pairs(lidar: LidarCalibration) -> tuple[Ints, Ints]:
    """Each beam with the next that is `_BEAM_GAP` above it, even if the lidar hangs upside down."""
    elevations = np.array(lidar.elevations) * np.sign(lidar.body_from_sensor.rotation[2, 2])
    order = np.argsort(elevations)
    above = np.searchsorted(elevations[order], elevations[order] + _BEAM_GAP)
    return order[above < len(order)], order[above[above < len(order)]]


def _shortcoming(lidar: LidarCalibration) -> str | None:
    if len(lidar.elevations) < _LEAST_BEAMS:
        return f"has only {len(lidar.elevations)} of the {_LEAST_BEAMS} beams that it takes"
    if abs(lidar.body_from_sensor.rotation[2, 2]) < math.cos(_MOST_TILT):
        return f"is tilted by more than {math.degrees(_MOST_TILT):.0f} degrees"
    if not len(_beam_pairs(lidar)[0]):
        return f"has no beams that are {math.degrees(_BEAM_GAP):g} degrees apart"
    if np.ptp(lidar.azimuths) < _LEAST_SWEEP:
        return f"sweeps less than {math.degrees(_LEAST_SWEEP):.0f} degrees"
    return None


def _require_suitable(stream: str, calibration: Calibration) -> None:
    if problem := _shortcoming(calibration.sensor(stream, LidarCalibration)):
        others = [
            name
            for name, sensor in calibration.sensors.items()
            if isinstance(sensor, LidarCalibration) and not _shortcoming(sensor)
        ]
        advice = f'Set "lidar: {others[0]}".' if others else "A vlp-16 would do."
        raise SettingError(f'needs a spinning lidar, and "{stream}" {problem}. {advice}')
