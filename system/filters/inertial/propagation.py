"""Strapdown propagation of the state and its covariance, also through IMU dropouts."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import (
    AXES,
    Vector,
    cross,
    inverse,
    minus,
    plus,
    plus_scaled,
    put,
    put_column,
    quaternion,
    rotated,
    scaled,
    vector,
)
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.linear_algebra import clear, inner, multiply
from trailbed.system.estimation.noise_models import (
    MANOEUVRE_NOISE,
    VIBRATION_TIME,
    aliasing_time,
    dropout_threshold,
)
from trailbed.system.estimation.strapdown import GRAVITY, strapdown_step
from trailbed.system.filters.inertial.state import (
    ACCELEROMETER_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    NAVIGATION_STATES,
    NEVER,
    POSITION,
    STATES,
    VELOCITY,
    WAITING,
    Belief,
    Model,
    StepRecord,
    corrected_rates,
)

_TRACTION_TIME = 0.05  # s, over which the specific force is averaged for the wheel model
_STRAIGHTENING_TIME = 3.0  # s, in which the yaw rate decays during a dropout


@kernel
def propagate_to_sample(
    belief: Belief, record: StepRecord, model: Model, stamp: int, sample: Floats
) -> None:
    """Propagate to an IMU sample, by the trapezoidal rule over the time since the last one."""
    body_from_imu = quaternion(model.body_from_imu)
    reading = rotated(body_from_imu, vector(sample, 0)) + rotated(body_from_imu, vector(sample, 3))
    interval = (stamp - belief.imu_stamp) / NANOSECONDS
    if belief.imu_stamp == NEVER or interval > dropout_threshold(model.imu_period):
        extrapolate(belief, record, model, stamp)
        put(belief.mean_force, 0, reading[3:])
    elif interval > 0.0:
        _track_vibration(belief, reading, interval)
        if belief.phase != WAITING:
            dt = (stamp - belief.stamp) / NANOSECONDS
            # Up to the belief's stamp the old reading was held, which this share makes up for.
            share, change = interval / (2.0 * dt), belief.reading_change
            rates = plus_scaled(vector(belief.reading, 0), share, vector(change, 0))
            force = plus_scaled(vector(belief.reading, 3), share, vector(change, 3))
            propagate_state(belief, record, rates, force, dt)
            _propagate_errors(belief, record, model, imu_noise(belief, model, interval), dt)
    put(belief.reading, 0, reading)
    belief.imu_stamp = belief.stamp = stamp


@kernel
def extrapolate(belief: Belief, record: StepRecord, model: Model, stamp: int) -> None:
    """Propagate to a stamp past the last IMU sample, by holding that sample."""
    dt = (stamp - belief.stamp) / NANOSECONDS
    if belief.phase != WAITING and dt > 0.0:
        held = (stamp - belief.imu_stamp) / NANOSECONDS
        noise = imu_noise(belief, model, max(held, model.imu_period))
        if held > dropout_threshold(model.imu_period):
            _assume_constant_speed(belief, dt)
            noise = MANOEUVRE_NOISE
        propagate_state(belief, record, vector(belief.reading, 0), vector(belief.reading, 3), dt)
        _propagate_errors(belief, record, model, noise, dt)
    belief.stamp = stamp


@kernel
def propagate_state(
    belief: Belief, record: StepRecord, rates: Vector, force: Vector, dt: float
) -> None:
    """Integrate a step's mean readings, and put the error's transition matrix in `record`."""
    state, omega = belief.state, corrected_rates(belief, rates)
    force = minus(force, vector(state, ACCELEROMETER_BIAS))
    rotation, velocity, displacement, midway = strapdown_step(
        quaternion(belief.rotation), vector(state, VELOCITY), omega, force, GRAVITY, dt
    )
    put(belief.rotation, 0, rotation)
    put(state, VELOCITY, velocity)
    put(state, POSITION, plus(vector(state, POSITION), displacement))

    by_force, by_gravity = scaled(rotated(midway, force), dt), scaled(GRAVITY, dt)
    without_gravity = minus(displacement, scaled(by_gravity, dt / 2.0))
    transition = record.transition
    set_identity(transition)
    for axis in range(3):
        put_column(transition, VELOCITY, ATTITUDE + axis, cross(by_gravity, AXES[axis]))
        put_column(transition, POSITION, ATTITUDE + axis, cross(AXES[axis], without_gravity))
        transition[POSITION + axis, VELOCITY + axis] = dt

        # The integral, in the world frame, of a unit bias along this axis of the body.
        drift, gyro = scaled(rotated(midway, AXES[axis]), -dt), GYRO_BIAS + axis
        misdirected = scaled(cross(drift, by_force), 0.5)
        put_column(transition, ATTITUDE, gyro, drift)
        put_column(transition, VELOCITY, gyro, plus(cross(velocity, drift), misdirected))
        put_column(transition, POSITION, gyro, scaled(misdirected, dt / 2.0))
        put_column(transition, VELOCITY, ACCELEROMETER_BIAS + axis, drift)
        put_column(transition, POSITION, ACCELEROMETER_BIAS + axis, scaled(drift, dt / 2.0))
        for row in range(NAVIGATION_STATES):
            transition[row, GYRO_SCALE + axis] = rates[2] * transition[row, gyro]


@kernel
def set_identity(transition: Floats) -> None:
    clear(transition)
    for index in range(NAVIGATION_STATES):
        transition[index, index] = 1.0


@kernel
def propagate_covariance(covariance: Floats, transition: Floats, diagonal: Floats) -> None:
    """Set P = F P F', for F in the form that a `StepRecord` holds it."""
    leading = np.empty((NAVIGATION_STATES, STATES))
    multiply(transition, covariance, leading)
    for i in range(NAVIGATION_STATES):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = inner(transition[j], leading[i])
        for j in range(NAVIGATION_STATES, STATES):
            covariance[i, j] = covariance[j, i] = leading[i, j] * diagonal[j]
    for i in range(NAVIGATION_STATES, STATES):
        for j in range(NAVIGATION_STATES, STATES):
            covariance[i, j] *= diagonal[i] * diagonal[j]


