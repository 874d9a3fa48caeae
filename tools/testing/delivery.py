"""What can go wrong with a stream. Each fault strikes its first measurement from `at` on."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import read_only
from trailbed.core.errors import InputError, unknown
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.tools.testing.rig import STREAMS
from trailbed.tools.testing.values import Value


class Delivery(NamedTuple):
    measurement: Measurement
    taken: int
    """Nanoseconds from the start, whatever the clock said then."""
    delay: int = 0
    fault: "Fault | None" = None


@dataclass(frozen=True, repr=False)
class Fault(Value, ABC):
    stream: str
    at: float
    """s from the start"""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stream not in STREAMS:
            raise InputError(f"{self}: {unknown('stream', self.stream, STREAMS)}")

    @property
    def label(self) -> str:
        """Marks a measurement that it struck."""
        return type(self).__name__.lower()

    def strike(self, stream: list[Delivery]) -> list[Delivery]:
        at = to_stamp(self.at)
        for index, delivery in enumerate(stream):
            if delivery.taken >= at:
                struck = [each._replace(fault=self) for each in self._instead_of(delivery)]
                return [*stream[:index], *struck, *stream[index + 1 :]]
        return stream

    @abstractmethod
    def _instead_of(self, delivery: Delivery) -> list[Delivery]: ...


@dataclass(frozen=True, repr=False)
class Late(Fault):
    by: float
    """s"""

    def _instead_of(self, delivery: Delivery) -> list[Delivery]:
        return [delivery._replace(delay=delivery.delay + to_stamp(self.by))]


@dataclass(frozen=True, repr=False)
class Dropout(Fault):
    duration: float = 0
    """s, for which later measurements are lost too"""

    def strike(self, stream: list[Delivery]) -> list[Delivery]:
        start, end = to_stamp(self.at), to_stamp(self.at + self.duration)
        return [each for each in super().strike(stream) if not start <= each.taken < end]

    def _instead_of(self, delivery: Delivery) -> list[Delivery]:
        return []


@dataclass(frozen=True, repr=False)
class Duplicate(Fault):
    def _instead_of(self, delivery: Delivery) -> list[Delivery]:
        return [delivery, delivery]


@dataclass(frozen=True, repr=False)
class Outlier(Fault):
    size: float
    """Added to a fix in m eastward, to the wheels' speed in m/s, or to the z gyro in rad/s."""

    def _instead_of(self, delivery: Delivery) -> list[Delivery]:
        return [delivery._replace(measurement=self._spoiled(delivery.measurement))]

    def _spoiled(self, true: Measurement) -> Measurement:
        if isinstance(true, WheelSample):
            return replace(true, speed=true.speed + self.size)
        if isinstance(true, ImuSample):
            rates = true.angular_velocity + np.array([0.0, 0.0, self.size])
            return replace(true, angular_velocity=read_only(rates))
        assert isinstance(true, GpsFix)
        here = GeodeticOrigin(latitude=true.latitude, longitude=true.longitude)
        latitude, longitude, _ = here.to_geodetic(np.array([self.size, 0.0, 0.0])).tolist()
        return replace(true, latitude=latitude, longitude=longitude)


@dataclass(frozen=True, repr=False)
class OddVariance(Fault):
    """A fix claims this variance, on one axis or on all three."""

    stream: str = field(default="gps", init=False)
    variance: float
    axis: int | None = None

    @property
    def label(self) -> str:
        return f"variance {self.variance:g}"

    def _instead_of(self, delivery: Delivery) -> list[Delivery]:
        fix = delivery.measurement
        assert isinstance(fix, GpsFix)
        covariance, axes = fix.covariance.copy(), [0, 1, 2] if self.axis is None else self.axis
        covariance[axes, axes] = self.variance
        return [delivery._replace(measurement=replace(fix, covariance=read_only(covariance)))]


@dataclass(frozen=True, repr=False)
class Bias(Fault):
    """Adds a constant to the IMU's readings for `duration` seconds. Its attitude stays true."""

    stream: str = field(default="imu", init=False)
    duration: float = math.inf
    gyro: tuple[float, float, float] = (0, 0, 0)
    """rad/s, along the IMU's axes"""
    accelerometer: tuple[float, float, float] = (0, 0, 0)
    """m/s^2, along the IMU's axes"""

    def strike(self, stream: list[Delivery]) -> list[Delivery]:
        return [
            self._instead_of(each)[0]
            if self.at <= each.taken / NANOSECONDS < self.at + self.duration
            else each
            for each in stream
        ]

    def _instead_of(self, delivery: Delivery) -> list[Delivery]:
        sample = delivery.measurement
        assert isinstance(sample, ImuSample)
        biased = replace(
            sample,
            angular_velocity=read_only(sample.angular_velocity + self.gyro),
            specific_force=read_only(sample.specific_force + self.accelerometer),
        )
        return [delivery._replace(measurement=biased)]
