"""The true motion of a drive, from which every sensor takes its measurements."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory

GRAVITY = 9.80665
"""m/s^2"""
STEP_RATE = 400
"""Hz, of the physics"""
TICK_RATE = 100
"""Hz, at which the driver acts and events begin and end"""
STEP = NANOSECONDS // STEP_RATE
TICK = NANOSECONDS // TICK_RATE


class Jump(NamedTuple):
    stamp: int
    event: int
    """The kidnapping's index among the plan's events."""
    world_from_felt: Pose
    """From here on. A turn about the vertical and a shift."""


@dataclass(frozen=True, eq=False)
class Motion:
    felt: Trajectory
    """The body at each step, as if it had never jumped. It runs a few steps past `end`."""
    rear_spins: Floats
    """(steps, 2), rad/s, of the left and the right rear wheel"""
    steering_angles: Floats
    """rad at each step, in the bicycle model"""
    stations: Floats
    """m at each tick, of the rear axle. It falls only in reverse gear and at a jump."""
    jumps: tuple[Jump, ...] = ()
    mishap: str | None = None
    """What ended the drive before its finish."""

    @property
    def end(self) -> int:
        return (len(self.stations) - 1) * TICK

    def truth(self, stamps: Stamps) -> Trajectory:
        """The world from the body, with its velocities, at increasing `stamps`."""
        felt = self._felt_with_velocities.at(stamps)
        assert felt.velocities is not None
        positions, rotations = felt.positions.copy(), felt.rotations.copy()
        velocities = felt.velocities.copy()
        for jump in self.jumps:
            later = slice(int(np.searchsorted(stamps, jump.stamp)), None)
            moved = felt.select(later).moved(jump.world_from_felt)
            positions[later], rotations[later] = moved.positions, moved.rotations
            velocities[later] = moved.velocities
        jumps = tuple(jump.stamp for jump in self.jumps)
        return Trajectory(stamps, positions, rotations, jumps=jumps, velocities=velocities)

    @cached_property
    def _felt_with_velocities(self) -> Trajectory:
        # Differentiated at the physics' rate, on the path that is continuous across kidnappings.
        return replace(
            self.felt, velocities=np.gradient(self.felt.positions, 1 / STEP_RATE, axis=0)
        )
