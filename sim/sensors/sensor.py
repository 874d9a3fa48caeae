"""What all sensors have in common: a clock and, for most, a place on the body."""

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
from trailbed.sim.vehicle.settings import Offset


class ClockSettings(Settings):
    """When a sensor measures, what it stamps, and when that arrives."""

    rate: Annotated[float, Unit("Hz")] = Field(gt=0.0, le=1000.0, description="Sample rate.")
    latency: Annotated[float, Unit("s")] = Field(
        0.0, ge=0.0, le=60.0, description="Time until a measurement arrives."
    )
    clock_offset: Annotated[float, Unit("s")] = Field(
        0.0, ge=-60.0, le=60.0, description="Time by which its stamps are ahead of the true time."
    )

    def stamps(self, end: int) -> Stamps:
        """The true sampling instants from 0 up to `end`."""
        ticks = np.arange(math.floor(end * self.rate / NANOSECONDS) + 1)
        return read_only(np.round(ticks * (NANOSECONDS / self.rate)).astype(np.int64))

    def windows(self, end: int, last: int) -> Stamps:
        """The N + 1 edges of the intervals that are centred on N `stamps`, cut off at `last`."""
        stamps, half = self.stamps(end), round(NANOSECONDS / self.rate / 2.0)
        return np.append(stamps - half, min(stamps[-1] + half, last))


class SensorSettings(ClockSettings):
    position: Annotated[tuple[Offset, Offset, Offset], Unit("m")] = Field(
        (0.0, 0.0, 0.0), description="Position forward, left and up from the body's origin."
    )
    orientation: Annotated[tuple[Angle, Angle, Angle], Unit("rad")] = Field(
        (0.0, 0.0, 0.0), description="Roll, pitch and yaw. A positive pitch looks down."
    )
    position_error: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=5.0, description="Sigma of the extrinsics' position error."
    )
    orientation_error: Annotated[float, Unit("rad")] = Field(
        0.0, ge=0.0, le=0.5, description="Sigma of the extrinsics' rotation error."
    )
    unit_seed: Seed | None = Field(
        None, description="Seed that fixes its calibration errors, whatever the scenario's seed."
    )

    def unit_random(self, seed: int, *names: str) -> np.random.Generator:
        """For what stays the same on each drive with this unit."""
        return random_stream(seed if self.unit_seed is None else self.unit_seed, *names)

    def true_mount(self, seed: int, name: str) -> Pose:
        """The body from where the sensor called `name` really is."""
        shift, turn = self.unit_random(seed, name, "mount").standard_normal((2, 3))
        error = Pose.from_rpy(self.position_error * shift, self.orientation_error * turn)
        return self.body_from_mount @ error

    @property
    def body_from_mount(self) -> Pose:
        """As the calibration has it."""
        return Pose.from_rpy(self.position, self.orientation)
