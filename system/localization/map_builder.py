"""The base class of the map builders, which gets the teach poses from RTK, or from plain GNSS."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Mask, Points, Stamps
from trailbed.core.calibration import Calibration, SensorCalibration, SensorKinds
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, ImageFrame, LidarScan, Measurement
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, StreamName, Unit
from trailbed.core.trajectory import Trajectory, step_lengths
from trailbed.system.estimation.yaw_alignment import align_yaw_robustly
from trailbed.system.estimator import Estimator
from trailbed.system.filters.generalized.estimators import LocalEkf
from trailbed.system.filters.generalized.settings import EkfSettings
from trailbed.system.localization.route_map import RouteMap, nearest_in_time
from trailbed.system.localization.sensor_selection import Side, teach_streams
from trailbed.system.localizer import MAP_FILE

_ODOMETRY = EkfSettings(rate=20.0)
_DEFAULT_SIGMAS = {"rtk": (0.01, 0.01, 0.02), "gps": (1.0, 1.0, 1.5)}  # m, if poses state none
_MIN_JUMP = 3.0  # m; a step between poses is a jump if it is longer than this,
_MIN_JUMP_STEPS = 8.0  # and than so many usual steps
_FITS_PER_WINDOW = 8
_MIN_FIXES = 5


class TeachPoseSettings(Settings):
    teach_poses: Literal["rtk", "gps"] | None = Field(
        None,
        description="Source of the teach poses. By default RTK, or without it GPS, IMU and wheels.",
    )
    gps_window: Annotated[float, Unit("m")] = Field(
        100.0,
        ge=10.0,
        le=10_000.0,
        description="Distance each way over which the odometry is aligned to the GPS (chosen).",
    )


class TeachSideSettings(TeachPoseSettings):
    teach_side: Side = Field(Side.LEFT, description="Which image of a stereo pair is taught.")


class TeachCameraSettings(TeachSideSettings):
    camera: StreamName | None = Field(None, description="Camera stream. By default the first.")


class MapBuilder(Estimator):
    """Processes the teach drive's frames as they come, and builds a map once poses are known."""

    map_file = MAP_FILE
    write_map: ClassVar[Callable[..., None]]  # the function in the method's map_file.py
    sensor_setting: ClassVar[tuple[str, type[SensorCalibration]] | None] = None
    """If it maps with one sensor: the setting that names the stream, and the stream's kind."""

    def __init__(self, calibration: Calibration, settings: TeachPoseSettings) -> None:
        super().__init__(calibration, settings)
        self._poses: dict[int, Pose] = {}
        self._variances: dict[int, Floats] = {}
        self._fixes: dict[int, Floats] = {}
        self._odometry = LocalEkf(calibration, _ODOMETRY) if settings.teach_poses == "gps" else None

    @classmethod
    def fitted(cls, settings: Any, sensors: SensorKinds) -> Any:
        has_only_gps = "rtk" not in sensors and "gps" in sensors
        chosen = {"teach_poses": settings.teach_poses or ("gps" if has_only_gps else "rtk")}
        if cls.sensor_setting:
            key, kind = cls.sensor_setting
            (chosen[key],) = teach_streams([getattr(settings, key) or ""], sensors, kind)
        return settings.model_copy(update=chosen)

    @classmethod
    def inputs(cls, settings: Any) -> tuple[str, ...]:
        poses = ("gps", *LocalEkf.inputs(_ODOMETRY)) if settings.teach_poses == "gps" else ("rtk",)
        sensor = getattr(settings, cls.sensor_setting[0]) if cls.sensor_setting else None
        return (*poses, sensor) if sensor else poses

    @abstractmethod
    def add_frame(self, frame: Measurement) -> None:
        """Process an image, a stereo pair or a scan."""

    @abstractmethod
    def build_map(self, poses: Trajectory) -> RouteMap:
        """Build the map from the body's world poses. Kidnappings and outages are jumps in them."""

    def update(self, measurement: Measurement) -> None:
        if isinstance(measurement, ImageFrame | LidarScan):
            self.add_frame(measurement)
        elif isinstance(measurement, GpsFix):
            self._fixes[measurement.stamp] = measurement.geodetic
        else:
            estimate = self._odometry.update(measurement) if self._odometry else measurement
            if isinstance(estimate, Estimate) and (pose := estimate.tracked_pose):
                self._poses[estimate.stamp] = pose
                covariance = None if self._odometry else estimate.covariance
                if covariance is not None and np.isfinite(covariance.diagonal()[:3]).all():
                    self._variances[estimate.stamp] = np.abs(covariance.diagonal()[:3])

    def finish(self) -> None:
        stamps = sorted(self._poses)
        poses = Trajectory.from_poses(stamps, [self._poses[stamp] for stamp in stamps])
        if self._odometry is not None:
            poses = self._georeference(poses)
        if len(poses) < 2:
            raise InputError("the teach drive has fewer than two poses")
        self._map = self.build_map(_mark_jumps(poses))

    def save_map(self, path: Path) -> None:
        type(self).write_map(path, self._map, self.calibration.origin)

    @property
    def latest_position(self) -> Points | None:
        """The position so far, in an arbitrary frame. It only serves to measure travel."""
        return next((pose.translation for pose in reversed(self._poses.values())), None)

    def position_sigmas(self, stamps: Stamps) -> Floats:
        """Return the (N, 3) sigmas of the teach positions at those stamps, in metres."""
        if not self._variances:
            return np.tile(_DEFAULT_SIGMAS[self.settings.teach_poses or "rtk"], (len(stamps), 1))
        stated = np.array(sorted(self._variances), np.int64)
        return np.sqrt([self._variances[each] for each in stated[nearest_in_time(stated, stamps)]])

    def _georeference(self, odometry: Trajectory) -> Trajectory:
        origin, stamps = self.calibration.origin, sorted(self._fixes)
        if origin is None:
            raise InputError("the teach drive has neither RTK nor a GPS fix")
        fixes = origin.to_world(np.reshape([self._fixes[stamp] for stamp in stamps], (-1, 3)))
        antenna, window = self.calibration.sensors["gps"].body_from_sensor, self.settings.gps_window
        return align_to_gnss(odometry, antenna, np.array(stamps, np.int64), fixes, window)


