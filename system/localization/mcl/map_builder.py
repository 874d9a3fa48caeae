"""Builds the map of `lidar-mcl`. Scans are segmented at once, and deskewed when poses are known."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Mask
from trailbed.core.calibration import Calibration, LidarCalibration
from trailbed.core.errors import InputError
from trailbed.core.lie import rotation_from_rpy, yaw_of
from trailbed.core.measurements import LidarScan, Measurement
from trailbed.core.pose import Pose
from trailbed.core.settings import SettingError, StreamName, Unit
from trailbed.core.trajectory import Trajectory
from trailbed.system.lidar.deskew import deskew
from trailbed.system.lidar.ground_segmentation import GroundSegmenter, SegmentedScan, why_unsuitable
from trailbed.system.localization.map_builder import MapBuilder, TeachPoseSettings, has_pose
from trailbed.system.localization.mcl.global_localization import scan_context
from trailbed.system.localization.mcl.map_file import (
    MAX_RESOLUTION,
    MIN_RESOLUTION,
    GridMap,
    write_map,
)
from trailbed.system.localization.mcl.occupancy_grid import GridAccumulator, TileIndex
from trailbed.system.localization.route_map import nearest_in_time, sample_places

_MIN_TRAVEL = 1.0  # m, without which a scan adds little


class GridMapSettings(TeachPoseSettings):
    lidar: StreamName | None = Field(None, description="Lidar stream. By default the first.")
    resolution: Annotated[float, Unit("m")] = Field(
        0.2, ge=MIN_RESOLUTION, le=MAX_RESOLUTION, description="Cell size (Lyrio)."
    )
    max_range: Annotated[float, Unit("m")] = Field(
        35.0, ge=10.0, le=100.0, description="Maximum range of the returns that are used (chosen)."
    )
    spacing: Annotated[float, Unit("m")] = Field(
        1.0, ge=0.25, le=3.0, description="Distance between places (chosen)."
    )

    def segmenter(self, calibration: Calibration) -> GroundSegmenter:
        """Set up ground segmentation, or raise `SettingError` if the lidar does not allow it."""
        lidar = calibration.sensor(self.lidar or "", LidarCalibration)
        if problem := why_unsuitable(lidar):
            others = [
                name
                for name, sensor in calibration.sensors.items()
                if isinstance(sensor, LidarCalibration) and not why_unsuitable(sensor)
            ]
            advice = f'Set "lidar: {others[0]}".' if others else "A vlp-16 would do."
            raise SettingError(f'needs a spinning lidar, and "{self.lidar}" {problem}. {advice}')
        return GroundSegmenter(lidar, self.max_range, self.resolution)


class GridMapBuilder(MapBuilder):
    """Builds an occupancy grid with ground heights, and a Scan Context for each place."""

    settings_type = GridMapSettings
    settings: GridMapSettings
    sensor_setting = "lidar", LidarCalibration
    write_map = write_map

    def __init__(self, calibration: Calibration, settings: GridMapSettings) -> None:
        super().__init__(calibration, settings)
        self._segmenter = settings.segmenter(calibration)
        self._scans: list[SegmentedScan] = []
        self._last_position = np.full(3, np.inf)

    def add_frame(self, frame: Measurement) -> None:
        assert isinstance(frame, LidarScan)
        position = self.latest_position
        if position is None or math.dist(position, self._last_position) < _MIN_TRAVEL:
            return
        scan = self._segmenter.segment(frame)
        if len(scan.obstacles.points) or len(scan.ground.points):
            self._scans.append(scan)
            self._last_position = position

    def build_map(self, poses: Trajectory) -> GridMap:
        settings, scans = self.settings, self._posed_scans(poses)
        places = sample_places(poses, settings.spacing)
        try:
            tiles = TileIndex.around(poses.positions, settings.max_range, settings.resolution)
            accumulator = GridAccumulator(tiles)
            for scan in scans:
                self._insert(accumulator, scan, self._sweep(scan, poses))
            grid = accumulator.grid()
        except ValueError as error:
            raise InputError(f"the teach drive gives no grid: {error}") from None
        contexts = self._scan_contexts(scans, poses, places.poses)
        return GridMap(places, self.position_sigmas(places.poses.stamps), contexts, grid)

    def _posed_scans(self, poses: Trajectory) -> list[SegmentedScan]:
        """Sort the scans, and drop those whose sweep meets a jump or an end of the poses."""
        scans = sorted(self._scans, key=lambda scan: scan.stamp)
        stamps = np.array([scan.stamp for scan in scans], np.int64)
        ends = stamps[:, None] + self._segmenter.offsets[[0, -1]]
        legs = np.searchsorted(np.array(poses.jumps, np.int64), ends, side="right")
        is_posed = has_pose(poses, ends).all(axis=1) & (legs[:, 0] == legs[:, 1])
        return [scans[index] for index in np.flatnonzero(is_posed)]

    def _sweep(self, scan: SegmentedScan, poses: Trajectory) -> Trajectory:
        stamps = scan.stamp + self._segmenter.offsets
        first, last = np.searchsorted(poses.stamps, stamps[[0, -1]])
        return poses.select(slice(max(first - 1, 0), last + 1)).at(stamps)

    def _insert(self, accumulator: GridAccumulator, scan: SegmentedScan, sweep: Trajectory) -> None:
        indices = np.concatenate([scan.obstacles.pose_indices, scan.ground.pose_indices])
        origins = sweep.of_attached(self._segmenter.body_from_lidar).positions[indices]
        accumulator.add(origins, deskew(*scan.obstacles, sweep), deskew(*scan.ground, sweep))

    def _scan_contexts(
        self, scans: list[SegmentedScan], poses: Trajectory, places: Trajectory
    ) -> Mask:
        """Describe each place by the nearest scan, moved into the place's level frame."""
        stamps, contexts = np.array([scan.stamp for scan in scans], np.int64), []
        for place, nearest in enumerate(nearest_in_time(stamps, places.stamps)):
            scan = scans[int(nearest)]
            points = deskew(*scan.obstacles, self._sweep(scan, poses))
            contexts.append(scan_context(level_frame(places.pose(place)).inverse().apply(points)))
        return np.array(contexts)


def level_frame(pose: Pose) -> Pose:
    """Remove a pose's roll and pitch."""
    return Pose(rotation_from_rpy(0.0, 0.0, float(yaw_of(pose.rotation))), pose.translation)
