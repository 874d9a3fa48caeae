"""What the IMU's samples say of the time between them, and how far that can be trusted."""

import math

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.time import NANOSECONDS
from trailbed.core.vectors import (
    cross,
    inverse,
    minus,
    plus,
    put,
    quaternion,
    rotated,
    scaled,
    vector,
)
from trailbed.system.filters.allowances import BLIND_NOISE, folded_time, longest_silence
from trailbed.system.filters.inertial.kalman import Trace
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.state import (
    FORCE_BIAS,
    GYRO_BIAS,
    NEVER,
    VELOCITY,
    WAITING,
    Belief,
)
from trailbed.system.filters.inertial.strapdown import GRAVITY, integrate, spread

_ROUGHNESS_TIME, _STEADY_TIME = 1.0, 0.05
"""s, over which the readings' roughness and the tyres' force are averaged"""


@kernel
def take_imu(belief: Belief, trace: Trace, model: Model, stamp: int, sample: Floats) -> None:
    """Move on to a sample, such that the readings since the last one add up to a trapezoid."""
    mount = quaternion(model.body_from_imu)
    reading = rotated(mount, vector(sample, 0)) + rotated(mount, vector(sample, 3))
    interval = (stamp - belief.imu_stamp) / NANOSECONDS
    if belief.imu_stamp == NEVER or _is_silent(belief, model, stamp):
        coast(belief, trace, model, stamp)
        put(belief.steady_force, 0, reading[3:])
    elif interval > 0.0:
        _note_change(belief, reading, interval)
        if belief.phase != WAITING:
            dt = (stamp - belief.stamp) / NANOSECONDS
            # Up to the belief's stamp the old reading was held, which this makes up for.
            share = interval / (2.0 * dt)
            rates = plus(vector(belief.reading, 0), scaled(vector(belief.change, 0), share))
            force = plus(vector(belief.reading, 3), scaled(vector(belief.change, 3), share))
            integrate(belief, trace, rates, force, dt)
            spread(belief, trace, model, reading_noise(belief, model, interval), dt)
    put(belief.reading, 0, reading)
    belief.imu_stamp = belief.stamp = stamp


@kernel
def coast(belief: Belief, trace: Trace, model: Model, stamp: int) -> None:
    """Move on to a stamp for which there is no sample yet."""
    dt = (stamp - belief.stamp) / NANOSECONDS
    if belief.phase != WAITING and dt > 0.0:
        held = (stamp - belief.imu_stamp) / NANOSECONDS
        noise = reading_noise(belief, model, max(held, model.imu_period))
        if _is_silent(belief, model, stamp):
            _guess_reading(belief, dt)
            noise = BLIND_NOISE
        integrate(belief, trace, vector(belief.reading, 0), vector(belief.reading, 3), dt)
        spread(belief, trace, model, noise, dt)
    belief.stamp = stamp


@kernel
def reading_noise(belief: Belief, model: Model, interval: float) -> tuple[float, ...]:
    """Squared densities: the data sheet's, and what samples this far apart leave unresolved."""
    folded = folded_time(interval)
    gyros = plus(vector(model.imu_noise, 0), scaled(vector(belief.roughness, 0), folded))
    return gyros + plus(vector(model.imu_noise, 3), scaled(vector(belief.roughness, 3), folded))


@kernel
def _is_silent(belief: Belief, model: Model, stamp: int) -> bool:
    return (stamp - belief.imu_stamp) / NANOSECONDS > longest_silence(model.imu_period)


@kernel
def _note_change(belief: Belief, reading: tuple[float, ...], interval: float) -> None:
    share = min(interval / _ROUGHNESS_TIME, 1.0)
    for channel in range(6):
        change = reading[channel] - belief.reading[channel]
        # Smooth motion hardly shows in a second difference, and white noise shows six times.
        variance = (change - belief.change[channel]) ** 2 / 6.0
        belief.roughness[channel] += share * (variance - belief.roughness[channel])
        belief.change[channel] = change
    steady, share = vector(belief.steady_force, 0), min(interval / _STEADY_TIME, 1.0)
    force = reading[3], reading[4], reading[5]
    put(belief.steady_force, 0, plus(steady, scaled(minus(force, steady), share)))


@kernel
def _guess_reading(belief: Belief, dt: float) -> None:
    """That of a vehicle which keeps its speed and tilt, and slowly straightens out."""
    state, body_from_world = belief.state, inverse(quaternion(belief.rotation))
    rates = 0.0, 0.0, (belief.reading[2] - state[GYRO_BIAS + 2]) * math.exp(-dt / 3.0)
    turning = cross(rates, rotated(body_from_world, vector(state, VELOCITY)))
    force = minus(turning, rotated(body_from_world, GRAVITY))
    put(belief.reading, 0, plus(rates, vector(state, GYRO_BIAS)))
    put(belief.reading, 3, plus(force, vector(state, FORCE_BIAS)))
