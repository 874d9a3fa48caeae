"""How the vehicle moved within a stretch, as far as its quickest sensor says."""

from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.core.vectors import (
    AXES,
    composed,
    plus,
    put,
    put_column,
    rotated,
    rotation_by,
    scaled,
    vector,
)


class Path(NamedTuple):
    """Knots, in the hub's frame at the first."""

    seconds: Floats
    rotations: Floats
    positions: Floats
    velocities: Floats

    @property
    def end(self) -> gtsam.Pose3:
        return self._knot(-1)

    @property
    def end_velocity(self) -> Floats:
        """Along the hub's own axes there."""
        return self.velocities[-1] @ self.rotations[-1]

    @property
    def end_rates(self) -> Floats:
        """The mean angular velocity between the last two knots, about the hub's own axes."""
        turn = gtsam.Rot3(self.rotations[-2].T @ self.rotations[-1])
        return gtsam.Rot3.Logmap(turn) / float(self.seconds[-1] - self.seconds[-2])

    def at(self, second: float) -> gtsam.Pose3:
        after = min(int(np.searchsorted(self.seconds, second)), len(self.seconds) - 1)
        if after == 0 or self.seconds[after] <= second:
            return self._knot(after)
        share = (second - self.seconds[after - 1]) / (self.seconds[after] - self.seconds[after - 1])
        before = self._knot(after - 1)
        return before.retract(share * before.localCoordinates(self._knot(after)))

    def _knot(self, index: int) -> gtsam.Pose3:
        return gtsam.Pose3(gtsam.Rot3(self.rotations[index]), self.positions[index])


def strapped_down(seconds: Floats, readings: Floats, velocity: Floats, gravity: Floats) -> Path:
    """From rates and specific forces without bias. Both vectors are along the first axes."""
    return Path(seconds, *_integrated(seconds, readings, velocity, gravity))


def rolled(seconds: Floats, speeds: Floats, yaw_rates: Floats) -> Path:
    """On a plane, without side slip."""
    readings = np.zeros((len(seconds), 6))
    readings[:, 2] = yaw_rates
    rotations, _, _ = _integrated(seconds, readings, np.zeros(3), np.zeros(3))
    velocities = speeds[:, None] * rotations[:, :, 0]
    steps = np.diff(seconds)[:, None] * (velocities[1:] + velocities[:-1]) / 2.0
    return Path(seconds, rotations, np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]), velocities)


def through(seconds: Floats, poses: list[Pose]) -> Path:
    """Two or more poses of the hub, in any frame."""
    first_from_frame = poses[0].inverse()
    rotations = first_from_frame.rotation @ np.array([pose.rotation for pose in poses])
    positions = first_from_frame.apply(np.array([pose.translation for pose in poses]))
    return Path(seconds, rotations, positions, np.gradient(positions, seconds, axis=0))


@kernel
def _integrated(
    seconds: Floats, readings: Floats, first_velocity: Floats, gravity: Floats
) -> tuple[Floats, Floats, Floats]:
    count = len(seconds)
    rotations, positions = np.empty((count, 3, 3)), np.empty((count, 3))
    velocities = np.empty((count, 3))
    rotation, position, velocity = (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), vector(first_velocity, 0)
    for index in range(count):
        if index:
            before, now = readings[index - 1], readings[index]
            dt = seconds[index] - seconds[index - 1]
            half_turn = rotation_by(scaled(plus(vector(before, 0), vector(now, 0)), dt / 4.0))
            midway = composed(rotation, half_turn)
            force = rotated(midway, scaled(plus(vector(before, 3), vector(now, 3)), 0.5))
            push = scaled(plus(force, vector(gravity, 0)), dt)
            position = plus(position, scaled(plus(velocity, scaled(push, 0.5)), dt))
            rotation, velocity = composed(midway, half_turn), plus(velocity, push)
        put(positions[index], 0, position)
        put(velocities[index], 0, velocity)
        for axis in range(3):
            put_column(rotations[index], 0, axis, rotated(rotation, AXES[axis]))
    return rotations, positions, velocities