@kernel
def imu_noise(belief: Belief, model: Model, interval: float) -> tuple[float, ...]:
    """Return six spectral densities: the data sheet's, plus the vibration that is aliased."""
    aliasing = aliasing_time(interval)
    gyros = plus_scaled(vector(model.imu_noise, 0), aliasing, vector(belief.vibration, 0))
    return gyros + plus_scaled(vector(model.imu_noise, 3), aliasing, vector(belief.vibration, 3))


@kernel
def _propagate_errors(
    belief: Belief, record: StepRecord, model: Model, noise: tuple[float, ...], dt: float
) -> None:
    """Decay the Gauss-Markov states, propagate the covariance and add the process noise."""
    covariance, transition, diagonal = belief.covariance, record.transition, record.diagonal
    for i in range(NAVIGATION_STATES, STATES):
        diagonal[i] = math.exp(-dt * model.decay[i]) if model.decay[i] else 1.0
        belief.state[i] *= diagonal[i]
    propagate_covariance(covariance, transition, diagonal)
    record.has_propagated = True

    # Over one step, white noise acts as a bias would.
    for channel in range(6):
        bias, variance = GYRO_BIAS + channel, noise[channel] / dt
        for i in range(NAVIGATION_STATES):
            for j in range(NAVIGATION_STATES):
                covariance[i, j] += variance * (transition[i, bias] * transition[j, bias])
    for i in range(NAVIGATION_STATES, STATES):
        covariance[i, i] += model.variance[i] * (1.0 - diagonal[i] ** 2) + model.walk[i] * dt


@kernel
def _track_vibration(belief: Belief, reading: tuple[float, ...], interval: float) -> None:
    """Update the running vibration variances, and the mean specific force."""
    share = min(interval / VIBRATION_TIME, 1.0)
    for channel in range(6):
        change = reading[channel] - belief.reading[channel]
        # A second difference hardly shows smooth motion, and has six times white noise's variance.
        variance = (change - belief.reading_change[channel]) ** 2 / 6.0
        belief.vibration[channel] += share * (variance - belief.vibration[channel])
        belief.reading_change[channel] = change
    share = min(interval / _TRACTION_TIME, 1.0)
    for axis in range(3):
        belief.mean_force[axis] += share * (reading[3 + axis] - belief.mean_force[axis])


@kernel
def _assume_constant_speed(belief: Belief, dt: float) -> None:
    """Set the reading to that of a vehicle that keeps its speed and tilt, and straightens out."""
    state, body_from_world = belief.state, inverse(quaternion(belief.rotation))
    yaw_rate = (belief.reading[2] - state[GYRO_BIAS + 2]) * math.exp(-dt / _STRAIGHTENING_TIME)
    centripetal = cross((0.0, 0.0, yaw_rate), rotated(body_from_world, vector(state, VELOCITY)))
    force = minus(centripetal, rotated(body_from_world, GRAVITY))
    put(belief.reading, 0, plus((0.0, 0.0, yaw_rate), vector(state, GYRO_BIAS)))
    put(belief.reading, 3, plus(force, vector(state, ACCELEROMETER_BIAS)))
