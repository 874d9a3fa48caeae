"""Faults that a case injects into a measurement stream."""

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
from trailbed.tools.testing.code_repr import CodeRepr
from trailbed.tools.testing.sensors import STREAMS


class Delivery(NamedTuple):
    """One measurement on its way to the filter."""

    measurement: Measurement
    sample_time: int  # ns from the start, whatever the clock's offset
    delay: int = 0  # ns
    fault: "StreamFault | None" = None


@dataclass(frozen=True, repr=False)
class StreamFault(CodeRepr, ABC):
    """A fault of the first measurement of `stream` at or after `at` seconds from the start."""

    stream: str
    at: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stream not in STREAMS:
            raise InputError(f"{self}: {unknown('stream', self.stream, STREAMS)}")

    def inject(self, stream: list[Delivery]) -> list[Delivery]:
        at = to_stamp(self.at)
        for index, delivery in enumerate(stream):
            if delivery.sample_time >= at:
                faulty = [each._replace(fault=self) for each in self._replacements(delivery)]
                return [*stream[:index], *faulty, *stream[index + 1 :]]
        return stream

    @abstractmethod
    def _replacements(self, delivery: Delivery) -> list[Delivery]: ...


@dataclass(frozen=True, repr=False)
class Late(StreamFault):
    """Delays a measurement `by` seconds."""

    by: float

    def _replacements(self, delivery: Delivery) -> list[Delivery]:
        return [delivery._replace(delay=delivery.delay + to_stamp(self.by))]


@dataclass(frozen=True, repr=False)
class Dropout(StreamFault):
    """Drops a measurement, and all those of the `duration` seconds from `at`."""

    duration: float = 0

    def inject(self, stream: list[Delivery]) -> list[Delivery]:
        start, end = to_stamp(self.at), to_stamp(self.at + self.duration)
        return [each for each in super().inject(stream) if not start <= each.sample_time < end]

    def _replacements(self, delivery: Delivery) -> list[Delivery]:
        return []


@dataclass(frozen=True, repr=False)
class Duplicate(StreamFault):
    """Delivers a measurement twice."""

    def _replacements(self, delivery: Delivery) -> list[Delivery]:
        return [delivery, delivery]


@dataclass(frozen=True, repr=False)
class Outlier(StreamFault):
    """Adds `size` to a fix in m eastward, to the wheel speed in m/s, or to the z gyro in rad/s."""

    size: float

    def _replacements(self, delivery: Delivery) -> list[Delivery]:
        sample = delivery.measurement
        if isinstance(sample, WheelSample):
            sample = replace(sample, speed=sample.speed + self.size)
        elif isinstance(sample, ImuSample):
            rates = sample.angular_velocity + np.array([0.0, 0.0, self.size])
            sample = replace(sample, angular_velocity=read_only(rates))
        elif isinstance(sample, GpsFix):
            here = GeodeticOrigin(latitude=sample.latitude, longitude=sample.longitude)
            latitude, longitude, _ = here.to_geodetic(np.array([self.size, 0.0, 0.0])).tolist()
            sample = replace(sample, latitude=latitude, longitude=longitude)
        return [delivery._replace(measurement=sample)]


@dataclass(frozen=True, repr=False)
class OddVariance(StreamFault):
    """Makes a fix report this variance, on one axis or on all three."""

    stream: str = field(default="gps", init=False)
    variance: float
    axis: int | None = None

    def _replacements(self, delivery: Delivery) -> list[Delivery]:
        fix = delivery.measurement
        assert isinstance(fix, GpsFix)
        covariance, axes = fix.covariance.copy(), [0, 1, 2] if self.axis is None else self.axis
        covariance[axes, axes] = self.variance
        return [delivery._replace(measurement=replace(fix, covariance=read_only(covariance)))]


@dataclass(frozen=True, repr=False)
class Bias(StreamFault):
    """Adds a constant to the IMU's readings for `duration` seconds. Its attitude stays true."""

    stream: str = field(default="imu", init=False)
    duration: float = math.inf
    gyro: tuple[float, float, float] = (0, 0, 0)  # rad/s, along the IMU's axes
    accelerometer: tuple[float, float, float] = (0, 0, 0)  # m/s^2, along the IMU's axes

    def inject(self, stream: list[Delivery]) -> list[Delivery]:
        result = []
        for each in stream:
            is_biased = self.at <= each.sample_time / NANOSECONDS < self.at + self.duration
            result += self._replacements(each) if is_biased else [each]
        return result

    def _replacements(self, delivery: Delivery) -> list[Delivery]:
        sample = delivery.measurement
        assert isinstance(sample, ImuSample)
        rates = read_only(sample.angular_velocity + self.gyro)
        forces = read_only(sample.specific_force + self.accelerometer)
        biased = replace(sample, angular_velocity=rates, specific_force=forces)
        return [delivery._replace(measurement=biased)]
