"""From a log's rows to measurements, by the conventions that ROS's message definitions state."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Mask, Stamps, read_only
from trailbed.core.calibration import (
    GnssCalibration,
    ImuCalibration,
    PoseCalibration,
    SensorCalibration,
    WheelCalibration,
)
from trailbed.core.formats.logs import rows as columns
from trailbed.core.formats.rig_sources import (
    GpsSource,
    ImuSource,
    Source,
    WheelSource,
)
from trailbed.core.imu_noise import ImuNoise
from trailbed.core.measurements import (
    Estimate,
    FixType,
    GpsFix,
    ImuSample,
    Measurement,
    WheelSample,
)
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream, rate_of

_RTK = {columns.RTK_FIXED: FixType.RTK_FIXED, columns.RTK_FLOAT: FixType.RTK_FLOAT}
_UNKNOWN_HEIGHT_VARIANCE = 1e6
"""m^2"""
_ENOUGH_TO_TURN = 100
"""Samples, of which one would show some noise."""
_MOST_SLIDING = 0.05
"""The share of a drive. Chosen."""
_LARGEST_VALUE = 1e9
"""Beyond any reading and any coordinate on Earth."""


@dataclass(frozen=True, eq=False)
class Samples:
    """What a stream is made of, sorted by stamp."""

    name: str
    source: Source
    stamps: Stamps
    delays: Stamps
    rows: Floats
    notes: list[str]

    @classmethod
    def in_order(
        cls,
        name: str,
        source: Source,
        stamps: Stamps,
        delays: Stamps,
        rows: Floats,
        notes: list[str],
    ) -> "Samples":
        order = np.argsort(stamps, kind="stable")
        return cls(name, source, stamps[order], delays[order], rows[order], notes)

    def calibration(self, kind: type[SensorCalibration], **figures: Any) -> SensorCalibration:
        rate = rate_of(self.stamps)
        return kind(body_from_sensor=self.source.body_from_sensor, rate=rate, **figures)

    def note(self, which: Mask, remark: str) -> None:
        if which.any():
            what = "messages on" if self.source.topic else "rows of"
            share = f"{which.sum():,} of {len(which):,} {what} {self.source.where}"
            self.notes.append(f"{share} {remark}.")

    def without(self, which: Mask, fault: str) -> "Samples":
        self.note(which, f"{fault}, and are skipped")
        keep = ~which
        stamps, rows = read_only(self.stamps[keep]), self.rows[keep]
        return replace(self, stamps=stamps, delays=self.delays[keep], rows=rows)


def stream_of(samples: Samples) -> Stream[Measurement]:
    match samples.source:
        case ImuSource() as source:
            return _imu_stream(samples, source)
        case GpsSource() as source:
            return _gps_stream(samples, source)
        case WheelSource() as source:
            return _wheel_stream(samples, source)
    return _pose_stream(samples)


def _imu_stream(samples: Samples, source: ImuSource) -> Stream[ImuSample]:
    """What the unit says it does not measure is NaN, and an attitude None."""
    parts = {
        "angular velocity": (columns.GYRO, columns.GYRO_VARIANCE),
        "acceleration": (columns.ACCELEROMETER, columns.ACCELEROMETER_VARIANCE),
    }
    is_broken = np.zeros(len(samples.rows), bool)
    for values, variance in parts.values():
        is_absent = samples.rows[:, variance] == columns.NOT_MEASURED
        is_broken |= ~is_absent & ~_are_numbers(samples.rows[:, values])
    samples = samples.without(is_broken, "hold values that are not numbers")
    stamps, rows, name = samples.stamps, samples.rows, samples.name
    for quantity, (values, variance) in parts.items():
        is_absent = rows[:, variance] == columns.NOT_MEASURED
        samples.note(is_absent, f"have no {quantity}")
        rows[is_absent, values] = np.nan
    factors = np.repeat([source.factor("gyro"), source.factor("accelerometer")], 3)
    readings = read_only(rows[:, : columns.ACCELEROMETER.stop] * factors)
    if len(readings) >= _ENOUGH_TO_TURN and not readings[:, columns.GYRO].any():
        samples.notes.append(
            f"The angular velocity on {source.where} is always zero. If the gyro has a topic of "
            "its own, the driver must unite the two."
        )

    has_attitude = _are_rotations(rows[:, columns.ORIENTATION])
    has_attitude &= rows[:, columns.ORIENTATION_VARIANCE] != columns.NOT_MEASURED
    attitudes = np.zeros((len(rows), 3))
    if has_attitude.any():
        # In gimbal lock the angles are not unique, but they still give the right rotation.
        with warnings.catch_warnings(action="ignore"):
            turns = Rotation.from_quat(rows[has_attitude, columns.ORIENTATION])
            attitudes[has_attitude] = turns.as_euler("xyz")
    read_only(attitudes)

    def read(i: int) -> ImuSample:
        rates, force = readings[i, columns.GYRO], readings[i, columns.ACCELEROMETER]
        attitude = attitudes[i] if has_attitude[i] else None
        return ImuSample(int(stamps[i]), rates, force, attitude, stream=name)

    noise = source.model_dump(include={*ImuNoise.model_fields})
    return Stream(samples.calibration(ImuCalibration, **noise), stamps, read, samples.delays)


def _wheel_stream(samples: Samples, source: WheelSource) -> Stream[WheelSample]:
    is_broken = ~_are_numbers(samples.rows[:, [columns.SPEED]])
    samples = samples.without(is_broken, "have a speed that is not a number")
    stamps, name = samples.stamps, samples.name
    factors = [source.factor(each) for each in ("speed", "yaw_rate", "steering_angle")]
    twists = samples.rows[:, [columns.SPEED, columns.YAW_RATE, columns.STEERING_ANGLE]] * factors
    if len(twists) and not twists[:, 0].any():
        samples.notes.append(f"The speed on {source.where} is always zero.")
    is_sliding = np.abs(samples.rows[:, columns.SIDEWAYS_SPEED]) > np.abs(twists[:, 0]) + 0.1
    if is_sliding.sum() > _MOST_SLIDING * len(twists):
        samples.note(is_sliding, "go more sideways than ahead, so they may be in the world's axes")
    # A twist cannot say that it lacks a part, so a speedometer leaves the yaw rate at zero.
    has_yaw_rate = _are_numbers(twists[:, 1:2]) & twists[:, 1].any()
    is_steered = _are_numbers(twists[:, 2:])
    if is_steered.any() and source.wheelbase is None:
        samples.notes.append(f'The steering angles of "{name}" need a "wheelbase" in a rig file.')

    def read(i: int) -> WheelSample:
        speed, yaw_rate, angle = twists[i].tolist()
        yaw_rate, angle = yaw_rate if has_yaw_rate[i] else None, angle if is_steered[i] else None
        return WheelSample(int(stamps[i]), speed, angle, yaw_rate, stream=name)

    calibration = samples.calibration(WheelCalibration, wheelbase=source.wheelbase)
    return Stream(calibration, stamps, read, samples.delays)


def _gps_stream(samples: Samples, source: GpsSource) -> Stream[GpsFix]:
    factors = [source.factor(each) for each in ("latitude", "longitude", "altitude")]
    samples.rows[:, columns.GEODETIC] *= factors
    latitudes, longitudes, _ = samples.rows[:, columns.GEODETIC].T
    has_fix = (np.abs(latitudes) <= 90.0) & (longitudes >= -180.0) & (longitudes <= 360.0)
    has_fix &= (latitudes != 0.0) | (longitudes != 0.0)
    has_fix &= samples.rows[:, columns.FIX_STATUS] != columns.NO_FIX
    samples.note(
        np.abs(latitudes) > 1e5, 'may need "units: {latitude: 1e-7deg, longitude: 1e-7deg}"'
    )
    samples = samples.without(~has_fix, "have no fix")
    stamps, rows, name = samples.stamps, samples.rows, samples.name
    geodetic, covariances = rows[:, columns.GEODETIC], _fix_covariances(samples, source)
    geodetic[geodetic[:, 1] > 180.0, 1] -= 360.0

    has_height = (geodetic[:, 2] >= -1e4) & (geodetic[:, 2] <= 1e5)
    samples.note(~has_height, "have no altitude, so only their latitude and longitude count")
    geodetic[~has_height, 2] = geodetic[has_height, 2][0] if has_height.any() else 0.0
    covariances[~has_height, 2, :] = covariances[~has_height, :, 2] = 0.0
    covariances[~has_height, 2, 2] = _UNKNOWN_HEIGHT_VARIANCE
    read_only(covariances)

    def read(i: int) -> GpsFix:
        latitude, longitude, altitude = geodetic[i].tolist()
        stamp, status = int(stamps[i]), rows[i, columns.FIX_STATUS]
        is_augmented = status >= columns.AUGMENTED
        fix = _RTK.get(status, FixType.DIFFERENTIAL if is_augmented else FixType.AUTONOMOUS)
        return GpsFix(stamp, latitude, longitude, altitude, covariances[i], fix, stream=name)

    return Stream(samples.calibration(GnssCalibration), stamps, read, samples.delays)


def _fix_covariances(samples: Samples, source: GpsSource) -> Floats:
    covariances = samples.rows[:, columns.FIX_COVARIANCE].reshape(-1, 3, 3).copy()
    is_known = samples.rows[:, columns.FIX_COVARIANCE_TYPE] != columns.UNKNOWN_COVARIANCE
    is_known &= np.isfinite(covariances[:, :2, :2]).all(axis=(1, 2))
    is_known &= (covariances[:, 0, 0] > 0.0) & (covariances[:, 1, 1] > 0.0)
    level, upright = source.horizontal_error, source.vertical_error
    samples.note(~is_known, f'state no covariance, and get a "horizontal_error" of {level:g} m')
    covariances[~is_known] = np.diag([level, level, upright]) ** 2
    is_flat = ~(np.isfinite(covariances).all(axis=(1, 2)) & (covariances[:, 2, 2] > 0.0))
    covariances[is_flat, 2, :] = covariances[is_flat, :, 2] = (0.0, 0.0, upright**2)
    return covariances


def _pose_stream(samples: Samples) -> Stream[Estimate]:
    """Poses of the body, in the topic's own frame."""
    is_pose = _are_numbers(samples.rows[:, columns.POSITION])
    is_pose &= _are_rotations(samples.rows[:, columns.QUATERNION])
    samples = samples.without(~is_pose, "hold no valid pose")
    stamps, rows, name = samples.stamps, samples.rows, samples.name
    part_from_body = samples.source.body_from_sensor.inverse()

    def read(i: int) -> Estimate:
        rotation = Rotation.from_quat(rows[i, columns.QUATERNION]).as_matrix()
        pose = Pose(rotation, rows[i, columns.POSITION]) @ part_from_body
        lever_arm = rotation @ part_from_body.translation
        covariance = _moved_covariance(rows[i, columns.POSE_COVARIANCE], lever_arm)
        return Estimate(int(stamps[i]), pose, covariance, stream=name)

    calibration = replace(samples.calibration(PoseCalibration), body_from_sensor=Pose.identity())
    return Stream(calibration, stamps, read, samples.delays)


def _moved_covariance(entries: Floats, lever_arm: Floats) -> Floats | None:
    """Of a point `lever_arm` away, which an error in rotation displaces. None if none is stated."""
    if not entries.any() or entries[0] == columns.NOT_MEASURED:
        return None
    if not lever_arm.any():
        return entries.reshape(6, 6).copy()
    jacobian = np.eye(6)
    jacobian[:3, 3:] = np.cross(lever_arm, np.eye(3))
    return jacobian @ entries.reshape(6, 6) @ jacobian.T


def _are_numbers(values: Floats) -> Mask:
    return np.asarray((np.abs(values) < _LARGEST_VALUE).all(axis=1))


def _are_rotations(quaternions: Floats) -> Mask:
    """A publisher that has no orientation often leaves all four parts at zero."""
    lengths = np.linalg.norm(np.clip(quaternions, -2.0, 2.0), axis=1)
    return np.abs(lengths - 1.0) < 0.1
