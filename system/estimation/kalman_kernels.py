"""The compiled Kalman measurement updates: in Joseph form, and sequential.

Neither can replace the other. On `inertial-ekf`'s 32 states the Joseph form, in plain loops, takes
12 us of CPU time against 2.5 us, and lacks the scalar gains that its smoother needs. On the
generalized EKF's 12 the sequential form takes 1.0 us against 1.7 us. But it needs uncorrelated
noise, and gives negative variances where one of 1e9 meets an exact measurement, as settings allow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.axpy import WIDTH, add_row
from trailbed.system.estimation.linear_algebra import add_scaled, inner, multiply


class LinearizedMeasurement(NamedTuple):
    """Room for a measurement of up to `WIDTH` rows. Kernels are told how many rows count."""

    variables: Ints  # the state that each row measures
    innovation: Floats  # measured less predicted
    jacobian: Floats  # H
    noise: Floats  # R


@kernel
def empty_measurement() -> LinearizedMeasurement:
    jacobian, noise = np.zeros((WIDTH, WIDTH)), np.zeros((WIDTH, WIDTH))
    return LinearizedMeasurement(np.zeros(WIDTH, np.int64), np.zeros(WIDTH), jacobian, noise)


@kernel
def empty_scratch() -> Floats:
    return np.zeros((4, WIDTH, WIDTH))


@kernel
def joseph_update(
    state: Floats,
    covariance: Floats,
    measurement: LinearizedMeasurement,
    rows: int,
    gate: float,
    scratch: Floats,
) -> float:
    """Update `WIDTH` states, unless the Mahalanobis distance is beyond `gate`. Return the NIS."""
    cross, root, gain = scratch[0], scratch[1], scratch[2]
    _cross_covariance(covariance, measurement.jacobian, rows, cross)
    nis = _factor_innovation(cross, measurement, rows, root, scratch[3, 0])
    if nis <= gate * gate:
        _solve_gain(root, cross, rows, gain)
        for row in range(rows):
            for i in range(WIDTH):
                state[i] += gain[row, i] * measurement.innovation[row]
        _joseph_covariance(covariance, measurement, rows, gain, cross)
    return nis


@kernel(inline=True)
def add_sparse_row(target: Floats, row: int, factor: float, source: Floats, other: int) -> None:
    """Do `target[row] += factor * source[other]`, where `factor` is mostly zero."""
    if factor != 0.0:
        add_row(target, row, factor, source, other)


@kernel
def _cross_covariance(covariance: Floats, jacobian: Floats, rows: int, cross: Floats) -> None:
    """Set `cross` to H P."""
    for row in range(rows):
        for j in range(WIDTH):
            cross[row, j] = 0.0
        for k in range(WIDTH):
            add_sparse_row(cross, row, jacobian[row, k], covariance, k)


@kernel
def _factor_innovation(
    cross: Floats, measurement: LinearizedMeasurement, rows: int, root: Floats, whitened: Floats
) -> float:
    """Set `root` to the lower Cholesky factor of S = H P H' + R, and return the NIS."""
    nis = 0.0
    for i in range(rows):
        rest = measurement.innovation[i]
        for j in range(i + 1):
            entry = measurement.noise[i, j]
            for k in range(WIDTH):
                entry += cross[i, k] * measurement.jacobian[j, k]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(entry) if i == j else entry / root[j, j]
        for k in range(i):
            rest -= root[i, k] * whitened[k]
        whitened[i] = rest / root[i, i]
        nis += whitened[i] ** 2
    return nis


@kernel
def _solve_gain(root: Floats, cross: Floats, rows: int, gain: Floats) -> None:
    """Set `gain` to K' = inverse(S) H P, by forward and then back substitution."""
    for i in range(rows):
        scale = 1.0 / root[i, i]
        for j in range(WIDTH):
            gain[i, j] = scale * cross[i, j]
        for k in range(i):
            add_sparse_row(gain, i, -scale * root[i, k], gain, k)
    for i in range(rows - 1, -1, -1):
        scale = 1.0 / root[i, i]
        for j in range(WIDTH):
            gain[i, j] *= scale
        for k in range(i + 1, rows):
            add_sparse_row(gain, i, -scale * root[k, i], gain, k)


@kernel
def _joseph_covariance(
    covariance: Floats, measurement: LinearizedMeasurement, rows: int, gain: Floats, cross: Floats
) -> None:
    """Compute (I - K H) P (I - K H)' + K R K', as A - K (H A - R K') with A = P (I - K H)'."""
    for i in range(WIDTH):
        for row in range(rows):
            add_sparse_row(covariance, i, -cross[row, i], gain, row)
    _cross_covariance(covariance, measurement.jacobian, rows, cross)
    for row in range(rows):
        for k in range(rows):
            add_sparse_row(cross, row, -measurement.noise[row, k], gain, k)
    for i in range(WIDTH):
        for row in range(rows):
            add_sparse_row(covariance, i, -gain[row, i], cross, row)
    for i in range(WIDTH):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i])


def sequential_update_fields(rows: int, states: int) -> list[Any]:
    """List the fields of the record that `begin_update` and `sequential_update` work on."""
    return [
        # A measurement model fills these. The rows' noises must be independent.
        ("jacobian", "f8", (rows, states)),
        ("residual", "f8", rows),
        ("noise", "f8", rows),
        # The update leaves each scalar gain and innovation variance, and the whole correction.
        ("gain", "f8", (rows, states)),
        ("variance", "f8", rows),
        ("correction", "f8", states),
    ]


@kernel
def begin_update(covariance: Floats, record: Any) -> None:
    """Set the record's `gain` to H P, and its `variance` to the diagonal of H P H'."""
    multiply(record.jacobian, covariance, record.gain)
    for row in range(len(record.variance)):
        record.variance[row] = inner(record.jacobian[row], record.gain[row])


@kernel
def sequential_update(covariance: Floats, record: Any, rows: int, gate: float) -> float:
    """Finish `begin_update` a row at a time, and return the NIS.

    The covariance is updated only if the Mahalanobis distance is within `gate`.
    """
    jacobian, gain, correction, nis = record.jacobian, record.gain, record.correction, 0.0
    states = len(correction)
    for i in range(states):
        correction[i] = 0.0
    for row in range(rows):
        variance = max(inner(jacobian[row], gain[row]), 0.0) + record.noise[row]
        for later in range(row + 1, rows):
            add_scaled(gain[later], gain[row], -inner(jacobian[later], gain[row]) / variance)
        for i in range(states):
            gain[row, i] /= variance
        record.residual[row] -= inner(jacobian[row], correction)
        record.variance[row] = variance
        add_scaled(correction, gain[row], record.residual[row])
        nis += record.residual[row] ** 2 / variance
    if math.sqrt(nis) <= gate:
        for row in range(rows):
            _add_outer(covariance, gain[row], -record.variance[row])
    return nis


@kernel
def _add_outer(matrix: Floats, values: Floats, factor: float) -> None:
    """Add a scaled outer product, such that the matrix stays symmetric to the last bit."""
    for row in range(len(values)):
        value = values[row]
        for column in range(len(values)):
            matrix[row, column] += factor * (value * values[column])
