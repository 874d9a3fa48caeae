"""Fusing the wheels: rolling without side slip, and standing still."""

import math

from trailbed.core.jit.kernel import kernel
from trailbed.core.time import NANOSECONDS
from trailbed.core.vectors import minus, put
from trailbed.system.filters.allowances import (
    FORWARD_NOISE,
    STANDING_NOISE,
    STANDING_SPEED,
    rolling_noise,
)
from trailbed.system.filters.inertial.imu import reading_noise
from trailbed.system.filters.inertial.kalman import Trace, clear, correct, project
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.slip import FORWARD, SIDEWAYS, is_slipping, watch_for_slip
from trailbed.system.filters.inertial.state import (
    GYRO_BIAS,
    Belief,
    angular_velocity,
)
from trailbed.system.filters.inertial.wheel_model import expected_rolling
from trailbed.system.filters.innovation_log import ACCEPTED, DEGREES, NIS

_STEADY_TIME = 0.1
"""s, over which the speed is averaged for the wheel model"""
_QUICKEST_SPIN_UP, _LARGEST_STEP = 50.0, 2.0
"""m/s^2 and m/s. A reading that changes by more than both together is a glitch."""
_STANDING_TIME, _STANDING_GATE = 0.15, 4.0
"""s, and deviations"""


@kernel
def take_wheels(belief: Belief, trace: Trace, model: Model, speed: float, yaw_rate: float) -> None:
    """`yaw_rate` may be NaN. It only tells a turn on the spot from a standstill."""
    dt = (belief.stamp - belief.wheel_stamp) / NANOSECONDS
    is_glitch = abs(speed - belief.speed) > _LARGEST_STEP + _QUICKEST_SPIN_UP * dt
    if not is_glitch:
        belief.wheel_stamp, belief.speed = belief.stamp, speed
        if abs(speed) > STANDING_SPEED or abs(yaw_rate) > STANDING_SPEED:
            belief.rolled_stamp = belief.stamp

    expected = expected_rolling(belief, model, trace.jacobian)
    put(trace.residual, 0, minus((speed, 0.0, 0.0), expected))
    project(belief, trace)
    pace = abs(expected[0])
    if not is_glitch:
        watch_for_slip(belief, trace, model, pace, min(dt, 2.0 * model.wheel_period))
        belief.steady_speed += min(dt / _STEADY_TIME, 1.0) * (speed - belief.steady_speed)

    turning, slip = angular_velocity(belief)[2], belief.slip
    densities = rolling_noise(pace, turning, slip[FORWARD], slip[SIDEWAYS], belief.looseness)
    for axis in range(3):
        trace.noise[axis] = (STANDING_NOISE**2 + densities[axis]) / model.wheel_period
    trace.noise[0] += belief.wheel_jitter
    firm = (STANDING_NOISE**2 + (FORWARD_NOISE * pace) ** 2) / model.wheel_period
    surprise_if_firm = trace.residual[FORWARD] ** 2 / (trace.variance[FORWARD] + firm)
    correct(belief, trace, 3, -1.0 if is_glitch else math.inf)
    if is_slipping(belief):
        # So little of the speed is believed that it goes on record as rejected.
        belief.verdict[NIS], belief.verdict[DEGREES] = surprise_if_firm, 1
        belief.verdict[ACCEPTED] = False


@kernel
def hold_heading(belief: Belief, trace: Trace, model: Model) -> None:
    """After an IMU sample: while the vehicle stands, the yaw gyro reads its own bias."""
    stood = (belief.wheel_stamp - belief.rolled_stamp) / NANOSECONDS
    silent = (belief.stamp - belief.wheel_stamp) / NANOSECONDS
    if stood < _STANDING_TIME or silent > 1.5 * model.wheel_period or is_slipping(belief):
        return
    clear(trace.jacobian)
    trace.jacobian[0, GYRO_BIAS + 2] = 1.0
    trace.residual[0] = belief.reading[2] - belief.state[GYRO_BIAS + 2]
    noise = reading_noise(belief, model, model.imu_period)[2] / model.imu_period
    trace.noise[0] = max(noise, belief.roughness[2])
    project(belief, trace)
    correct(belief, trace, 1, _STANDING_GATE)
