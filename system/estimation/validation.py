"""Validation of inputs: streams of the wrong type, implausible values and unusable covariances."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.calibration import (
    Calibration,
    GnssCalibration,
    ImuCalibration,
    SensorKinds,
    WheelCalibration,
)
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.settings import SettingError

SENSOR_TYPES = {"imu": ImuCalibration, "wheels": WheelCalibration, "gps": GnssCalibration}
VARIANCE_FLOOR = 1e-9  # keeps an exact measurement from making a filter's covariance singular
VARIANCE_CEILING = 1e12  # carries no information, yet can be squared and summed
_MAX_READING = 1e4  # in SI units. No sensor on a vehicle reads more.
_MAX_DISTANCE = 1e8  # m
_MAX_STEERING_ANGLE = 1.5  # rad

Warn = Callable[[str], None]


class WorldFix(NamedTuple):
    """A GNSS fix in the world frame."""

    position: Floats
    covariance: Floats


def require_sensor(stream: str, key: str, sensors: SensorKinds) -> None:
    """Raise a `SettingError` unless `stream` is a sensor of the type that the setting needs."""
    if not issubclass(sensors.get(stream, object), SENSOR_TYPES[key]):
        present = ", ".join(sensors) or "none"
        raise SettingError(f'cannot take "{stream}" as its {key}. The sensors are: {present}')


def validated(
    measurement: Measurement, calibration: Calibration, warn: Warn
) -> list[float] | WorldFix | Estimate | None:
    """Return a measurement's values, or warn and return None if they are implausible.

    An IMU gives its angular velocity and specific force. Wheels give their speed, steering angle
    and yaw rate, of which the last two may be NaN.
    """
    if isinstance(measurement, ImuSample):
        values = measurement.angular_velocity.tolist() + measurement.specific_force.tolist()
        if math.hypot(*values) < _MAX_READING:
            return values
    elif isinstance(measurement, WheelSample):
        steering = _or_nan(measurement.steering_angle, _MAX_STEERING_ANGLE)
        if abs(measurement.speed) < _MAX_READING:
            return [measurement.speed, steering, _or_nan(measurement.yaw_rate, _MAX_READING)]
    elif isinstance(measurement, GpsFix):
        position = calibration.required_origin().to_world(measurement.geodetic)
        covariance = usable_covariance(measurement.covariance, measurement.stream, warn)
        if math.hypot(*position) < _MAX_DISTANCE:
            return WorldFix(position, covariance)
    elif isinstance(measurement, Estimate):
        closure = measurement.revisit and measurement.revisit.earlier_from_now
        poses = filter(None, (measurement.tracked_pose, closure))
        if all(np.abs(each.matrix()).sum() < _MAX_DISTANCE for each in poses):
            return measurement
    else:
        raise InputError(f'"{measurement.stream}" gives nothing that can be fused')
    warn(f'Measurements of "{measurement.stream}" that are not finite or plausible were dropped.')
    return None


def usable_covariance(reported: Floats, stream: str, warn: Warn) -> Floats:
    """Return `reported` if it is symmetric and positive definite, and else a diagonal stand-in.

    Pass only the axes that are fused, as the others may hold anything. A variance that is too small
    is raised to the floor, and one that is not finite counts as unknown.
    """
    variances = reported.diagonal()
    is_in_range = all(VARIANCE_FLOOR <= value <= VARIANCE_CEILING for value in variances.tolist())
    if is_in_range and (np.count_nonzero(reported) == len(reported) or _is_definite(reported)):
        return reported
    warn(
        f'"{stream}" reports a covariance that is not finite and positive definite. Its variances '
        f"are kept between {VARIANCE_FLOOR:g} and {VARIANCE_CEILING:g}, without correlations."
    )
    known = np.where(np.isnan(variances), VARIANCE_CEILING, variances)
    return np.diag(known.clip(VARIANCE_FLOOR, VARIANCE_CEILING))


def _is_definite(matrix: Floats) -> bool:
    if not np.abs(matrix).max() <= VARIANCE_CEILING:
        return False
    is_symmetric = np.abs(matrix - matrix.T).max() <= 1e-6 * matrix.diagonal().max()
    return bool(is_symmetric and np.linalg.eigvalsh(matrix)[0] > 0.0)


def _or_nan(value: float | None, limit: float) -> float:
    return value if value is not None and abs(value) < limit else math.nan
