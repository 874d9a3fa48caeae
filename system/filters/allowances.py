"""What a vehicle's IMU, wheels and GPS get wrong beyond what their calibrations say.

The figures were tuned in simulation, on seeds 0 to 9.
"""

from dataclasses import replace
from typing import NamedTuple

from trailbed.core.calibration import ImuCalibration
from trailbed.core.jit.kernel import kernel

LARGEST_READING = 1e4
"""In SI units. No sensor on a vehicle reads more."""
BLIND_NOISE = (0.05**2, 0.05**2, 0.15**2, 1.0, 1.0, 1.0)
"""The squared densities of a vehicle's own manoeuvres: its rates, then its accelerations."""
MOUNT_OFFSET = 0.01
"""m, by which the IMU may be from where the calibration has it"""
_LONGEST_HOLD = 0.1
"""s, beyond 2.5 periods. After that the last reading says nothing of the present."""
_VIBRATION_RATE = 60.0
"""Hz. An IMU that is slower than this folds the chassis's vibration into noise."""

STANDING_NOISE = 0.002
"""m/s/sqrt(Hz)"""
STANDING_SPEED = 1e-3
"""m/s or rad/s"""
FORWARD_NOISE, _SIDE_NOISE, _UP_NOISE = 0.004, 0.003, 0.012
"""m/s/sqrt(Hz) for each m/s, on firm ground. The springs make the last one large."""
_SCRUB_NOISE = 0.03
"""m/s/sqrt(Hz) sideways for each rad/s, since tyres scrub in a tight turn"""
_SLIP_LASTS = 20.0
"""s. A slip's error keeps its sign, so all of its samples count as one."""
_SLIDE_PER_SLIP = 0.2
"""A tyre that spins also loses its grip sideways."""
SLIP_TIME, LOOSENESS_TIME = 0.7, 15.0
"""s, in which a slip is forgotten, and the ground that caused it"""
LEAST_SLIP, MOST_LOOSENESS = 0.01, 0.3
"""m/s, and a share of the speed"""
SLIP_GATE = 3.5
"""Deviations."""
JITTER_TIME = 2.0
"""s, over which the speed's own noise is measured"""
UNLIKELY_SLIP = 0.05
"""The part of a residual that is put down to slip, if no force could have caused it."""
SCALE_WALK, CREEP_WALK = 0.002, 0.01
"""Per sqrt(s), on changing ground or tyres"""
_USUAL_CREEP = 0.01
"""The share by which a tyre on dirt slips, for each m/s^2 that it carries."""

GPS_SLOW_SHARE, GPS_QUICK_SHARE = 0.55, 0.4
"""Of the variance that a receiver reports, the parts that last."""
GPS_QUICKNESS = 12.0
"""By which the quick part's correlation time is shorter."""
FIRST_WHITE_SHARE, _LEAST_WHITE_SHARE, _LEARNING_RATE = 0.5, 0.08, 0.15
"""Receivers differ in how much they smooth, so the part that is new in each fix is learnt."""
_ANTENNA_ERROR, _CLOCK_ERROR = 0.03, 0.005
"""m and s. No receiver counts these in its covariance."""


class Wander(NamedTuple):
    """An error that changes slowly: a random walk, or one that is drawn back to zero."""

    deviation: float
    """At the start."""
    walk: float = 0.0
    """Per sqrt(s)."""
    fading: float = 0.0
    """1 / correlation time."""
    mean: float = 0.0


def with_floors(imu: ImuCalibration) -> ImuCalibration:
    """Even an exact IMU is integrated in steps, on an Earth that turns and whose gravity varies."""
    return replace(
        imu,
        gyro_noise=max(imu.gyro_noise, 5e-5),
        gyro_bias=max(imu.gyro_bias, 1e-4),
        gyro_bias_walk=max(imu.gyro_bias_walk, 5e-6),
        accelerometer_noise=max(imu.accelerometer_noise, 1e-3),
        accelerometer_bias=max(imu.accelerometer_bias, 0.02),
        accelerometer_bias_walk=max(imu.accelerometer_bias_walk, 1e-3),
    )


def wheel_errors(scale_error: float, mount_error: float) -> tuple[Wander, ...]:
    """Scale, forward and side creep, side slip, toe, climb, axle height and pivot."""
    creep, tilt = Wander(_USUAL_CREEP, 3e-4, mean=_USUAL_CREEP), Wander(1.5 * mount_error, 1e-4)
    side_slip = Wander(0.008, fading=1.0 / 3.0)
    return Wander(scale_error, 5e-4), creep, creep, side_slip, tilt, tilt, Wander(0.3), Wander(1.0)


@kernel
def longest_silence(period: float) -> float:
    return 2.5 * period + _LONGEST_HOLD


@kernel
def folded_time(interval: float) -> float:
    """s. Times the readings' roughness, it is the squared density that their samples miss."""
    return interval / (1.0 + (interval * _VIBRATION_RATE) ** -4)


@kernel
def rolling_noise(
    pace: float, yaw_rate: float, forward_slip: float, side_slip: float, looseness: float
) -> tuple[float, float, float]:
    """Squared densities of the axle's velocity: forward, sideways and up."""
    loose, scrub = (looseness * pace) ** 2, (_SCRUB_NOISE * yaw_rate) ** 2
    sliding = max(side_slip, _SLIDE_PER_SLIP * forward_slip)
    return (
        (FORWARD_NOISE * pace) ** 2 + loose + _SLIP_LASTS * forward_slip**2,
        (_SIDE_NOISE * pace) ** 2 + loose + _SLIP_LASTS * sliding**2 + scrub,
        (_UP_NOISE * pace) ** 2,
    )


@kernel
def usual_residual(pace: float) -> float:
    """The variance of what firm ground leaves forward. Sideways it is four times that."""
    return 0.005**2 + (0.003 * pace) ** 2


@kernel
def pull_and_yet_lag(surplus: float, pull: float, speed: float) -> bool:
    """Wheels that drive the vehicle cannot be slower than it, so the estimate must be too fast."""
    return surplus * pull < 0.0 and surplus * speed < 0.0


@kernel
def learnt_white_share(share: float, nis_per_axis: float) -> float:
    """Towards the share at which fixes are as surprising as they should be."""
    return min(max(share * (1.0 + _LEARNING_RATE * (nis_per_axis - 1.0)), _LEAST_WHITE_SHARE), 1.0)


@kernel
def unreported_variance(squared_speed: float) -> float:
    return _ANTENNA_ERROR**2 + _CLOCK_ERROR**2 * squared_speed
