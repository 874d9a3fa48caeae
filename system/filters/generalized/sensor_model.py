"""What a sensor should read: appendix A.2 of Chou (2017), and the lever arms that it omits."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.rotations import rotation_from_rpy, wrap_angle
from trailbed.system.filters.generalized.kalman import Observation
from trailbed.system.filters.generalized.matrices import rotated
from trailbed.system.filters.generalized.motion_model import (
    PITCH,
    ROLL,
    STATES,
    VX,
    VZ,
    WX,
    YAW,
    Z,
    turn_axes,
)
from trailbed.system.filters.reported_noise import VARIANCE_FLOOR


class Reading(NamedTuple):
    """The twelve variables as they are at a sensor's place on the body, in the body's axes."""

    values: Floats
    """(12,), NaN for each that is not measured"""
    noise: Floats
    """(12, 12)"""


@kernel
def empty_reading() -> Reading:
    return Reading(np.zeros(STATES), np.zeros((STATES, STATES)))


@kernel
def observe(state: Floats, lever_arm: Floats, reading: Reading, observation: Observation) -> int:
    """Fill in a row of `observation` for each variable that was read. Returns their number."""
    variables, innovation, jacobian, noise = observation
    count = 0
    for variable in range(STATES):
        if math.isnan(reading.values[variable]):
            continue
        variables[count] = variable
        difference = reading.values[variable] - expect(state, lever_arm, variable, jacobian[count])
        # Wrap before gating, or a heading that crosses 180 degrees looks like an outlier.
        innovation[count] = wrap_angle(difference) if ROLL <= variable <= YAW else difference
        for row in range(count):
            noise[count, row] = noise[row, count] = reading.noise[variable, variables[row]]
        noise[count, count] = max(reading.noise[variable, variable], VARIANCE_FLOOR)
        count += 1
    return count


@kernel
def expect(state: Floats, lever_arm: Floats, variable: int, gradient: Floats) -> float:
    """One variable at the end of `lever_arm`. `gradient` gets its derivative by each state."""
    for k in range(STATES):
        gradient[k] = 1.0 if k == variable else 0.0
    # The two other axes, in the order that a cross product needs.
    second, third = (variable + 1) % 3, (variable + 2) % 3
    if variable <= Z:
        arm = lever_arm_in_frame(state, lever_arm)
        axes = turn_axes(state[PITCH], state[YAW])
        for k in range(3):
            gradient[ROLL + k] = axes[second, k] * arm[third] - axes[third, k] * arm[second]
        return state[variable] + arm[variable]
    if VX <= variable <= VZ:
        gradient[WX + second], gradient[WX + third] = lever_arm[third], -lever_arm[second]
        swing = state[WX + second] * lever_arm[third] - state[WX + third] * lever_arm[second]
        return state[variable] + swing
    return state[variable]


@kernel
def lever_arm_in_frame(state: Floats, lever_arm: Floats) -> Floats:
    return rotated(rotation_from_rpy(state[ROLL], state[PITCH], state[YAW]), lever_arm)
