"""Moving the belief on by what the IMU felt."""

import math

from trailbed.core.jit.kernel import kernel
from trailbed.core.vectors import (
    AXES,
    Vector,
    composed,
    cross,
    minus,
    plus,
    put,
    put_column,
    quaternion,
    rotated,
    rotation_by,
    scaled,
    vector,
)
from trailbed.system.filters.inertial.kalman import Trace, carry, clear
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.state import (
    FORCE_BIAS,
    GYRO_BIAS,
    GYRO_GAIN,
    MOVING,
    POSITION,
    STATES,
    TURN,
    VELOCITY,
    Belief,
)

GRAVITY = (0.0, 0.0, -9.80665)
"""m/s^2. What it differs by from place to place goes into the accelerometers' bias."""


@kernel
def integrate(belief: Belief, trace: Trace, rates: Vector, force: Vector, dt: float) -> None:
    """Move the state by these mean readings, and put the Jacobian of that in `trace`."""
    state, old_rotation = belief.state, quaternion(belief.rotation)
    gyro_error = plus(vector(state, GYRO_BIAS), scaled(vector(state, GYRO_GAIN), rates[2]))
    half_turn = rotation_by(scaled(minus(rates, gyro_error), dt / 2.0))
    midway = composed(old_rotation, half_turn)
    push = scaled(rotated(midway, minus(force, vector(state, FORCE_BIAS))), dt)
    fall = scaled(GRAVITY, dt)
    old_velocity = vector(state, VELOCITY)
    velocity = plus(old_velocity, plus(push, fall))
    travel = scaled(plus(old_velocity, velocity), dt / 2.0)
    put(belief.rotation, 0, composed(midway, half_turn))
    put(state, VELOCITY, velocity)
    put(state, POSITION, plus(vector(state, POSITION), travel))

    transition = trace.transition
    clear(transition)
    for index in range(MOVING):
        transition[index, index] = 1.0
    for axis in range(3):
        swung = cross(AXES[axis], minus(travel, scaled(fall, dt / 2.0)))
        put_column(transition, VELOCITY, TURN + axis, cross(fall, AXES[axis]))
        put_column(transition, POSITION, TURN + axis, swung)
        transition[POSITION + axis, VELOCITY + axis] = dt

        # What a unit of bias along this axis of the body adds up to, in the world.
        lost = scaled(rotated(midway, AXES[axis]), -dt)
        misdirected = scaled(cross(lost, push), 0.5)
        put_column(transition, TURN, GYRO_BIAS + axis, lost)
        put_column(transition, VELOCITY, GYRO_BIAS + axis, plus(cross(velocity, lost), misdirected))
        put_column(transition, POSITION, GYRO_BIAS + axis, scaled(misdirected, dt / 2.0))
        put_column(transition, VELOCITY, FORCE_BIAS + axis, lost)
        put_column(transition, POSITION, FORCE_BIAS + axis, scaled(lost, dt / 2.0))
        for row in range(MOVING):
            transition[row, GYRO_GAIN + axis] = rates[2] * transition[row, GYRO_BIAS + axis]


@kernel
def spread(belief: Belief, trace: Trace, model: Model, noise: tuple[float, ...], dt: float) -> None:
    """After `integrate`: move the covariance. `noise` has the readings' six squared densities."""
    covariance, transition, kept = belief.covariance, trace.transition, trace.kept
    for index in range(MOVING, STATES):
        kept[index] = math.exp(-dt * model.fading[index]) if model.fading[index] else 1.0
        belief.state[index] *= kept[index]
    carry(covariance, transition, kept)
    trace.has_moved = True

    # Over one step, white noise acts as a bias would.
    for channel in range(6):
        bias, variance = GYRO_BIAS + channel, noise[channel] / dt
        for row in range(MOVING):
            for column in range(MOVING):
                both = transition[row, bias] * transition[column, bias]
                covariance[row, column] += variance * both
    for index in range(MOVING, STATES):
        renewed = model.variance[index] * (1.0 - kept[index] ** 2)
        covariance[index, index] += renewed + model.walk[index] * dt
