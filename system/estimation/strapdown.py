"""Strapdown inertial navigation: gravity, and the integration of IMU readings."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import (
    AXES,
    Quaternion,
    Vector,
    plus,
    put,
    put_column,
    quaternion_product,
    rotated,
    scaled,
    so3_exp,
    vector,
)

GRAVITY = (0.0, 0.0, -9.80665)  # m/s^2. Its local variation goes into the accelerometer bias.


@kernel
def strapdown_step(
    rotation: Quaternion, velocity: Vector, rates: Vector, force: Vector, gravity: Vector, dt: float
) -> tuple[Quaternion, Vector, Vector, Quaternion]:
    """Integrate a step's mean bias-corrected readings by the midpoint rule.

    Return the new rotation, the new velocity, the displacement and the rotation in mid-step.
    """
    half_turn = so3_exp(scaled(rates, dt / 2.0))
    midway = quaternion_product(rotation, half_turn)
    later = plus(velocity, plus(scaled(rotated(midway, force), dt), scaled(gravity, dt)))
    return (
        quaternion_product(midway, half_turn),
        later,
        scaled(plus(velocity, later), dt / 2.0),
        midway,
    )


@kernel
def integrate_readings(
    seconds: Floats, readings: Floats, first_velocity: Floats, gravity: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the rotation, position and velocity at each of (N, 6) bias-corrected readings.

    They are relative to the first reading's axes, as `first_velocity` and `gravity` are.
    """
    count = len(seconds)
    rotations = np.empty((count, 3, 3))
    positions, velocities = np.empty((count, 3)), np.empty((count, 3))
    rotation, position, velocity = (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), vector(first_velocity)
    for index in range(count):
        if index:
            before, now = readings[index - 1], readings[index]
            dt = seconds[index] - seconds[index - 1]
            rates = scaled(plus(vector(before, 0), vector(now, 0)), 0.5)
            force = scaled(plus(vector(before, 3), vector(now, 3)), 0.5)
            step = strapdown_step(rotation, velocity, rates, force, vector(gravity), dt)
            rotation, velocity, position = step[0], step[1], plus(position, step[2])
        put(positions[index], 0, position)
        put(velocities[index], 0, velocity)
        for axis in range(3):
            put_column(rotations[index], 0, axis, rotated(rotation, AXES[axis]))
    return rotations, positions, velocities