def has_pose(poses: Trajectory, stamps: Stamps) -> Mask:
    """Mark the stamps that lie at a pose, or between two with no jump between them."""
    before = np.searchsorted(poses.stamps, stamps, side="right") - 1
    after = np.searchsorted(poses.stamps, stamps)
    legs = np.append(poses.legs(), -1)
    return (legs[before] == legs[after]) & (legs[after] >= 0)


def align_to_gnss(
    odometry: Trajectory, body_from_antenna: Pose, stamps: Stamps, fixes: Points, window: float
) -> Trajectory:
    """Move odometry in a level frame into the world frame (Badino and others, section IV-C).

    Odometry has the path's shape and GNSS its position. So each pose is moved by a robust 4-DoF
    alignment of the odometry to the fixes within `window` metres of travel.
    """
    if len(odometry):
        inside = (stamps >= odometry.stamps[0]) & (stamps <= odometry.stamps[-1])
        stamps, fixes = stamps[inside], fixes[inside]
    if len(stamps) < _MIN_FIXES or not len(odometry):
        raise InputError(f"the teach drive has no RTK, and under {_MIN_FIXES} GPS fixes")
    antenna = odometry.at(stamps).of_attached(body_from_antenna).positions
    travelled = odometry.distances()
    at_fixes = np.interp(stamps, odometry.stamps, travelled)
    count = int(travelled[-1] / window * _FITS_PER_WINDOW) + 2
    knots = np.linspace(0.0, travelled[-1] + 1e-6, count)

    yaws, shifts = np.empty(count), np.empty((count, 3))
    for index, knot in enumerate(knots):
        gaps = np.abs(at_fixes - knot)
        near = gaps <= max(window, np.partition(gaps, _MIN_FIXES - 1)[_MIN_FIXES - 1])
        fit = align_yaw_robustly(fixes[near], antenna[near])
        yaws[index], shifts[index] = fit.yaw, fit.target_from_source.translation

    # Blend the two nearest alignments, or the path would jump from one to the next.
    yaws, knot = np.unwrap(yaws), travelled / knots[1]
    before = knot.astype(np.int64).clip(max=count - 2)
    by_before, by_after = (
        np.matvec(_about_z(yaws[each]), odometry.positions) + shifts[each]
        for each in (before, before + 1)
    )
    positions = by_before + (knot - before)[:, None] * (by_after - by_before)
    rotations = _about_z(np.interp(travelled, knots, yaws)) @ odometry.rotations
    return Trajectory(odometry.stamps, positions, rotations)


def _about_z(angles: Floats) -> Floats:
    return Rotation.from_rotvec(np.multiply.outer(angles, [0.0, 0.0, 1.0])).as_matrix()


def _mark_jumps(poses: Trajectory) -> Trajectory:
    steps = step_lengths(poses.positions)
    usual_step = float(np.quantile(steps, 0.9, method="lower"))
    is_jump = steps > max(_MIN_JUMP, _MIN_JUMP_STEPS * usual_step)
    return replace(poses, jumps=tuple(poses.stamps[1:][is_jump].tolist()))
