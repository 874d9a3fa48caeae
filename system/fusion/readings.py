"""What is kept of a measurement, if it can be true."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Measurement, WheelSample
from trailbed.system.filters.allowances import LARGEST_READING
from trailbed.system.filters.reported_noise import usable_covariance

_FARTHEST, _SHARPEST_STEERING = 1e8, 1.5
"""m and rad"""


class Position(NamedTuple):
    """A GPS fix in the world frame."""

    point: Floats
    covariance: Floats


def reading_of(
    measurement: Measurement, calibration: Calibration, warn: Callable[[str], None]
) -> list[float] | Position | Estimate | None:
    """What the inbox keeps of it. None if it cannot be true."""
    match measurement:
        case ImuSample(angular_velocity=rates, specific_force=force):
            values = rates.tolist() + force.tolist()
            return values if math.hypot(*values) < LARGEST_READING else None
        case WheelSample(speed=speed, steering_angle=steering, yaw_rate=yaw_rate):
            turning = [_or_nan(steering, _SHARPEST_STEERING), _or_nan(yaw_rate, LARGEST_READING)]
            return [speed, *turning] if abs(speed) < LARGEST_READING else None
        case GpsFix(geodetic=geodetic):
            point = calibration.required_origin().to_world(geodetic)
            covariance = usable_covariance(measurement.covariance, measurement.stream, warn)
            return Position(point, covariance) if math.hypot(*point) < _FARTHEST else None
        case Estimate(tracked_pose=pose, revisit=revisit):
            poses = filter(None, (pose, revisit and revisit.earlier_from_now))
            return measurement if all(np.abs(p.matrix()).sum() < _FARTHEST for p in poses) else None
    raise InputError(f'"{measurement.stream}" gives nothing that can be fused')


def _or_nan(value: float | None, largest: float) -> float:
    return value if value is not None and abs(value) < largest else math.nan
