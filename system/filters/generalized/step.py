"""The filter's loop: predict to each measurement, gate it and update (Chou, 3.7 to 3.11)."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import borrowed
from trailbed.core.lie import put, vector, wrap_angle
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.innovation_log import DOF
from trailbed.system.estimation.kalman_kernels import (
    LinearizedMeasurement,
    empty_measurement,
    empty_scratch,
    joseph_update,
)
from trailbed.system.estimation.linear_algebra import copy_into, matvec3, transform_block
from trailbed.system.estimation.oosm_buffer import FilterSteps
from trailbed.system.filters.generalized.initialization import (
    align_to_fix,
    initialize_states,
    is_aligning,
    is_fix,
    is_initialized,
    reinitialize_if_kidnapped,
    start,
)
from trailbed.system.filters.generalized.measurement_model import (
    MeasuredState,
    attitude_of,
    linearize,
    read,
)
from trailbed.system.filters.generalized.motion_model import predict, rotation_by_euler
from trailbed.system.filters.generalized.state import (
    BELIEF,
    BELIEF_SIZE,
    CLOCK,
    GATE_RESULT,
    INPUT_STATE,
    NEVER,
    PITCH,
    POSE_STATES,
    RELATIVE,
    ROLL,
    STATES,
    VX,
    YAW,
    Belief,
    FilterModel,
    Input,
    covariance_of,
    is_absolute,
)

_Workspace = tuple[MeasuredState, LinearizedMeasurement, Floats]


@kernel
def replay(model: FilterModel, epoch: int, steps: FilterSteps, first: int, end: int) -> None:
    """Compute the beliefs after the steps from `first` to `end - 1`."""
    measured = MeasuredState(np.zeros(STATES), np.zeros((STATES, STATES)))
    _filter(model, epoch, steps, first, end, (measured, empty_measurement(), empty_scratch()))


@kernel
def _filter(
    model: FilterModel, epoch: int, steps: FilterSteps, first: int, end: int, room: _Workspace
) -> None:
    model, steps, (measured, measurement, scratch) = borrowed((model, steps, room))
    for step in range(first, end):
        before, flat, source = steps.beliefs[step], steps.beliefs[step + 1], steps.sources[step]
        copy_into(flat, before, len(flat))
        belief = flat[:BELIEF_SIZE].view(BELIEF)[0]
        given, own = model.inputs[source], flat[BELIEF_SIZE:].view(INPUT_STATE)[source]
        now, row = float(steps.stamps[step] - epoch), steps.values[step]
        belief.gate_result[DOF] = 0.0

        if belief.clock != NEVER:
            _predict_to(now, belief, model, scratch)
        elif not start(now, row, given, own, belief, model):
            continue
        if given.mode == RELATIVE and own.jumps != belief.jumps:
            own.jumps, own.reference_time = belief.jumps, NEVER  # Its frame must follow the pose.
        read(row, now, given, belief.state, own, measured)
        rows = linearize(belief.state, given.lever_arm, measured, measurement)
        if rows == 0:
            continue
        is_accepted = _update(belief, model, given, measurement, rows, scratch)
        if is_accepted or reinitialize_if_kidnapped(belief, model, given, own, measurement, rows):
            own.rejections = 0.0
            _mark_measured(belief, now, given, measurement, rows)
        else:
            # Even the prediction is undone, since two short steps differ from a long one.
            copy_into(flat, before, GATE_RESULT)


@kernel
def output(
    model: FilterModel, flat: Floats, now: float
) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """Return an `Estimate`'s rotation, position, velocity and covariance, and if they are valid."""
    if flat[CLOCK] >= now:
        return _output(model, flat)
    predicted = flat.copy()
    _predict_to(now, predicted[:BELIEF_SIZE].view(BELIEF)[0], model, empty_scratch())
    return _output(model, predicted)


@kernel
def _output(model: FilterModel, flat: Floats) -> tuple[Floats, Floats, Floats, Floats, bool]:
    belief = flat[:BELIEF_SIZE].view(BELIEF)[0]
    covariance, whole = np.zeros((POSE_STATES, POSE_STATES)), belief.covariance
    for i in range(POSE_STATES):
        copy_into(covariance[i], whole[i], POSE_STATES)
    transform_block(covariance, ROLL, rotation_by_euler(belief.state[PITCH], belief.state[YAW]))
    rotation = attitude_of(belief.state)
    velocity = np.array(matvec3(rotation, vector(belief.state, VX)))
    return rotation, belief.state[:ROLL].copy(), velocity, covariance, is_initialized(belief, model)


@kernel
def _predict_to(now: float, belief: Belief, model: FilterModel, scratch: Floats) -> None:
    if now > belief.clock:
        dt = (now - belief.clock) / NANOSECONDS
        predict(belief.state, covariance_of(belief), dt, model.process_noise, scratch)
        belief.clock = now


@kernel
def _update(
    belief: Belief,
    model: FilterModel,
    given: Input,
    measurement: LinearizedMeasurement,
    rows: int,
    scratch: Floats,
) -> bool:
    """Fuse a measurement. Return False if the gate rejects it."""
    gate = given.gate
    if is_aligning(belief, model) and is_fix(given, measurement, rows):
        sigmas = align_to_fix(belief, given, measurement, rows, gate)
        return not sigmas > gate or _log(belief, sigmas**2, 1, False)
    if initialize_states(belief, given, measurement, rows):
        return True
    nis = joseph_update(belief.state, covariance_of(belief), measurement, rows, gate, scratch)
    if nis <= gate * gate:
        for angle in range(ROLL, YAW + 1):
            belief.state[angle] = wrap_angle(belief.state[angle])
    return _log(belief, nis, rows, nis <= gate * gate)


@kernel
def _mark_measured(
    belief: Belief, now: float, given: Input, measurement: LinearizedMeasurement, rows: int
) -> None:
    for variable in measurement.variables[:rows]:
        if is_absolute(given, variable):
            belief.measured_at[variable] = now
            if variable == YAW:
                belief.yaw_sigma = 0.0


@kernel
def _log(belief: Belief, nis: float, dof: int, is_accepted: bool) -> bool:
    if math.isfinite(nis):
        put(belief.gate_result, 0, (nis, float(dof), 1.0 if is_accepted else 0.0))
    return is_accepted
