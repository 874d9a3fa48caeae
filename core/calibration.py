"""What an estimator is told about the rig. It may differ from how the rig really is."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from trailbed.core.arrays import Floats, Points, locked, read_only
from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import Pose


@dataclass(frozen=True)
class Pinhole:
    """A camera without distortion, in pixels. The first pixel's centre is at (0, 0)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    def matrix(self) -> Floats:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def back_project(self, depth: Floats, step: int = 1) -> Points:
        """Camera-frame points of every `step`th row and column that has a finite, positive depth.

        Depth is in metres along the optical axis.
        """
        sampled = depth[::step, ::step]
        rows, columns = np.nonzero(np.isfinite(sampled) & (sampled > 0))
        z = sampled[rows, columns].astype(np.float64)
        x, y = (columns * step - self.cx) / self.fx, (rows * step - self.cy) / self.fy
        return np.column_stack([x * z, y * z, z])


@dataclass(frozen=True, kw_only=True)
class SensorCalibration:
    body_from_sensor: Pose
    rate: float
    """Hz, nominal"""

    def __post_init__(self) -> None:
        locked(self.body_from_sensor)

    @classmethod
    def own_fields(cls) -> list[str]:
        """The names of those that not every sensor has."""
        return [field.name for field in fields(cls)[len(fields(SensorCalibration)) :]]


@dataclass(frozen=True, kw_only=True)
class ImuCalibration(SensorCalibration):
    """The defaults are those of an MTi-100 class unit, for logs that state none."""

    gyro_noise: float = 1.75e-4
    """rad/s/sqrt(Hz)"""
    gyro_bias: float = 3.5e-3
    """rad/s, deviation at power-on"""
    gyro_bias_walk: float = 1.94e-5
    """rad/s^2/sqrt(Hz)"""
    accelerometer_noise: float = 5.9e-4
    """m/s^2/sqrt(Hz)"""
    accelerometer_bias: float = 0.03
    """m/s^2, deviation at power-on"""
    accelerometer_bias_walk: float = 3.0e-3
    """m/s^3/sqrt(Hz)"""


@dataclass(frozen=True, kw_only=True)
class WheelCalibration(SensorCalibration):
    """The sensor's frame is at the middle of the measured axle."""

    wheelbase: float | None = None
    """m"""


@dataclass(frozen=True, kw_only=True)
class GnssCalibration(SensorCalibration):
    """A stream of `GpsFix`. The sensor's frame is at the antenna."""


@dataclass(frozen=True, kw_only=True)
class PoseCalibration(SensorCalibration):
    """A stream of the body's poses: `RtkPose`, or another system's `Estimate`."""


@dataclass(frozen=True, kw_only=True)
class CameraCalibration(SensorCalibration):
    """The sensor's frame is the optical frame."""

    camera: Pinhole
    distortion: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    """k1, k2, p1 and p2 of the radial-tangential model. A run removes it before estimators look."""


@dataclass(frozen=True, kw_only=True)
class UncalibratedCamera(CameraCalibration):
    """Only the size of its images is known. The rest of its `Pinhole` is a guess."""


@dataclass(frozen=True, kw_only=True)
class StereoCalibration(CameraCalibration):
    """Two equal cameras with parallel axes. The sensor's frame is the left one's."""

    baseline: float
    """m, to the right camera along x"""


@dataclass(frozen=True, kw_only=True)
class LidarCalibration(SensorCalibration):
    """The beams sweep about the sensor's z axis."""

    elevations: tuple[float, ...]
    """rad, of each beam above the x-y plane"""
    azimuths: tuple[float, ...]
    """rad, of each step, anticlockwise from x, in the order of firing"""
    sweep_time: float
    """s, from the first step to the last"""
    max_range: float
    """m"""

    @cached_property
    def directions(self) -> Floats:
        """(beams, steps, 3) unit vectors. Times a scan's ranges, they are its points."""
        up, around = np.meshgrid(self.elevations, self.azimuths, indexing="ij")
        level = np.cos(up)
        return read_only(np.stack([level * np.cos(around), level * np.sin(around), np.sin(up)], -1))


Sensor = TypeVar("Sensor", bound=SensorCalibration)
SensorKinds: TypeAlias = Mapping[str, type[SensorCalibration]]
"""The kind of each of a drive's streams, by name."""


@dataclass(frozen=True)
class Calibration:
    sensors: Mapping[str, SensorCalibration]
    """By stream name."""
    origin: GeodeticOrigin | None = None
    """Of the world frame, if the recording is tied to the Earth."""

    def sensor(self, stream: str, kind: type[Sensor]) -> Sensor:
        """The calibration of `stream`, which must be a `kind`."""
        found = self.sensors.get(stream)
        if not isinstance(found, kind):
            raise InputError(f'the recording has no stream "{stream}" of the kind {kind.__name__}')
        return found

    def required_origin(self) -> GeodeticOrigin:
        if self.origin is None:
            raise InputError("the recording has no geodetic origin for its world frame")
        return self.origin
