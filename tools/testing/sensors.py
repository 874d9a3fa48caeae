"""The kit's sensor rig, and its IMU, wheel and GPS measurement models.

Noise is drawn along the vehicle's axes. So a case that is rotated, or whose IMU is mounted
differently, is the same drive with the same errors.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, read_only
from trailbed.core.calibration import Calibration, GnssCalibration, ImuCalibration, WheelCalibration
from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.lie import rotation_from_rpy, rpy_from_rotation
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.pose import Pose
from trailbed.sim.motion import GRAVITY
from trailbed.tools.testing.code_repr import CodeRepr
from trailbed.tools.testing.motion import KinematicStates

STREAMS = ("imu", "wheels", "gps")  # the sensors of a `Rig`; simultaneous ones arrive in this order
NOISE_SHAPE = (3, 3)  # of the standard normal draws for one measurement
_WHEELBASE = 1.0  # m
_MAX_RATE = 2000.0  # Hz
_GPS_SIGMAS = np.array([0.3, 0.3, 0.6])  # m, east, north and up; reported with or without noise
_ATTITUDE_SIGMA = 1e-3  # rad
_WHEEL_SIGMA = 0.01  # relative to the reading, since a stationary wheel gives no pulses


@dataclass(frozen=True, repr=False)
class Sensor(CodeRepr):
    """The rate, extrinsics and timing of one sensor."""

    rate: float = 10  # Hz
    position: tuple[float, float, float] = (0, 0, 0)  # m, in the body frame
    rpy_deg: tuple[float, float, float] = (0, 0, 0)
    phase: float = 0  # s, from the start to its first measurement
    latency: float = 0  # s, from each stamp to the measurement's arrival

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.rate <= _MAX_RATE:
            raise InputError(f"{self}: the rate must be above 0 and at most {_MAX_RATE:.0f} Hz")
        if not (self.phase >= 0 and self.latency >= 0):
            raise InputError(f"{self}: neither phase nor latency may be negative")

    @cached_property
    def body_from_sensor(self) -> Pose:
        return Pose.from_rpy(self.position, np.radians(self.rpy_deg))


@dataclass(frozen=True, repr=False)
class ImuNoise(CodeRepr):
    """The noise densities that the calibration states, in the units of `ImuCalibration`."""

    gyro_noise: float = ImuCalibration.gyro_noise
    accelerometer_noise: float = ImuCalibration.accelerometer_noise
    gyro_bias_walk: float = ImuCalibration.gyro_bias_walk
    accelerometer_bias_walk: float = ImuCalibration.accelerometer_bias_walk

    def __post_init__(self) -> None:
        if not all(density >= 0 for density in asdict(self).values()):
            raise InputError(f"{self}: no noise density may be negative")


@dataclass(frozen=True, repr=False)
class Rig(CodeRepr):
    """An IMU, wheel encoders and a GPS receiver, and the geodetic origin of the world frame."""

    imu: Sensor = Sensor()
    wheels: Sensor = Sensor()
    gps: Sensor = Sensor(rate=2)
    origin: tuple[float, float, float] = (45, 9, 0)  # latitude and longitude in degrees, altitude
    imu_noise: ImuNoise = ImuNoise()

    def sensor(self, stream: str) -> Sensor:
        return getattr(self, stream)

    def with_all(self, **changes: Any) -> Self:
        """Return the rig with the same change to every sensor."""
        return self._with(dict.fromkeys(STREAMS, changes))

    def with_rates(self, rates: Mapping[str, float]) -> Self:
        """Return the rig with these rates, in Hz by stream."""
        return self._with({stream: {"rate": rate} for stream, rate in rates.items()})

    def _with(self, changes: Mapping[str, Any]) -> Self:
        sensors: Any = {name: replace(self.sensor(name), **each) for name, each in changes.items()}
        return replace(self, **sensors)

    @cached_property
    def geodetic_origin(self) -> GeodeticOrigin:
        latitude, longitude, altitude = self.origin
        return GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude)

    def calibration(self) -> Calibration:
        """Return the exact calibration, which shares no array with the rig."""

        def common(sensor: Sensor) -> dict[str, Any]:
            copy = Pose.from_matrix(sensor.body_from_sensor.matrix())
            return {"body_from_sensor": copy, "rate": float(sensor.rate)}

        sensors = {
            "imu": ImuCalibration(**common(self.imu), **asdict(self.imu_noise)),
            "wheels": WheelCalibration(**common(self.wheels), wheelbase=_WHEELBASE),
            "gps": GnssCalibration(**common(self.gps)),
        }
        return Calibration(sensors, self.geodetic_origin)


def imu_samples(
    stamps: list[int], states: KinematicStates, noise: Floats, rig: Rig, first_yaw: float
) -> list[Measurement]:
    """Simulate the IMU from the states of its own frame. Its yaw starts at `first_yaw`."""
    imu, densities = rig.imu, rig.imu_noise
    gyro_noise, force_noise, tilts = np.moveaxis(noise @ imu.body_from_sensor.rotation, 1, 0)
    per_sample = math.sqrt(imu.rate)
    rates = states.angular_velocities + densities.gyro_noise * per_sample * gyro_noise
    forces = states.accelerations + GRAVITY * states.rotations[:, 2]
    forces += densities.accelerometer_noise * per_sample * force_noise

    rotations = states.rotations @ Rotation.from_rotvec(_ATTITUDE_SIGMA * tilts).as_matrix()
    own_from_world = rotation_from_rpy(0.0, 0.0, first_yaw - rpy_from_rotation(rotations[0])[2])
    attitudes = np.array([rpy_from_rotation(each) for each in own_from_world @ rotations])
    return list(map(ImuSample, stamps, read_only(rates), read_only(forces), read_only(attitudes)))


def wheel_samples(stamps: list[int], states: KinematicStates, noise: Floats) -> list[Measurement]:
    """Simulate speed, steering angle and yaw rate from the states of the axle."""
    gains = 1.0 + _WHEEL_SIGMA * noise[:, 0].T
    speeds, yaw_rates = states.velocities[:, 0], states.angular_velocities[:, 2]
    curvatures = np.divide(yaw_rates, speeds, out=np.zeros(len(speeds)), where=abs(speeds) > 1e-9)
    readings = gains * [speeds, np.arctan(_WHEELBASE * curvatures), yaw_rates]
    return list(map(WheelSample, stamps, *readings.tolist()))


def gps_fixes(
    stamps: list[int], states: KinematicStates, noise: Floats, rig: Rig, first_heading: float
) -> list[Measurement]:
    """Simulate fixes from the states of the antenna."""
    errors = (_GPS_SIGMAS * noise[:, 0]) @ rotation_from_rpy(0.0, 0.0, first_heading).T
    geodetic = rig.geodetic_origin.to_geodetic(states.positions + errors)
    covariances = [read_only(np.diag(_GPS_SIGMAS**2))] * len(stamps)
    return list(map(GpsFix, stamps, *geodetic.T.tolist(), covariances))
