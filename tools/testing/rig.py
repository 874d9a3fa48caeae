"""The sensors that watch a motion, and where on Earth it happens."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trailbed.core.calibration import (
    Calibration,
    GnssCalibration,
    ImuCalibration,
    WheelCalibration,
)
from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import Pose
from trailbed.tools.testing.values import Value

STREAMS = ("imu", "wheels", "gps")
"""Measurements that arrive together come in this order."""
WHEELBASE = 1.0
"""m"""
_HIGHEST_RATE = 2000.0


@dataclass(frozen=True, repr=False)
class Sensor(Value):
    rate: float = 10
    """Hz"""
    position: tuple[float, float, float] = (0, 0, 0)
    """m, in the body's frame"""
    rpy_deg: tuple[float, float, float] = (0, 0, 0)
    phase: float = 0
    """s, from the start until its first measurement"""
    latency: float = 0
    """s, from each stamp until the measurement arrives"""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.rate <= _HIGHEST_RATE:
            raise InputError(f"{self}: the rate must be above 0 and at most {_HIGHEST_RATE:.0f} Hz")
        if not (self.phase >= 0 and self.latency >= 0):
            raise InputError(f"{self}: neither phase nor latency may be negative")

    @cached_property
    def body_from_sensor(self) -> Pose:
        return Pose.from_rpy(self.position, np.radians(self.rpy_deg))


@dataclass(frozen=True, repr=False)
class ImuNoise(Value):
    """Holds the noise densities that the calibration states, in the units of `ImuCalibration`."""

    gyro_noise: float = ImuCalibration.gyro_noise
    accelerometer_noise: float = ImuCalibration.accelerometer_noise
    gyro_bias_walk: float = ImuCalibration.gyro_bias_walk
    accelerometer_bias_walk: float = ImuCalibration.accelerometer_bias_walk

    def __post_init__(self) -> None:
        if not all(density >= 0 for density in asdict(self).values()):
            raise InputError(f"{self}: no noise density may be negative")


@dataclass(frozen=True, repr=False)
class Rig(Value):
    imu: Sensor = Sensor()
    wheels: Sensor = Sensor()
    gps: Sensor = Sensor(rate=2)
    origin: tuple[float, float, float] = (45, 9, 0)
    """The world frame's latitude and longitude in degrees, and its altitude."""
    imu_noise: ImuNoise = ImuNoise()

    def sensor(self, stream: str) -> Sensor:
        return getattr(self, stream)

    def with_all(self, **changes: Any) -> Self:
        """The same change to every sensor."""
        changed: dict[str, Any] = {name: replace(self.sensor(name), **changes) for name in STREAMS}
        return replace(self, **changed)

    def with_rates(self, rates: Mapping[str, float]) -> Self:
        """Return the rig with these rates, in Hz by stream."""
        changed: dict[str, Any] = {
            name: replace(self.sensor(name), rate=rate) for name, rate in rates.items()
        }
        return replace(self, **changed)

    def axle_from(self, stream: str) -> Pose:
        return self.wheels.body_from_sensor.inverse() @ self.sensor(stream).body_from_sensor

    @cached_property
    def geodetic_origin(self) -> GeodeticOrigin:
        latitude, longitude, altitude = self.origin
        return GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude)

    def calibration(self) -> Calibration:
        """It is exact, and shares no array with the rig."""

        def mount(sensor: Sensor) -> dict[str, Any]:
            pose = Pose.from_matrix(sensor.body_from_sensor.matrix())
            return {"body_from_sensor": pose, "rate": float(sensor.rate)}

        sensors = {
            "imu": ImuCalibration(**mount(self.imu), **asdict(self.imu_noise)),
            "wheels": WheelCalibration(**mount(self.wheels), wheelbase=WHEELBASE),
            "gps": GnssCalibration(**mount(self.gps)),
        }
        return Calibration(sensors, self.geodetic_origin)
