"""Going back over the filter's traces, by the modified Bryson-Frazier smoother (Bierman, 1973).

It gives what Rauch, Tung and Striebel's does, but inverts no matrix. All that later measurements
say is a `pull` and an `information`: the smoothed error is P pull, with the covariance
P - P information P.
"""

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.vectors import put_column, rotated, rotation_by, vector
from trailbed.system.filters.inertial.kalman import Trace, add_scaled, inner, multiply
from trailbed.system.filters.inertial.pose import Report
from trailbed.system.filters.inertial.state import DRIVING, MOVING, STATES


@kernel
def go_back(
    traces: Trace,
    slots: Ints,
    reports: Report,
    with_state: Floats,
    pull: Floats,
    information: Floats,
) -> None:
    """Smooth the reports. `slots` has, for each step, the index of its report or -1."""
    for index in range(len(slots) - 1, -1, -1):
        trace = traces[index]
        if slots[index] >= 0:
            _improve(reports[slots[index]], with_state[index], pull, information)
        for row in range(trace.rows - 1, -1, -1):
            _undo_correction(trace, row, pull, information)
        if trace.has_moved:
            _undo_prediction(trace, pull, information)


@kernel
def _improve(report: Report, with_state: Floats, pull: Floats, information: Floats) -> None:
    error, weighted = np.empty(6), np.empty((6, STATES))
    multiply(with_state, information, weighted)
    for row in range(6):
        error[row] = inner(with_state[row], pull)
        for column in range(row + 1):
            report.covariance[row, column] -= inner(weighted[row], with_state[column])
            report.covariance[column, row] = report.covariance[row, column]
    turn = rotation_by(vector(error, 3))
    for axis in range(3):
        report.position[axis] += error[axis]
        put_column(report.rotation, 0, axis, rotated(turn, vector(report.rotation[:, axis], 0)))


@kernel
def _undo_correction(trace: Trace, row: int, pull: Floats, information: Floats) -> None:
    """With A = I - k h': pull = A' pull + h y / s, information = A' information A + h h' / s."""
    jacobian, gain, variance = trace.jacobian[row], trace.gain[row], trace.variance[row]
    add_scaled(pull, jacobian, trace.residual[row] / variance - inner(gain, pull))
    partner = np.empty(STATES)
    for index in range(STATES):
        partner[index] = -inner(information[index], gain)
    add_scaled(partner, jacobian, (1.0 / variance - inner(gain, partner)) / 2.0)
    for first in range(STATES):
        for second in range(STATES):
            both = jacobian[first] * partner[second] + partner[first] * jacobian[second]
            information[first, second] += both


@kernel
def _undo_prediction(trace: Trace, pull: Floats, information: Floats) -> None:
    """pull = F' pull, and information = F' information F."""
    _apply_transposed(trace, pull.reshape(STATES, 1))
    _apply_transposed(trace, information)
    for row in range(STATES):
        for column in range(row):
            above, below = information[column, row], information[row, column]
            information[row, column], information[column, row] = above, below
    _apply_transposed(trace, information)


@kernel
def _apply_transposed(trace: Trace, matrix: Floats) -> None:
    # The bounds come from the shapes: constant ones are unrolled, and take 15 s to compile.
    height, width = matrix.shape
    moving = np.empty((MOVING, width))
    for row in range(height):
        kept = 0.0 if row < MOVING else trace.kept[row]
        if kept != 1.0:
            for column in range(width):
                if row < MOVING:
                    moving[row, column] = matrix[row, column]
                matrix[row, column] *= kept
    for row in range(min(height, MOVING)):
        for target in range(min(height, DRIVING)):
            factor = trace.transition[row, target]
            if factor != 0.0:
                for column in range(width):
                    matrix[target, column] += factor * moving[row, column]
