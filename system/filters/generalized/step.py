"""The filter's loop: predict to each measurement, gate it and update (Chou, 3.7 to 3.11)."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import borrowed
from trailbed.core.rotations import wrap_angle
from trailbed.core.time import NANOSECONDS
from trailbed.core.vectors import put, vector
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
    CLOCK,
    GATE_RESULT,
    MEASURED_AT,
    NEVER,
    PITCH,
    POSE_STATES,
    REJECTIONS,
    ROLL,
    STATES,
    VX,
    YAW,
    YAW_SIGMA,
    FilterModel,
    Input,
    covariance_of,
    input_state_of,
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
        before, belief, source = steps.beliefs[step], steps.beliefs[step + 1], steps.sources[step]
        now, row = float(steps.stamps[step] - epoch), steps.values[step]
        given, own = model.inputs[source], input_state_of(belief, source)
        copy_into(belief, before, len(belief))
        belief[GATE_RESULT + DOF] = 0.0

        if belief[CLOCK] != NEVER:
            _predict_to(now, belief, model, scratch)
        elif not start(now, row, given, own, belief, model):
            continue
        read(row, now, given, belief, own, measured)
        rows = linearize(belief, given["lever_arm"], measured, measurement)
        if rows == 0:
            continue
        is_accepted = _update(belief, model, given, measurement, rows, scratch)
        if is_accepted or reinitialize_if_kidnapped(belief, model, given, own, measurement, rows):
            own[REJECTIONS] = 0.0
            _mark_measured(belief, now, given, measurement, rows)
        else:
            # Even the prediction is undone, since two short steps differ from a long one.
            copy_into(belief, before, CLOCK + 1)


@kernel
def output(
    model: FilterModel, belief: Floats, now: float
) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """Return an `Estimate`'s rotation, position, velocity and covariance, and if they are valid."""
    if NEVER < belief[CLOCK] < now:
        belief = belief.copy()
        _predict_to(now, belief, model, empty_scratch())
    covariance, whole = np.zeros((POSE_STATES, POSE_STATES)), covariance_of(belief)
    for i in range(POSE_STATES):
        copy_into(covariance[i], whole[i], POSE_STATES)
    transform_block(covariance, ROLL, rotation_by_euler(belief[PITCH], belief[YAW]))
    rotation = attitude_of(belief)
    velocity = np.array(matvec3(rotation, vector(belief, VX)))
    return rotation, belief[:ROLL].copy(), velocity, covariance, is_initialized(belief, model)


@kernel
def _predict_to(now: float, belief: Floats, model: FilterModel, scratch: Floats) -> None:
    if now > belief[CLOCK]:
        dt = (now - belief[CLOCK]) / NANOSECONDS
        predict(belief, covariance_of(belief), dt, model.process_noise, scratch)
        belief[CLOCK] = now


@kernel
def _update(
    belief: Floats,
    model: FilterModel,
    given: Input,
    measurement: LinearizedMeasurement,
    rows: int,
    scratch: Floats,
) -> bool:
    """Fuse a measurement. Return False if the gate rejects it."""
    gate = given["gate"]
    if is_aligning(belief, model) and is_fix(given, measurement, rows):
        sigmas = align_to_fix(belief, model, given, measurement, rows, gate)
        return not sigmas > gate or _log(belief, sigmas**2, 1, False)
    if initialize_states(belief, model, given, measurement, rows):
        return True
    nis = joseph_update(belief, covariance_of(belief), measurement, rows, gate, scratch)
    if nis <= gate * gate:
        for angle in range(ROLL, YAW + 1):
            belief[angle] = wrap_angle(belief[angle])
    return _log(belief, nis, rows, nis <= gate * gate)


@kernel
def _mark_measured(
    belief: Floats, now: float, given: Input, measurement: LinearizedMeasurement, rows: int
) -> None:
    for variable in measurement.variables[:rows]:
        if is_absolute(given, variable):
            belief[MEASURED_AT + variable] = now
            if variable == YAW:
                belief[YAW_SIGMA] = 0.0


@kernel
def _log(belief: Floats, nis: float, dof: int, is_accepted: bool) -> bool:
    if math.isfinite(nis):
        put(belief, GATE_RESULT, (nis, float(dof), 1.0 if is_accepted else 0.0))
    return is_accepted
