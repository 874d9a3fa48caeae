"""One test of a filter: a motion, a rig and what goes wrong. The measurements follow from it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError, unknown
from trailbed.core.measurements import Measurement
from trailbed.core.randomness import random_stream
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.tools.testing import readings
from trailbed.tools.testing.delivery import Delivery, Fault
from trailbed.tools.testing.kinematics import States, axle_states
from trailbed.tools.testing.motion import Motion
from trailbed.tools.testing.rig import STREAMS, Rig
from trailbed.tools.testing.values import Value

_PUNCTUAL_END = to_stamp(0.45)
"""Whatever is late arrives before this last stretch, so that its effect can be seen."""


@dataclass(frozen=True, repr=False)
class Case(Value):
    motion: Motion = Motion()  # noqa: RUF009 (it is frozen)
    rig: Rig = Rig()  # noqa: RUF009
    faults: tuple[Fault, ...] = ()
    noise_seed: int | None = None
    """Of the sensors' white noise, or None for exact readings."""
    clock: int = 0
    """s, what the clock says at the start"""
    imu_yaw_deg: float = 0
    """The first yaw that the IMU reports. It is no compass: it may have been on for a while."""

    def calibration(self) -> Calibration:
        return self.rig.calibration()

    def measurements(self, streams: Collection[str] = STREAMS) -> list[Measurement]:
        """In order of arrival."""
        return [delivery.measurement for delivery in self.deliveries(streams)]

    def truth(self, stamps: Stamps) -> States:
        """The body's, in the world frame."""
        times = (np.asarray(stamps) - self.first_stamp) / NANOSECONDS
        return axle_states(self.motion, times).of(self.rig.wheels.body_from_sensor.inverse())

    @property
    def first_stamp(self) -> int:
        return to_stamp(self.clock)

    @property
    def punctual_from(self) -> int:
        """In nanoseconds from the start."""
        return to_stamp(self.motion.duration) - _PUNCTUAL_END

    def deliveries(self, streams: Collection[str]) -> list[Delivery]:
        for name in streams:
            if name not in STREAMS:
                raise InputError(unknown("stream", name, STREAMS))
        deadline = self.punctual_from - 1

        def arrival(each: Delivery) -> int:
            return max(each.taken, min(each.taken + each.delay, deadline))

        everything = [each for name in STREAMS if name in streams for each in self._stream(name)]
        return sorted(everything, key=arrival)

    def _stream(self, name: str) -> list[Delivery]:
        sensor = self.rig.sensor(name)
        count = math.floor((self.motion.duration - sensor.phase) * sensor.rate + 1e-9) + 1
        if count < 1:
            return []
        taken = [to_stamp(sensor.phase + index / sensor.rate) for index in range(count)]
        delay = to_stamp(sensor.latency)
        stream = list(map(Delivery, self._read(name, taken), taken, [delay] * count))
        for fault in self.faults:
            if fault.stream == name:
                stream = fault.strike(stream)
        return stream

    def _read(self, name: str, taken: list[int]) -> list[Measurement]:
        states = axle_states(self.motion, np.array(taken) / NANOSECONDS)
        states = states.of(self.rig.axle_from(name))
        first = self.first_stamp
        stamps = [first + each for each in taken]
        noise = np.zeros((len(taken), *readings.NOISE_SHAPE))
        if self.noise_seed is not None:
            noise = random_stream(self.noise_seed, name).standard_normal(noise.shape)
        if name == "imu":
            first_yaw = math.radians(self.imu_yaw_deg)
            return readings.imu_samples(stamps, states, noise, self.rig, first_yaw)
        if name == "wheels":
            return readings.wheel_samples(stamps, states, noise)
        heading = math.radians(self.motion.heading_deg)
        return readings.gps_fixes(stamps, states, noise, self.rig.geodetic_origin, heading)
