"""`lidar-mcl`: deskews scans by the odometry, and feeds both to the particle filter."""

from pathlib import Path

import numpy as np
from pydantic import Field

from trailbed.core.calibration import Calibration, LidarCalibration, SensorKinds
from trailbed.core.lie import yaw_of
from trailbed.core.measurements import Estimate, LidarScan, Measurement
from trailbed.core.pose import Pose
from trailbed.core.settings import SettingError, StreamName
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.pose_buffer import OdometryBuffer
from trailbed.system.filters.generalized.estimators import LocalEkf
from trailbed.system.filters.generalized.settings import EkfSettings
from trailbed.system.lidar.ground_segmentation import MID_SWEEP
from trailbed.system.localization.mcl.map_builder import (
    GridMapBuilder,
    GridMapSettings,
    level_frame,
)
from trailbed.system.localization.mcl.map_file import FORMAT, read_map
from trailbed.system.localization.mcl.particle_filter import (
    LevelScan,
    ParticleFilter,
    ParticleFilterSettings,
)
from trailbed.system.localization.route_localizer import RouteLocalizer
from trailbed.system.localization.sensor_selection import (
    require_estimator,
    require_kind,
    streams_of,
)
from trailbed.system.localizer import LocalizerSettings
from trailbed.system.recognition import NO_PLACE, RecognitionLog


class LidarMclSettings(LocalizerSettings, ParticleFilterSettings, GridMapSettings):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    odometry: StreamName | None = Field(
        None, description="An estimator with a level frame. By default its own ekf-local."
    )


class LidarMcl(RouteLocalizer):
    """Monte Carlo localization in an occupancy grid, from a spinning lidar and odometry."""

    settings_type = LidarMclSettings
    settings: LidarMclSettings
    taught_by = GridMapBuilder

    def __init__(self, calibration: Calibration, settings: LidarMclSettings) -> None:
        super().__init__(calibration, settings)
        self._segmenter, self._odometry = settings.segmenter(calibration), OdometryBuffer()
        self._ekf = None if settings.odometry else LocalEkf(calibration, EkfSettings())
        self._previous: tuple[int, Pose] | None = None  # the last scan's stamp and level frame

    @classmethod
    def fitted(cls, settings: LidarMclSettings, sensors: SensorKinds) -> LidarMclSettings:
        lidar = settings.lidar or next(iter(streams_of(sensors, LidarCalibration)), None)
        if lidar is None:
            raise SettingError('needs a spinning lidar, as in "rig: {lidars: {roof: vlp-16}}"')
        require_kind([lidar], sensors, LidarCalibration)
        require_estimator(settings.odometry, sensors)
        return settings.model_copy(update={"lidar": lidar})

    @classmethod
    def inputs(cls, settings: LidarMclSettings) -> tuple[str, ...]:
        odometry = (settings.odometry,) if settings.odometry else LocalEkf.inputs(EkfSettings())
        return (*filter(None, [settings.lidar]), *odometry)

    def load_map(self, path: Path) -> None:
        grid_map, self._world_from_map = read_map(path, self.calibration.origin)
        self._filter = ParticleFilter(grid_map, self.settings)
        in_world = grid_map.places.poses.moved(self._world_from_map)
        self._log = RecognitionLog(grid_map.places._replace(poses=in_world))

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, LidarScan):
            return self._localize(measurement) if self.is_in_order(measurement) else None
        odometry = self._ekf.update(measurement) if self._ekf else measurement
        if isinstance(odometry, Estimate):
            self._odometry.add(odometry)
        return None

    def finish(self) -> None:
        if self._previous is None:
            self.warn("No scan came while the odometry had a pose.")
        if self._ekf is not None:
            self._ekf.finish()
            for sentence in self._ekf.warnings:
                self.warn(sentence)

    def _localize(self, raw: LidarScan) -> Estimate:
        stamp, sweep_stamps = raw.stamp, raw.stamp + self._segmenter.offsets
        if (span := self._odometry.span) is None or sweep_stamps[-1] < span[0]:
            return self._not_tracking(stamp, {"confidence": 0.0, "obstacles": 0})
        sweep = self._odometry.at(sweep_stamps)
        odom_from_level = level_frame(sweep.pose(MID_SWEEP))
        level_from_body = sweep.moved(odom_from_level.inverse())
        scan = LevelScan.deskewed(self._segmenter.segment(raw), level_from_body)

        previous_stamp, odom_from_previous = self._previous or (stamp, odom_from_level)
        self._previous = stamp, odom_from_level
        relative = odom_from_previous.inverse() @ odom_from_level
        motion = np.array([*relative.translation[:2], yaw_of(relative.rotation)])
        seconds = (stamp - previous_stamp) / NANOSECONDS

        found, confidence, belief = self._filter.step(scan, motion, seconds)
        self._log.add(stamp, found.place if found else NO_PLACE, belief)
        diagnostics = {"confidence": confidence, "obstacles": len(scan.obstacles)}
        if found is None:
            return self._not_tracking(stamp, diagnostics)
        rotation = np.kron(np.eye(2), self._world_from_map.rotation)
        pose, covariance = self._world_from_map @ found.map_from_body, found.covariance
        return self._tracking(stamp, pose, rotation @ covariance @ rotation.T, diagnostics)
