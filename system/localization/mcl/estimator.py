"""`lidar-mcl`: scans and odometry in, and poses in the world frame out."""

from pathlib import Path

import numpy as np

from trailbed.core.calibration import Calibration, LidarCalibration, SensorKinds
from trailbed.core.measurements import Estimate, LidarScan, Measurement, Status
from trailbed.core.settings import SettingError
from trailbed.system.estimator import Frame
from trailbed.system.filters.generalized.estimators import LocalEkf
from trailbed.system.filters.generalized.settings import EkfSettings
from trailbed.system.localization.mcl.map_file import read_map
from trailbed.system.localization.mcl.odometry import Odometry
from trailbed.system.localization.mcl.returns import ScanSorter
from trailbed.system.localization.mcl.settings import LidarMclSettings
from trailbed.system.localization.mcl.teacher import GridTeacher
from trailbed.system.localization.mcl.tracker import Tracker
from trailbed.system.localization.sensors import names_of, require, require_estimator
from trailbed.system.localizer import Localizer
from trailbed.system.recognition import NO_PLACE, Recognition, RecognitionLog

_OWN_ODOMETRY = EkfSettings()


class LidarMcl(Localizer):
    """Finds its pose in an occupancy grid by a particle filter, on a lidar and odometry."""

    frame = Frame.WORLD
    settings_type = LidarMclSettings
    settings: LidarMclSettings
    taught_by = GridTeacher

    def __init__(self, calibration: Calibration, settings: LidarMclSettings) -> None:
        super().__init__(calibration, settings)
        self._sorter = ScanSorter(
            calibration, settings.lidar or "", settings.max_range, settings.resolution
        )
        self._ekf = None if settings.odometry else LocalEkf(calibration, _OWN_ODOMETRY)
        self._odometry, self._has_odometry = Odometry(), False

    @classmethod
    def fitted(cls, settings: LidarMclSettings, sensors: SensorKinds) -> LidarMclSettings:
        lidar = settings.lidar or next(iter(names_of(sensors, LidarCalibration)), None)
        if lidar is None:
            raise SettingError('needs a spinning lidar, as in "rig: {lidars: {roof: vlp-16}}"')
        require([lidar], sensors, LidarCalibration)
        require_estimator(settings.odometry, sensors)
        return settings.model_copy(update={"lidar": lidar})

    @classmethod
    def inputs(cls, settings: LidarMclSettings) -> tuple[str, ...]:
        odometry = (settings.odometry,) if settings.odometry else LocalEkf.inputs(_OWN_ODOMETRY)
        return (*filter(None, [settings.lidar]), *odometry)

    def load_map(self, path: Path) -> None:
        whole, self._world_from_map = read_map(path, self.calibration.origin)
        self._tracker = Tracker(whole, self.settings)
        in_world = whole.places._replace(poses=whole.places.poses.moved(self._world_from_map))
        self._log = RecognitionLog(in_world, None)

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, LidarScan):
            return self._locate(measurement) if self.is_in_order(measurement) else None
        said = self._ekf.update(measurement) if self._ekf else measurement
        if isinstance(said, Estimate):
            self._odometry.add(said)
        return None

    def finish(self) -> None:
        if not self._has_odometry:
            self.warn("No scan came while the odometry had a pose.")
        if self._ekf is not None:
            self._ekf.finish()
            for sentence in self._ekf.warnings:
                self.warn(sentence)

    def recognition(self) -> Recognition:
        return self._log.recognition()

    def _locate(self, scan: LidarScan) -> Estimate:
        stamp = scan.stamp
        without_pose = Status.LOST if self._tracker.has_tracked else Status.INITIALIZING
        if (motion := self._odometry.advance(stamp + self._sorter.offsets)) is None:
            return Estimate(stamp, None, None, without_pose, {"confidence": 0.0, "obstacles": 0})
        self._has_odometry, returns = True, self._sorter.sorted(scan)
        fix, confidence, belief = self._tracker.cycle(returns, motion)
        self._log.add(stamp, fix.place if fix else NO_PLACE, belief)
        diagnostics = {"confidence": confidence, "obstacles": len(returns.obstacles.points)}
        if fix is None:
            return Estimate(stamp, None, None, without_pose, diagnostics)
        turn = np.kron(np.eye(2), self._world_from_map.rotation)
        pose, covariance = self._world_from_map @ fix.pose, turn @ fix.covariance @ turn.T
        return Estimate(stamp, pose, covariance, diagnostics=diagnostics)
