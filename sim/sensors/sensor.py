"""The settings that all sensors share: rate, latency, clock offset, extrinsics and their errors."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Stamps, read_only
from trailbed.core.pose import Pose
from trailbed.core.quantities import Angle
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Seed, Settings, Unit
from trailbed.core.time import NANOSECONDS
from trailbed.sim.vehicle.settings import Position

Latency = Annotated[float, Unit("s"), Field(ge=0.0, le=60.0)]
PositionSigma = Annotated[float, Unit("m"), Field(ge=0.0, le=5.0)]
AngleSigma = Annotated[float, Unit("rad"), Field(ge=0.0, le=0.5)]


class ClockSettings(Settings):
    """The timing of a sensor."""

    rate: Annotated[float, Unit("Hz")] = Field(gt=0.0, le=1000.0, description="Sample rate.")
    latency: Latency = Field(0.0, description="Time until a measurement arrives.")
    clock_offset: Annotated[float, Unit("s")] = Field(
        0.0, ge=-60.0, le=60.0, description="Time by which its stamps are ahead of the true time."
    )

    def stamps(self, end: int) -> Stamps:
        """Return the true sampling instants from 0 up to `end`."""
        ticks = np.arange(math.floor(end * self.rate / NANOSECONDS) + 1)
        return read_only(np.round(ticks * (NANOSECONDS / self.rate)).astype(np.int64))

    def windows(self, end: int, last: int) -> Stamps:
        """Return the N + 1 edges of the intervals centred on the N `stamps`, cut off at `last`."""
        stamps, half = self.stamps(end), round(NANOSECONDS / self.rate / 2.0)
        return np.append(stamps - half, min(stamps[-1] + half, last))


class SensorSettings(ClockSettings):
    """The timing and the extrinsics of a sensor that is mounted on the body."""

    position: Position = Field(
        (0.0, 0.0, 0.0), description="Position forward, left and up from the body's origin."
    )
    orientation: Annotated[tuple[Angle, Angle, Angle], Unit("rad")] = Field(
        (0.0, 0.0, 0.0), description="Roll, pitch and yaw. A positive pitch looks down."
    )
    position_error: PositionSigma = Field(0.0, description="Sigma of the true mount's position.")
    orientation_error: AngleSigma = Field(0.0, description="Sigma of the true mount's rotation.")
    unit_seed: Seed | None = Field(
        None, description="Seed that fixes its calibration errors, whatever the scenario's seed."
    )

    def unit_random(self, seed: int, *names: str) -> np.random.Generator:
        """Return a random stream for errors that stay the same on each drive with this unit."""
        return random_stream(seed if self.unit_seed is None else self.unit_seed, *names)

    def true_mount(self, seed: int, name: str) -> Pose:
        """Return the true extrinsics, body from sensor, of the sensor called `name`."""
        shift, angles = self.unit_random(seed, name, "mount").standard_normal((2, 3))
        error = Pose.from_rpy(self.position_error * shift, self.orientation_error * angles)
        return self.body_from_mount @ error

    @property
    def body_from_mount(self) -> Pose:
        """The nominal extrinsics, which the calibration reports."""
        return Pose.from_rpy(self.position, self.orientation)
