"""Putting the filter where a measurement says, at the start or when it has gone astray."""

import math

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.rotations import wrap_angle
from trailbed.core.time import NANOSECONDS
from trailbed.system.filters.generalized.belief import (
    CLOCK,
    CONFIRMED,
    HEADING_DOUBT,
    NEVER,
    RELATIVE,
    SEARCH,
    VERDICT,
    Input,
    Model,
    covariance_of,
    forget_frames,
)
from trailbed.system.filters.generalized.kalman import Observation
from trailbed.system.filters.generalized.kinds import POSES_CODE
from trailbed.system.filters.generalized.motion_model import ROLL, STATES, VX, YAW, X, Y, Z
from trailbed.system.filters.generalized.sensor_model import lever_arm_in_frame
from trailbed.system.filters.heading_search import add_fix, misfit, placed

_DOUBT_TO_REPORT = math.radians(20.0)
_DOUBT_TO_LINEARISE = math.radians(8.0)


@kernel
def is_placed(belief: Floats, model: Model) -> bool:
    """Whether the filter knows enough to give a pose."""
    if belief[CLOCK] == NEVER:
        return False
    if belief[CONFIRMED + X] == NEVER:
        return not model.awaits_position
    return not is_searching(belief, model) or belief[HEADING_DOUBT] <= _DOUBT_TO_REPORT


@kernel(inline=True)
def is_searching(belief: Floats, model: Model) -> bool:
    """Without a measured speed there is no dead-reckoned track to lay on the fixes."""
    has_speed = belief[CONFIRMED + VX] != NEVER
    return model.search_heading and has_speed and belief[HEADING_DOUBT] > _DOUBT_TO_LINEARISE


@kernel(inline=True)
def is_absolute(given: Input, variable: int) -> bool:
    """A relative variable says how far the body has come, and never where it is."""
    return given["mode"] != RELATIVE or (given["kind"] != POSES_CODE and variable != YAW)


@kernel
def adopt(belief: Floats, model: Model, given: Input, observation: Observation, count: int) -> bool:
    """Set each state of which this is the first measurement. Returns whether there was any."""
    variables, innovation, _, noise = observation
    adopted = False
    for row in range(count):
        k = variables[row]
        if belief[CONFIRMED + k] != NEVER or not is_absolute(given, k):
            continue
        adopted = True
        moved = belief[k] + innovation[row]
        belief[k] = wrap_angle(moved) if ROLL <= k <= YAW else moved
        covariance = covariance_of(belief)
        _clear(covariance, k)
        for other in range(row + 1):
            if belief[CONFIRMED + variables[other]] == NEVER and is_absolute(
                given, variables[other]
            ):
                covariance[k, variables[other]] = noise[row, other]
                covariance[variables[other], k] = noise[row, other]
        if k <= Z or k == YAW:
            forget_frames(belief, model)
    return adopted


@kernel
def search_misfit(belief: Floats, given: Input, observation: Observation, count: int) -> float:
    """Of a fix that comes while the heading is not known, in deviations."""
    reckoned, measured, variance = _antenna(belief, given, observation, count)
    return misfit(belief[SEARCH:VERDICT], reckoned, measured, variance)


@kernel
def fit_to_fixes(
    belief: Floats, model: Model, given: Input, observation: Observation, count: int
) -> None:
    """Turn and shift the filter so that its track fits this fix and those before."""
    reckoned, measured, variance = _antenna(belief, given, observation, count)
    seconds = belief[CLOCK] / NANOSECONDS
    placement = add_fix(belief[SEARCH:VERDICT], seconds, reckoned, measured, variance)
    belief[X], belief[Y], belief[Z] = placed(placement, belief)
    belief[YAW] = wrap_angle(belief[YAW] + placement.turn)
    belief[HEADING_DOUBT] = math.sqrt(placement.variance)
    forget_frames(belief, model)

    # Fixes in a row share most of their error, so their mean is no better than one of them.
    covariance, axes = covariance_of(belief), _position_rows(observation, count)
    for k in range(axes):
        _clear(covariance, k)
    _clear(covariance, YAW)
    east, north = belief[X] - placement.new_centre[0], belief[Y] - placement.new_centre[1]
    swing = (X, -north), (Y, east), (YAW, 1.0)
    for i, by_i in swing:
        for j, by_j in swing:
            covariance[i, j] = placement.variance * by_i * by_j
    for i in range(axes):
        for j in range(axes):
            covariance[i, j] += observation.noise[i, j]


@kernel
def forget_heading(belief: Floats) -> None:
    belief[HEADING_DOUBT] = math.inf
    for k in range(SEARCH, VERDICT):
        belief[k] = 0.0


@kernel
def _antenna(
    belief: Floats, given: Input, observation: Observation, count: int
) -> tuple[Floats, Floats, float]:
    """Its place by the filter and by the fix, and the variance of that along a level axis."""
    reckoned = lever_arm_in_frame(belief, given["lever_arm"])
    for axis in range(3):
        reckoned[axis] += belief[X + axis]
    measured = reckoned.copy()
    for axis in range(_position_rows(observation, count)):
        measured[axis] += observation.innovation[axis]
    return reckoned, measured, 0.5 * (observation.noise[X, X] + observation.noise[Y, Y])


@kernel(inline=True)
def _position_rows(observation: Observation, count: int) -> int:
    return 3 if count > Z and observation.variables[Z] == Z else 2


@kernel
def _clear(covariance: Floats, variable: int) -> None:
    for k in range(STATES):
        covariance[variable, k] = covariance[k, variable] = 0.0
