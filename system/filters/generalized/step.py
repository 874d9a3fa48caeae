"""One step of the filter: predict to a measurement, then take it or reject it."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import borrowed
from trailbed.core.rotations import rotation_from_rpy
from trailbed.core.time import NANOSECONDS
from trailbed.system.filters.generalized.belief import (
    CLOCK,
    CONFIRMED,
    DIFFERENTIAL,
    HEADING_DOUBT,
    HEARD,
    KEPT_AT,
    NEVER,
    REJECTED_SINCE,
    REJECTIONS,
    RELATIVE,
    VERDICT,
    WAS_LOST,
    Input,
    Model,
    copy_into,
    covariance_of,
    forget_frames,
    memory_of,
)
from trailbed.system.filters.generalized.kalman import (
    Observation,
    correct,
    empty_observation,
    empty_scratch,
    predict,
)
from trailbed.system.filters.generalized.kinds import IMU_CODE
from trailbed.system.filters.generalized.matrices import transform_block
from trailbed.system.filters.generalized.motion_model import (
    PITCH,
    POSE_STATES,
    ROLL,
    STATES,
    VX,
    YAW,
    X,
    Y,
    turn_axes,
)
from trailbed.system.filters.generalized.placement import (
    adopt,
    fit_to_fixes,
    forget_heading,
    is_absolute,
    is_placed,
    is_searching,
    search_misfit,
)
from trailbed.system.filters.generalized.readings import level, read
from trailbed.system.filters.generalized.sensor_model import Reading, empty_reading, observe
from trailbed.system.filters.history import Steps
from trailbed.system.filters.innovation_log import ACCEPTED, DEGREES, NIS

_FEWEST_REJECTIONS = 3
"""Before a restart, however long they take. One or two wild values are the sensor's fault."""
_Room = tuple[Reading, Observation, Floats]


@kernel
def replay(model: Model, epoch: int, steps: Steps, first: int, end: int) -> None:
    """Work out the beliefs after the steps from `first` to `end - 1`."""
    _replay(
        model, epoch, steps, first, end, (empty_reading(), empty_observation(), empty_scratch())
    )


@kernel
def _replay(model: Model, epoch: int, steps: Steps, first: int, end: int, room: _Room) -> None:
    model, steps, (reading, observation, scratch) = borrowed((model, steps, room))
    for step in range(first, end):
        before, belief = steps.beliefs[step], steps.beliefs[step + 1]
        now, row, source = (
            float(steps.stamps[step] - epoch),
            steps.values[step],
            steps.sources[step],
        )
        given, memory = model.inputs[source], memory_of(belief, source)
        copy_into(belief, before, len(belief))
        belief[VERDICT + DEGREES] = 0.0

        if belief[CLOCK] != NEVER:
            _predict_to(now, belief, model, scratch)
        elif not _wake(now, row, given, memory, belief, model):
            continue
        read(row, now, given, belief, memory, reading)
        count = observe(belief, given["lever_arm"], reading, observation)
        if count == 0:
            continue
        is_taken = _take(belief, model, given, observation, count, scratch)
        if not is_taken and _restarts(belief, model, given, memory, observation, count):
            _start_again(belief, model, given, observation, count)
            is_taken = True
        if is_taken:
            memory[REJECTIONS] = 0.0
            _confirm(belief, now, given, observation, count)
        else:
            # Even the prediction is undone, since two short steps differ from a long one.
            copy_into(belief, before, CLOCK + 1)


@kernel
def report(model: Model, belief: Floats, now: float) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """Give an `Estimate`'s rotation, position, velocity and covariance, and whether they count."""
    if NEVER < belief[CLOCK] < now:
        belief = belief.copy()
        _predict_to(now, belief, model, empty_scratch())
    covariance, whole = np.zeros((POSE_STATES, POSE_STATES)), covariance_of(belief)
    for i in range(POSE_STATES):
        copy_into(covariance[i], whole[i], POSE_STATES)
    transform_block(covariance, ROLL, turn_axes(belief[PITCH], belief[YAW]))
    rotation = rotation_from_rpy(belief[ROLL], belief[PITCH], belief[YAW])
    velocity = np.zeros(3)
    for axis in range(3):
        for along in range(3):
            velocity[axis] += rotation[axis, along] * belief[VX + along]
    return rotation, belief[:ROLL].copy(), velocity, covariance, is_placed(belief, model)


