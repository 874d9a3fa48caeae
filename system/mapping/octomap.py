"""The estimator `octomap`: stereo pair, disparity, point cloud, occupancy map (Chou, chapter 5)."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate, FixType, Measurement, RtkPose
from trailbed.core.pose import Pose
from trailbed.core.settings import StreamName, Unit
from trailbed.core.threads import parallel_map, thread_count
from trailbed.core.trajectory import Trajectory
from trailbed.system.mapper import FinalPoses, Mapper, Maps
from trailbed.system.mapping.grid import KEY_OF_ZERO
from trailbed.system.mapping.occupancy import OccupancyMap, OccupancySettings
from trailbed.system.mapping.posed_frames import (
    InterpolationSettings,
    PosedFrames,
    pose_on,
    separation,
)
from trailbed.system.mapping.range_sensors import RangeSensorSettings, range_sensor
from trailbed.system.mapping.scan_log import Scan, ScanLog
from trailbed.system.mapping.thinning import one_per_voxel

_MOST_VIEWS_AT_ONCE = 8
_ORIGIN_STEP = 1024
"""Voxels"""


class OctoMapperSettings(RangeSensorSettings, OccupancySettings):
    """The defaults that are added here are chosen."""

    preset_folder = Path(__file__).parent / "presets"

    poses: StreamName = Field(
        "stereo-odometry", description='Source of the poses: an estimator, or "rtk".'
    )
    merge: bool = Field(
        True, description="Whether one ray is cast per voxel with points, and not one per point."
    )
    spare_ground: bool = Field(
        True, description="Whether rays that skim the ground leave it uncleared."
    )
    rebuild: bool = Field(
        True, description="Whether the map is built again on its source's final poses."
    )
    min_travel: Annotated[float | None, Unit("m")] = Field(
        None,
        ge=0.0,
        le=100.0,
        description="Travel between scans. By default 0.5, or 0.1 for a lidar.",
    )
    min_turn: Annotated[float, Unit("deg")] = Field(
        5.0, ge=0.0, le=180.0, description="Turn that triggers a scan without that travel."
    )
    interpolation: InterpolationSettings = InterpolationSettings()


class _View(NamedTuple):
    frame: Measurement
    map_from_sensor: Pose
    motion: Trajectory


class OctoMapper(Mapper):
    """An occupancy octree from stereo or lidar, on another estimator's poses."""

    settings_type = OctoMapperSettings
    settings: OctoMapperSettings

    def __init__(self, calibration: Calibration, settings: OctoMapperSettings) -> None:
        super().__init__(calibration, settings)
        self.map = OccupancyMap(settings)
        self.scans = 0
        """How many frames have gone into the map."""
        self._sensor = range_sensor(calibration, settings)
        self._frames: PosedFrames[Measurement] = PosedFrames(
            settings.interpolation, int(self._sensor.instants[-1])
        )
        self._views: list[_View] = []
        self._last_pose: Pose | None = None
        self._log = ScanLog() if settings.rebuild and settings.poses != "rtk" else None
        self._final_poses: Trajectory | None = None

    def update(self, measurement: Measurement) -> None:
        if measurement.stream == self.settings.sensor:
            self._take(self._frames.add_frame(measurement))
        elif measurement.stream == self.settings.poses:
            if isinstance(measurement, Estimate):
                self._check_fix(measurement)
                self._take(self._frames.add_estimate(measurement))
            elif isinstance(measurement, FinalPoses):
                self._final_poses = measurement.trajectory

    def finish(self) -> None:
        self._take(self._frames.flush())
        self._insert_views()
        if skipped := self.map.skipped_points:
            reach = KEY_OF_ZERO * self.settings.resolution
            self.warn(f"{skipped:,} points lay more than {reach:g} m from the map's origin.")

    def maps(self) -> Maps:
        if self._log is None or self._final_poses is None:
            return Maps(self.map.octree(), None)
        rebuilt = OccupancyMap(self.settings, self.map.origin)
        for scan in self._log:
            pose = pose_on(self._final_poses, scan.stamp, self.settings.interpolation)
            if pose is not None:
                self._insert(rebuilt, scan, pose @ self._sensor.body_from_sensor)
        return Maps(rebuilt.octree(), self.map.octree())

    def _check_fix(self, estimate: Estimate) -> None:
        if isinstance(estimate, RtkPose) and estimate.fix != FixType.RTK_FIXED:
            self.warn("RTK was not fixed throughout, so parts of the map may be out of place.")

    def _take(self, posed_frames: Iterable[tuple[Measurement, Pose]]) -> None:
        for frame, map_from_body in posed_frames:
            pose = map_from_body @ self._sensor.body_from_sensor
            if self._is_new_view(pose) and (motion := self._motion(frame.stamp, pose)):
                self._views.append(_View(frame, pose, motion))
                self._last_pose = pose
            # A frame for each thread, since parts of the matching are serial.
            if len(self._views) >= min(thread_count(), _MOST_VIEWS_AT_ONCE):
                self._insert_views()

    def _is_new_view(self, map_from_sensor: Pose) -> bool:
        # The same view repeats the same errors, which the map would take for fresh evidence.
        if self._last_pose is None:
            return True
        travel, turn = separation(self._last_pose, map_from_sensor)
        least = self.settings.min_travel
        if least is None:
            least = self._sensor.usual_travel
        return travel >= least or turn >= self.settings.min_turn

    def _motion(self, stamp: int, map_from_sensor: Pose) -> Trajectory | None:
        sensor, poses = self._sensor, []
        for instant in sensor.instants.tolist():
            if instant == 0:
                poses.append(Pose.identity())
            elif (pose := self._frames.pose_at(stamp + instant)) is not None:
                poses.append(map_from_sensor.inverse() @ pose @ sensor.body_from_sensor)
            else:
                return None
        return Trajectory.from_poses(sensor.instants, poses)

    def _insert_views(self) -> None:
        views, self._views = self._views, []
        for view, scan in zip(views, parallel_map(self._scan, views), strict=True):
            if self.scans == 0:
                self._start_near(view.map_from_sensor)
            self._insert(self.map, scan, view.map_from_sensor)
            self.scans += 1
            if self._log is not None:
                self._log.add(scan)

    def _scan(self, view: _View) -> Scan:
        points, settings = self._sensor.points(view.frame, view.motion), self.settings
        if settings.merge:
            # Finer than the map, whose voxels lie at another angle.
            points, _ = one_per_voxel(points, np.zeros(3), settings.resolution / 2.0, centred=False)
        return Scan.of(view.frame.stamp, points, settings.reach)

    def _start_near(self, pose: Pose) -> None:
        """Poses in UTM coordinates, say, get a map whose origin is close by."""
        voxel = self.settings.resolution
        if np.abs(pose.translation).max() > voxel * KEY_OF_ZERO / 2.0:
            step = voxel * _ORIGIN_STEP
            self.map = OccupancyMap(self.settings, np.round(pose.translation / step) * step)

    def _insert(self, occupancy: OccupancyMap, scan: Scan, map_from_sensor: Pose) -> None:
        occupancy.insert(
            map_from_sensor.translation,
            map_from_sensor.apply(scan.points),
            self.settings.max_range,
            merge=self.settings.merge,
            spare_ground=self.settings.spare_ground,
            range_noise=self._sensor.range_noise,
        )
