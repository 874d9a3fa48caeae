"""What each sensor reads, given the true states of its own frame.

Noise is laid along the vehicle's axes. So a case that is turned, or has its IMU mounted another
way, is the very same drive with the very same errors.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, read_only
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.rotations import rotation_from_rpy, rpy_from_rotation
from trailbed.sim.motion import GRAVITY
from trailbed.tools.testing.kinematics import States
from trailbed.tools.testing.rig import WHEELBASE, Rig

NOISE_SHAPE = (3, 3)
"""Of the standard normal numbers that one measurement may use."""
GPS_DEVIATIONS = np.array([0.3, 0.3, 0.6])
"""m, east, north and up. Fixes report them with or without noise."""
_ATTITUDE_DEVIATION = 1e-3
_WHEEL_DEVIATION = 0.01
"""As a share of each reading, since a wheel that stands gives no pulses."""


def imu_samples(
    stamps: list[int], states: States, noise: Floats, rig: Rig, first_yaw: float
) -> list[Measurement]:
    imu, densities = rig.imu, rig.imu_noise
    gyro_noise, force_noise, tilts = np.moveaxis(noise @ imu.body_from_sensor.rotation, 1, 0)
    per_sample = math.sqrt(imu.rate)
    rates = states.angular_velocities + densities.gyro_noise * per_sample * gyro_noise
    forces = states.accelerations + GRAVITY * states.rotations[:, 2]
    forces += densities.accelerometer_noise * per_sample * force_noise

    rotations = states.rotations @ Rotation.from_rotvec(_ATTITUDE_DEVIATION * tilts).as_matrix()
    own_from_world = rotation_from_rpy(0.0, 0.0, first_yaw - rpy_from_rotation(rotations[0])[2])
    attitudes = np.array([rpy_from_rotation(each) for each in own_from_world @ rotations])
    return list(map(ImuSample, stamps, read_only(rates), read_only(forces), read_only(attitudes)))


def wheel_samples(stamps: list[int], states: States, noise: Floats) -> list[Measurement]:
    gains = 1.0 + _WHEEL_DEVIATION * noise[:, 0].T
    speeds, yaw_rates = states.velocities[:, 0], states.angular_velocities[:, 2]
    curvatures = np.divide(yaw_rates, speeds, out=np.zeros(len(speeds)), where=abs(speeds) > 1e-9)
    readings = gains * [speeds, np.arctan(WHEELBASE * curvatures), yaw_rates]
    return list(map(WheelSample, stamps, *readings.tolist()))


def gps_fixes(
    stamps: list[int], states: States, noise: Floats, origin: GeodeticOrigin, first_heading: float
) -> list[Measurement]:
    errors = (GPS_DEVIATIONS * noise[:, 0]) @ rotation_from_rpy(0.0, 0.0, first_heading).T
    places = origin.to_geodetic(states.positions + errors).tolist()
    covariance = read_only(np.diag(GPS_DEVIATIONS**2))
    return [
        GpsFix(stamp, latitude, longitude, altitude, covariance)
        for stamp, (latitude, longitude, altitude) in zip(stamps, places, strict=True)
    ]
