"""An IMU's own estimate of its attitude, by the complementary filter of Mahony et al. (2008).

The gyros carry the attitude on, and the accelerometers slowly pull its vertical towards the
specific force. A lasting acceleration therefore tilts it. Nothing corrects its yaw.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.rotations import yaw_of
from trailbed.core.vectors import composed, cross, plus_scaled, rotated, vector
from trailbed.sim.motion import GRAVITY


class Readings(NamedTuple):
    """At N samples. The gyros come as truth and error, so that perfect ones give the truth."""

    turns: Floats
    """(N - 1, 4), the true quaternion from each sample to the next"""
    rate_errors: Floats
    """(N, 3), rad/s, without the bias that the unit removes at power-on"""
    forces: Floats
    """(N, 3), m/s^2, as measured"""


def reported_attitudes(
    rotations: Floats,
    rate_errors: Floats,
    forces: Floats,
    force_bias: Floats,
    rate: float,
    levelling_time: float | None,
) -> Floats:
    """Roll, pitch, and yaw from power-on, of a unit whose true attitudes are `rotations`."""
    turns = Rotation.from_matrix(rotations[:-1].transpose(0, 2, 1) @ rotations[1:]).as_quat()
    # It has levelled itself at rest, where the accelerometers' bias looks like a tilt.
    up = rotations[0, 2]
    first = Rotation.from_matrix(rotations[0]) * Rotation.from_rotvec(
        np.cross(force_bias / GRAVITY, up)
    )
    gain = 0.0 if levelling_time is None else 1.0 / levelling_time
    readings = Readings(*(np.array(part, order="C") for part in (turns, rate_errors, forces)))
    quaternions = np.tile(first.as_quat(), (len(rotations), 1))
    _filter(readings, gain, 1.0 / rate, quaternions)

    matrices = Rotation.from_quat(quaternions).as_matrix()
    roll = np.arctan2(matrices[:, 2, 1], matrices[:, 2, 2])
    pitch = np.arctan2(-matrices[:, 2, 0], np.hypot(matrices[:, 0, 0], matrices[:, 1, 0]))
    yaw = yaw_of(matrices)
    return np.column_stack([roll, pitch, (yaw - yaw[0] + math.pi) % math.tau - math.pi])


@kernel
def _filter(readings: Readings, gain: float, dt: float, quaternions: Floats) -> None:
    """Fill in all `quaternions` after the first. The bias's gain damps the loop critically."""
    attitude = quaternions[0, 0], quaternions[0, 1], quaternions[0, 2], quaternions[0, 3]
    bias = (0.0, 0.0, 0.0)
    for i in range(1, len(quaternions)):
        turn = readings.turns[i - 1]
        attitude = composed(attitude, (turn[0], turn[1], turn[2], turn[3]))
        x, y, z, w = attitude
        up = rotated((-x, -y, -z, w), (0.0, 0.0, 1.0 / GRAVITY))
        tilt = cross(vector(readings.forces[i]), up)
        bias = plus_scaled(bias, -gain * gain / 4.0 * dt, tilt)
        drift = plus_scaled(plus_scaled(vector(readings.rate_errors[i]), -1.0, bias), gain, tilt)
        attitude = composed(
            attitude, (drift[0] * dt / 2, drift[1] * dt / 2, drift[2] * dt / 2, 1.0)
        )
        for axis in range(4):
            quaternions[i, axis] = attitude[axis]
