"""The modified Bryson-Frazier smoother (Bierman, 1973), for the final trajectory.

It gives the result of the Rauch-Tung-Striebel smoother, but inverts no matrix. All later
measurements are summed up in an `adjoint` vector and its `information` matrix: the smoothed error
is P adjoint, with the covariance P - P information P.

Only the measurements, and a belief for each block of them, are kept. The filter runs over a block
again when the backward pass reaches it, so memory grows by little more than the poses.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import put_column, rotated, so3_exp, vector
from trailbed.core.time import to_stamp
from trailbed.system.estimation.linear_algebra import add_scaled, inner, multiply, transpose
from trailbed.system.estimation.oosm_buffer import FilterSteps
from trailbed.system.filters.inertial.state import (
    BELIEF,
    INERTIAL_STATES,
    LEVELLING,
    LOST,
    NAVIGATION_STATES,
    NEVER,
    STATES,
    STEP_RECORD,
    TRACKING,
    Belief,
    Model,
    StepRecord,
)
from trailbed.system.filters.inertial.step import OUTPUT, Output, fill_pose, initial_belief, step

_BLOCK = 512  # steps
# A kidnapping between two fixes this close has no known moment, so that time gets no poses. Over a
# longer gap it is likelier that the filter drifted.
_MAX_KIDNAP_DURATION = to_stamp(2.0)


class _Alignment(NamedTuple):
    """The result of a yaw alignment, which the forward pass applies from its start on."""

    last_fix: int  # the last that was accepted before
    since: int
    yaw: float
    shift: Floats


class MbfSmoother:
    """Collects the steps that an `OosmBuffer` commits, and smooths them at the end."""

    def __init__(self, models: Model) -> None:
        self._models = models
        self._parts: list[tuple[Stamps, Ints, Floats]] = []
        self._alignments: list[_Alignment] = []

    def add(self, steps: FilterSteps) -> None:
        self._parts.append((steps.stamps.copy(), steps.sources.copy(), steps.values.copy()))
        beliefs = steps.beliefs.view(BELIEF)[:, 0]
        for index in np.flatnonzero(np.diff(beliefs["aligned_stamp"])):
            before, after = beliefs[index], beliefs[index + 1]
            since = after["start_stamp" if before["aligned_stamp"] == NEVER else "aligning_since"]
            result = float(after["alignment_yaw"]), after["alignment_shift"].copy()
            self._alignments.append(_Alignment(int(before["fix_stamp"]), int(since), *result))

    def smooth(self, wanted: Stamps) -> Output:
        """Return outputs at sorted stamps of measurements. Only `TRACKING` ones hold a pose."""
        stamps, sources, values = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = [(stamps, sources, values)]
        slots = np.full(len(stamps), -1)  # for each step, the index of its output
        slots[np.searchsorted(stamps, wanted, side="right") - 1] = np.arange(len(wanted))
        alignments = {int(np.searchsorted(stamps, each.since)): each for each in self._alignments}
        edges = sorted({*range(0, len(stamps), _BLOCK), *alignments, len(stamps)})
        blocks = [slice(*pair) for pair in pairwise(edges)]
        outputs, records = np.zeros(len(wanted), OUTPUT), np.zeros(_BLOCK, STEP_RECORD)
        crosses, no_slots = np.empty((_BLOCK, 6, STATES)), np.full(_BLOCK, -1)

        def forward(block: slice, beliefs: Belief, slots: Ints) -> None:
            if (known := alignments.get(block.start)) is not None:
                beliefs["alignment_yaw"], beliefs["alignment_shift"] = known.yaw, known.shift
                beliefs["has_known_alignment"] = True
            steps = stamps[block], sources[block], values[block]
            _forward_pass(steps, beliefs, self._models, records, slots, outputs, crosses)

        checkpoints = [initial_belief()]
        for block in blocks[:-1]:
            checkpoints.append(checkpoints[-1].copy())
            forward(block, checkpoints[-1], no_slots)
        adjoint, information = np.zeros(STATES), np.zeros((STATES, STATES))
        for block in reversed(blocks):
            forward(block, checkpoints.pop(), slots[block])
            _backward_pass(records, slots[block], outputs, crosses, adjoint, information)

        outputs["phase"][outputs["phase"] == LEVELLING] = TRACKING
        for last_fix, since, *_ in self._alignments:
            if since - last_fix <= _MAX_KIDNAP_DURATION:
                outputs["phase"][(last_fix < wanted) & (wanted < since)] = LOST
        return outputs


@kernel
def _forward_pass(
    steps: tuple[Stamps, Ints, Floats],
    beliefs: Belief,
    models: Model,
    records: StepRecord,
    slots: Ints,
    outputs: Output,
    cross_covariances: Floats,
) -> None:
    (stamps, sources, values), belief, model = steps, beliefs[0], models[0]
    for index in range(len(stamps)):
        step(belief, records[index], model, stamps[index], sources[index], values[index])
        if slots[index] >= 0:
            fill_pose(belief, model, outputs[slots[index]], cross_covariances[index])


@kernel
def _backward_pass(
    records: StepRecord,
    slots: Ints,
    outputs: Output,
    cross_covariances: Floats,
    adjoint: Floats,
    information: Floats,
) -> None:
    for index in range(len(slots) - 1, -1, -1):
        record = records[index]
        if slots[index] >= 0:
            _smooth_pose(outputs[slots[index]], cross_covariances[index], adjoint, information)
        for row in range(record.rows - 1, -1, -1):
            _backward_update(record, row, adjoint, information)
        if record.has_propagated:
            # adjoint = F' adjoint, and information = F' information F
            _apply_transposed_transition(record, adjoint.reshape(STATES, 1))
            _apply_transposed_transition(record, information)
            transpose(information)
            _apply_transposed_transition(record, information)


@kernel
def _smooth_pose(output: Output, cross: Floats, adjoint: Floats, information: Floats) -> None:
    error, weighted = np.empty(6), np.empty((6, STATES))
    multiply(cross, information, weighted)
    for i in range(6):
        error[i] = inner(cross[i], adjoint)
        for j in range(i + 1):
            output.covariance[i, j] -= inner(weighted[i], cross[j])
            output.covariance[j, i] = output.covariance[i, j]
    turn = so3_exp(vector(error, 3))
    for axis in range(3):
        output.position[axis] += error[axis]
        put_column(output.rotation, 0, axis, rotated(turn, vector(output.rotation[:, axis])))


@kernel
def _backward_update(record: StepRecord, row: int, adjoint: Floats, information: Floats) -> None:
    """With A = I - k h', set adjoint = A' adjoint + h y / s and information = A' (.) A + h h'/s."""
    jacobian, gain, variance = record.jacobian[row], record.gain[row], record.variance[row]
    add_scaled(adjoint, jacobian, record.residual[row] / variance - inner(gain, adjoint))
    other = np.empty(STATES)  # The change of the information is h other' + other h'.
    for i in range(STATES):
        other[i] = -inner(information[i], gain)
    add_scaled(other, jacobian, (1.0 / variance - inner(gain, other)) / 2.0)
    for i in range(STATES):
        for j in range(STATES):
            information[i, j] += jacobian[i] * other[j] + other[i] * jacobian[j]


@kernel
def _apply_transposed_transition(record: StepRecord, matrix: Floats) -> None:
    # The bounds come from the shapes: constant ones are unrolled, and take 15 s to compile.
    height, width = matrix.shape
    leading = np.empty((NAVIGATION_STATES, width))
    for row in range(height):
        diagonal = 0.0 if row < NAVIGATION_STATES else record.diagonal[row]
        if diagonal != 1.0:
            for column in range(width):
                if row < NAVIGATION_STATES:
                    leading[row, column] = matrix[row, column]
                matrix[row, column] *= diagonal
    for row in range(min(height, NAVIGATION_STATES)):
        for target in range(min(height, INERTIAL_STATES)):
            factor = record.transition[row, target]
            if factor != 0.0:
                for column in range(width):
                    matrix[target, column] += factor * leading[row, column]
