"""Making the map of `lidar-mcl`: scans are sorted as they come, and placed once poses are known."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Mask
from trailbed.core.calibration import Calibration, LidarCalibration, SensorKinds
from trailbed.core.errors import InputError
from trailbed.core.measurements import LidarScan, Measurement
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.mcl.grid import Grid, GridBuilder
from trailbed.system.localization.mcl.map_file import GridMap, write_map
from trailbed.system.localization.mcl.odometry import levelled
from trailbed.system.localization.mcl.returns import ScanSorter, SortedScan
from trailbed.system.localization.mcl.settings import GridMapSettings
from trailbed.system.localization.mcl.signatures import signature
from trailbed.system.localization.mcl.tiles import Tiles
from trailbed.system.localization.route import lay_places, nearest_in_time
from trailbed.system.localization.sensors import taught_with
from trailbed.system.localization.teacher import RouteTeacher, has_pose

_LEAST_MOVE = 1.0
"""m, without which a scan adds little."""


class GridTeacher(RouteTeacher):
    settings_type = GridMapSettings
    settings: GridMapSettings

    def __init__(self, calibration: Calibration, settings: GridMapSettings) -> None:
        super().__init__(calibration, settings)
        self._sorter = ScanSorter(
            calibration, settings.lidar or "", settings.max_range, settings.resolution
        )
        self._scans: list[SortedScan] = []
        self._looked_from = np.full(3, np.inf)

    @classmethod
    def fitted(cls, settings: GridMapSettings, sensors: SensorKinds) -> GridMapSettings:
        (lidar,) = taught_with([settings.lidar or ""], sensors, LidarCalibration)
        return super().fitted(settings, sensors).model_copy(update={"lidar": lidar})

    @classmethod
    def inputs(cls, settings: GridMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), settings.lidar or "")

    def look(self, scan: Measurement) -> None:
        assert isinstance(scan, LidarScan)
        position = self.latest_position
        if position is None or math.dist(position, self._looked_from) < _LEAST_MOVE:
            return
        returns = self._sorter.sorted(scan)
        if len(returns.obstacles.points) or len(returns.ground.points):
            self._scans.append(returns)
            self._looked_from = position

    def make_map(self, poses: Trajectory) -> None:
        places, scans = lay_places(poses, self.settings.spacing), self._posed_scans(poses)
        try:
            grid = self._grid(scans, poses)
        except ValueError as error:
            raise InputError(f"the teach drive gives no grid: {error}") from None
        signatures = np.array(list(self._signatures(scans, poses, places.poses)))
        self._map = GridMap(places, self.deviations(places.poses.stamps), signatures, grid)

    def save_map(self, path: Path) -> None:
        write_map(path, self._map, self.calibration.origin)

    def _posed_scans(self, poses: Trajectory) -> list[SortedScan]:
        """In order, without those whose sweep meets a jump or an end of the poses."""
        scans = sorted(self._scans, key=lambda scan: scan.stamp)
        stamps = np.array([scan.stamp for scan in scans], np.int64)
        ends = stamps[:, None] + self._sorter.offsets[[0, -1]]
        legs = np.searchsorted(np.array(poses.jumps, np.int64), ends, side="right")
        is_posed = has_pose(poses, ends).all(axis=1) & (legs[:, 0] == legs[:, 1])
        return [scans[index] for index in np.flatnonzero(is_posed)]

    def _sweep(self, scan: SortedScan, poses: Trajectory) -> Trajectory:
        moments = scan.stamp + self._sorter.offsets
        first, last = np.searchsorted(poses.stamps, moments[[0, -1]])
        return poses.select(slice(max(first - 1, 0), last + 1)).at(moments)

    def _grid(self, scans: list[SortedScan], poses: Trajectory) -> Grid:
        settings = self.settings
        builder = GridBuilder(
            Tiles.around(poses.positions, settings.max_range, settings.resolution)
        )
        for scan in scans:
            sweep, obstacles, ground = self._sweep(scan, poses), scan.obstacles, scan.ground
            origins = sweep.of_attached(self._sorter.mount).positions
            moments = np.concatenate([obstacles.moments, ground.moments])
            builder.add(origins[moments], obstacles.placed(sweep), ground.placed(sweep))
        return builder.grid()

    def _signatures(
        self, scans: list[SortedScan], poses: Trajectory, places: Trajectory
    ) -> Iterator[Mask]:
        """Each from the nearest scan, as seen from the place itself."""
        stamps = np.array([scan.stamp for scan in scans], np.int64)
        for place, nearest in enumerate(nearest_in_time(stamps, places.stamps)):
            obstacles = scans[nearest].obstacles.placed(self._sweep(scans[nearest], poses))
            yield signature(levelled(places.pose(place)).inverse().apply(obstacles))
