"""The Kalman filter's algebra. It knows nothing of sensors.

A step is one prediction and at most one correction. It leaves both in a trace, which is all that
the smoother needs in order to go back over it.
"""

import math
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.system.filters.inertial.state import DRIVING, MOVING, STATES, Belief, add_error
from trailbed.system.filters.innovation_log import ACCEPTED, DEGREES, NIS

MOST_ROWS = 3

Trace = Any
TRACE = record_type(
    [
        # The prediction's Jacobian: its first rows, and the diagonal of the others.
        ("has_moved", "i8"),
        ("transition", "f8", (MOVING, DRIVING)),
        ("kept", "f8", STATES),
        # A measurement model fills these. The rows' errors must be independent.
        ("jacobian", "f8", (MOST_ROWS, STATES)),
        ("residual", "f8", MOST_ROWS),
        ("noise", "f8", MOST_ROWS),
        # The correction, as a row at a time.
        ("rows", "i8"),
        ("gain", "f8", (MOST_ROWS, STATES)),
        ("variance", "f8", MOST_ROWS),
        ("error", "f8", STATES),
    ]
)


@kernel
def clear(matrix: Floats) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@kernel(fastmath=True)
def inner(a: Floats, b: Floats) -> float:
    """Over the length of `a`."""
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@kernel
def add_scaled(total: Floats, values: Floats, factor: float) -> None:
    if factor != 0.0:
        for index in range(len(total)):
            total[index] += factor * values[index]


@kernel
def multiply(sparse: Floats, matrix: Floats, product: Floats) -> None:
    """`product = sparse @ matrix`, over as many of the matrix's rows as `sparse` has columns."""
    clear(product)
    for row in range(sparse.shape[0]):
        for column in range(sparse.shape[1]):
            factor = sparse[row, column]
            if factor != 0.0:
                for index in range(STATES):
                    product[row, index] += factor * matrix[column, index]


@kernel
def carry(covariance: Floats, transition: Floats, kept: Floats) -> None:
    """P = F P F', for F in the form that a trace holds it."""
    moved = np.empty((MOVING, STATES))
    multiply(transition, covariance, moved)
    for row in range(MOVING):
        for column in range(row + 1):
            value = inner(transition[column], moved[row])
            covariance[row, column] = covariance[column, row] = value
        for column in range(MOVING, STATES):
            covariance[row, column] = covariance[column, row] = moved[row, column] * kept[column]
    for row in range(MOVING, STATES):
        for column in range(MOVING, STATES):
            covariance[row, column] *= kept[row] * kept[column]


@kernel
def project(belief: Belief, trace: Trace) -> None:
    """Start on the measurement in `trace`. Its `variance` is then that of the prediction alone."""
    multiply(trace.jacobian, belief.covariance, trace.gain)
    for row in range(MOST_ROWS):
        trace.variance[row] = inner(trace.jacobian[row], trace.gain[row])


@kernel
def correct(belief: Belief, trace: Trace, rows: int, gate: float) -> bool:
    """After `project`: fuse the measurement, unless its Mahalanobis distance is beyond `gate`."""
    jacobian, gain, error = trace.jacobian, trace.gain, trace.error
    for index in range(STATES):
        error[index] = 0.0
    surprise = 0.0
    for row in range(rows):
        variance = max(inner(jacobian[row], gain[row]), 0.0) + trace.noise[row]
        for later in range(row + 1, rows):
            add_scaled(gain[later], gain[row], -inner(jacobian[later], gain[row]) / variance)
        for index in range(STATES):
            gain[row, index] /= variance
        trace.residual[row] -= inner(jacobian[row], error)
        trace.variance[row] = variance
        add_scaled(error, gain[row], trace.residual[row])
        surprise += trace.residual[row] ** 2 / variance

    is_accepted = math.sqrt(surprise) <= gate
    verdict = belief.verdict
    verdict[NIS], verdict[DEGREES], verdict[ACCEPTED] = surprise, rows, is_accepted
    if is_accepted:
        trace.rows = rows
        add_error(belief, error)
        for row in range(rows):
            add_outer(belief.covariance, gain[row], -trace.variance[row])
    return is_accepted


@kernel
def add_outer(matrix: Floats, values: Floats, factor: float) -> None:
    """The matrix stays symmetric to the last bit."""
    for row in range(len(values)):
        value = values[row]
        for column in range(len(values)):
            matrix[row, column] += factor * (value * values[column])