@kernel
def _predict_to(now: float, belief: Floats, model: Model, scratch: Floats) -> None:
    if now > belief[CLOCK]:
        interval = (now - belief[CLOCK]) / NANOSECONDS
        predict(belief, covariance_of(belief), interval, model.process_noise, scratch)
        belief[CLOCK] = now


@kernel
def _wake(
    now: float, row: Floats, given: Input, memory: Floats, belief: Floats, model: Model
) -> bool:
    """Until the awaited sensors have spoken, each sample of theirs replaces the one before.

    Returns whether the measurement is of use yet.
    """
    if model.awaited and not given["kind"] & model.awaited:
        return False
    if not model.awaited and given["mode"] == DIFFERENTIAL and memory[KEPT_AT] == NEVER:
        return True  # A step takes two poses. A start at the first would be a blind one.
    belief[HEARD] = int(belief[HEARD]) | given["kind"]
    if int(belief[HEARD]) & model.awaited == model.awaited:
        belief[CLOCK] = now
    if given["kind"] == IMU_CODE:
        forget_frames(belief, model)
        if not model.two_d and belief[CONFIRMED + ROLL] == NEVER:
            level(row, given, belief)
    for k in range(STATES):
        if given["is_fused"][k]:
            belief[CONFIRMED + k] = NEVER
    return True


@kernel
def _take(
    belief: Floats,
    model: Model,
    given: Input,
    observation: Observation,
    count: int,
    scratch: Floats,
) -> bool:
    """False if the gate keeps the measurement out."""
    if is_searching(belief, model) and _is_fix(given, observation, count):
        misfit = search_misfit(belief, given, observation, count)
        if misfit > given["gate"]:
            return _record(belief, misfit**2, 1, False)
        fit_to_fixes(belief, model, given, observation, count)
        return True
    if adopt(belief, model, given, observation, count):
        return True
    gate = given["gate"]
    surprise = correct(belief, covariance_of(belief), observation, count, gate, scratch)
    return _record(belief, surprise, count, surprise <= gate * gate)


@kernel
def _restarts(
    belief: Floats,
    model: Model,
    given: Input,
    memory: Floats,
    observation: Observation,
    count: int,
) -> bool:
    """Count a rejection. If by now the fault must be the filter's, forget what it measures."""
    if memory[REJECTIONS] == 0.0:
        memory[REJECTED_SINCE] = belief[CLOCK]
    memory[REJECTIONS] += 1.0
    since, leading = memory[REJECTED_SINCE], observation.variables[0]
    is_fix = _is_fix(given, observation, count)
    # A search that has given no pose yet has nothing to defend.
    if not (is_fix and not is_placed(belief, model)):
        if memory[REJECTIONS] < _FEWEST_REJECTIONS or belief[CLOCK] - since < model.restart_after:
            return False
        if is_absolute(given, leading) and belief[CONFIRMED + leading] > since:
            return False  # Another input bears the filter out.
    if given["mode"] == RELATIVE:
        memory[KEPT_AT] = NEVER
    if is_fix and belief[CONFIRMED + YAW] < since:
        belief[WAS_LOST] = belief[WAS_LOST] or is_placed(belief, model)
        forget_heading(belief)
    for row in range(count):
        if is_absolute(given, observation.variables[row]):
            belief[CONFIRMED + observation.variables[row]] = NEVER
    return True


@kernel
def _start_again(
    belief: Floats, model: Model, given: Input, observation: Observation, count: int
) -> None:
    if is_searching(belief, model) and _is_fix(given, observation, count):
        fit_to_fixes(belief, model, given, observation, count)
    else:
        adopt(belief, model, given, observation, count)


@kernel
def _confirm(
    belief: Floats, now: float, given: Input, observation: Observation, count: int
) -> None:
    for row in range(count):
        variable = observation.variables[row]
        if is_absolute(given, variable):
            belief[CONFIRMED + variable] = now
            if variable == YAW:
                belief[HEADING_DOUBT] = 0.0


@kernel
def _is_fix(given: Input, observation: Observation, count: int) -> bool:
    """Whether it says where the body is, but not which way it faces."""
    variables = observation.variables
    has_position = count > Y and variables[X] == X and variables[Y] == Y
    return has_position and is_absolute(given, X) and not given["is_fused"][YAW]


@kernel
def _record(belief: Floats, surprise: float, degrees: int, is_accepted: bool) -> bool:
    if math.isfinite(surprise):
        belief[VERDICT + NIS], belief[VERDICT + DEGREES] = surprise, degrees
        belief[VERDICT + ACCEPTED] = is_accepted
    return is_accepted
