"""What every teacher needs: the poses of its drive."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from trailbed.core.arrays import Floats, Mask, Points, Stamps
from trailbed.core.calibration import Calibration, SensorKinds
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, Measurement
from trailbed.core.polyline import step_lengths
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator
from trailbed.system.filters.generalized.estimators import LocalEkf
from trailbed.system.filters.generalized.settings import EkfSettings
from trailbed.system.localization.gps_poses import laid_on_fixes
from trailbed.system.localization.route import nearest_in_time
from trailbed.system.localization.settings import TeachPoseSettings
from trailbed.system.localizer import MAP_FILE

_ODOMETRY = EkfSettings(rate=20.0)
_FOR_GPS_POSES = ("gps", *LocalEkf.inputs(_ODOMETRY))
_USUAL_DEVIATIONS = {"rtk": (0.01, 0.01, 0.02), "gps": (1.0, 1.0, 1.5)}
"""m, of teach positions that state none."""
_SHORTEST_JUMP, _JUMP_STEPS = 3.0, 8.0
"""A step between poses is a jump if it is longer than so many metres, and so many usual steps."""


class RouteTeacher(Estimator):
    """Looks at each measurement as it comes, and makes its map once the poses are known."""

    settings_type: ClassVar[type[Settings]] = TeachPoseSettings
    map_file = MAP_FILE

    def __init__(self, calibration: Calibration, settings: TeachPoseSettings) -> None:
        super().__init__(calibration, settings)
        self._poses: dict[int, Pose] = {}
        self._variances: dict[int, Floats] = {}
        self._fixes: dict[int, Floats] = {}
        self._odometry = LocalEkf(calibration, _ODOMETRY) if settings.teach_poses == "gps" else None

    @classmethod
    def fitted(cls, settings: Any, sensors: SensorKinds) -> Any:
        has_only_gps = "rtk" not in sensors and "gps" in sensors
        source = settings.teach_poses or ("gps" if has_only_gps else "rtk")
        return settings.model_copy(update={"teach_poses": source})

    @classmethod
    def inputs(cls, settings: Any) -> tuple[str, ...]:
        return _FOR_GPS_POSES if settings.teach_poses == "gps" else ("rtk",)

    @property
    def latest_position(self) -> Points | None:
        """In any frame, to tell how far the vehicle has moved."""
        return next((pose.translation for pose in reversed(self._poses.values())), None)

    def deviations(self, stamps: Stamps) -> Floats:
        """(N, 3), in metres, of the teach positions at those stamps."""
        if not self._variances:
            return np.tile(_USUAL_DEVIATIONS[self.settings.teach_poses or "rtk"], (len(stamps), 1))
        stated = np.array(sorted(self._variances), np.int64)
        return np.sqrt([self._variances[each] for each in stated[nearest_in_time(stated, stamps)]])

    @abstractmethod
    def look(self, measurement: Measurement) -> None:
        """At one that is not about poses."""

    @abstractmethod
    def make_map(self, poses: Trajectory) -> None:
        """From the world frame's poses of the body. A kidnapping or an outage is a jump."""

    def update(self, measurement: Measurement) -> None:
        if measurement.stream not in RouteTeacher.inputs(self.settings):
            self.look(measurement)
        elif isinstance(measurement, GpsFix):
            self._fixes[measurement.stamp] = measurement.geodetic
        else:
            said = self._odometry.update(measurement) if self._odometry else measurement
            if isinstance(said, Estimate) and (pose := said.tracked_pose):
                self._poses[said.stamp] = pose
                stated = None if self._odometry else said.covariance
                if stated is not None and np.isfinite(stated.diagonal()[:3]).all():
                    self._variances[said.stamp] = np.abs(stated.diagonal()[:3])

    def finish(self) -> None:
        stamps = sorted(self._poses)
        poses = Trajectory.from_poses(stamps, [self._poses[stamp] for stamp in stamps])
        if self._odometry is not None:
            poses = self._on_the_earth(poses)
        if len(poses) < 2:
            raise InputError("the teach drive has fewer than two poses")
        self.make_map(_with_jumps(poses))

    def _on_the_earth(self, odometry: Trajectory) -> Trajectory:
        origin, stamps = self.calibration.origin, sorted(self._fixes)
        if origin is None:
            raise InputError("the teach drive has neither RTK nor a GPS fix")
        fixes = origin.to_world(np.reshape([self._fixes[stamp] for stamp in stamps], (-1, 3)))
        antenna, window = self.calibration.sensors["gps"].body_from_sensor, self.settings.gps_window
        return laid_on_fixes(odometry, antenna, np.array(stamps, np.int64), fixes, window)


def has_pose(poses: Trajectory, stamps: Stamps) -> Mask:
    """Which stamps lie at a pose, or between two that follow each other."""
    before = np.searchsorted(poses.stamps, stamps, side="right") - 1
    after = np.searchsorted(poses.stamps, stamps)
    legs = np.append(poses.legs(), -1)
    return (legs[before] == legs[after]) & (legs[after] >= 0)


def _with_jumps(poses: Trajectory) -> Trajectory:
    steps = step_lengths(poses.positions)
    is_jump = steps > max(
        _SHORTEST_JUMP, _JUMP_STEPS * float(np.quantile(steps, 0.9, method="lower"))
    )
    return replace(poses, jumps=tuple(poses.stamps[1:][is_jump].tolist()))
