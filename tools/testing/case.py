"""A test case, from which the filter's input and the ground truth are generated."""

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
from trailbed.tools.testing import sensors
from trailbed.tools.testing.code_repr import CodeRepr
from trailbed.tools.testing.motion import KinematicStates, Motion, axle_states
from trailbed.tools.testing.sensors import STREAMS, Rig
from trailbed.tools.testing.stream_faults import Delivery, StreamFault

_IN_ORDER_TAIL = to_stamp(0.45)  # late measurements arrive before it, so that their effect shows


@dataclass(frozen=True, repr=False)
class Case(CodeRepr):
    """A motion, a rig and stream faults."""

    motion: Motion = Motion()  # noqa: RUF009 (it is frozen)
    rig: Rig = Rig()  # noqa: RUF009
    faults: tuple[StreamFault, ...] = ()
    noise_seed: int | None = None  # of the sensors' white noise, or None for exact readings
    clock: int = 0  # s, the stamp at the start
    imu_yaw_deg: float = 0  # the IMU's first yaw, which is arbitrary since it has no compass

    def calibration(self) -> Calibration:
        return self.rig.calibration()

    def measurements(self, streams: Collection[str] = STREAMS) -> list[Measurement]:
        """Return the measurements of these streams, in order of arrival."""
        return [delivery.measurement for delivery in self.deliveries(streams)]

    def truth(self, stamps: Stamps) -> KinematicStates:
        """Return the true states of the body, in the world frame."""
        times = (np.asarray(stamps) - self.first_stamp) / NANOSECONDS
        axle_from_body = self.rig.wheels.body_from_sensor.inverse()
        return axle_states(self.motion, times).of_attached(axle_from_body)

    @property
    def first_stamp(self) -> int:
        return to_stamp(self.clock)

    @property
    def in_order_from(self) -> int:
        """The time in ns from the start, by which every late measurement has arrived."""
        return to_stamp(self.motion.duration) - _IN_ORDER_TAIL

    def deliveries(self, streams: Collection[str]) -> list[Delivery]:
        for name in streams:
            if name not in STREAMS:
                raise InputError(unknown("stream", name, STREAMS))
        deadline = self.in_order_from - 1

        def arrival(each: Delivery) -> int:
            return max(each.sample_time, min(each.sample_time + each.delay, deadline))

        everything = [each for name in STREAMS if name in streams for each in self._stream(name)]
        return sorted(everything, key=arrival)

    def _stream(self, name: str) -> list[Delivery]:
        sensor = self.rig.sensor(name)
        count = math.floor((self.motion.duration - sensor.phase) * sensor.rate + 1e-9) + 1
        if count < 1:
            return []
        times = [to_stamp(sensor.phase + index / sensor.rate) for index in range(count)]
        delays = [to_stamp(sensor.latency)] * count
        stream = list(map(Delivery, self._simulate(name, times), times, delays))
        for fault in self.faults:
            if fault.stream == name:
                stream = fault.inject(stream)
        return stream

    def _simulate(self, name: str, times: list[int]) -> list[Measurement]:
        rig, first = self.rig, self.first_stamp
        axle_from_sensor = rig.wheels.body_from_sensor.inverse() @ rig.sensor(name).body_from_sensor
        states = axle_states(self.motion, np.array(times) / NANOSECONDS)
        states, stamps = states.of_attached(axle_from_sensor), [first + each for each in times]
        noise = np.zeros((len(times), *sensors.NOISE_SHAPE))
        if self.noise_seed is not None:
            noise = random_stream(self.noise_seed, name).standard_normal(noise.shape)
        if name == "imu":
            return sensors.imu_samples(stamps, states, noise, rig, math.radians(self.imu_yaw_deg))
        if name == "wheels":
            return sensors.wheel_samples(stamps, states, noise)
        return sensors.gps_fixes(stamps, states, noise, rig, math.radians(self.motion.heading_deg))
