"""Prediction and correction: equations 3.7 to 3.11 of Chou (2017)."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.axpy import WIDTH, add_row
from trailbed.core.rotations import wrap_angle
from trailbed.system.filters.generalized.motion_model import POSE_STATES, ROLL, STATES, YAW, advance

assert WIDTH == STATES, "add_row is compiled for rows of that many columns"


class Observation(NamedTuple):
    """Room for a measurement of up to twelve variables. Kernels are told how many rows count."""

    variables: Ints
    innovation: Floats
    """Measured minus predicted."""
    jacobian: Floats
    """H"""
    noise: Floats
    """R"""


@kernel
def empty_observation() -> Observation:
    square = STATES, STATES
    return Observation(
        np.zeros(STATES, np.int64), np.zeros(STATES), np.zeros(square), np.zeros(square)
    )


@kernel
def empty_scratch() -> Floats:
    return np.zeros((4, STATES, STATES))


@kernel
def predict(
    state: Floats, covariance: Floats, interval: float, process_noise: Floats, scratch: Floats
) -> None:
    """P = F P F' + Q dt, where only the pose's rows of F = I + J dt differ from the identity's."""
    jacobian, change = scratch[0], scratch[1]
    for i in range(POSE_STATES):
        for j in range(STATES):
            jacobian[i, j] = change[i, j] = 0.0
    advance(state, interval, jacobian)
    for i in range(POSE_STATES):
        for k in range(ROLL, STATES):
            _add_term(change, i, interval * jacobian[i, k], covariance, k)
    for i in range(POSE_STATES):
        for j in range(i, STATES):
            added = change[i, j]
            if j < POSE_STATES:
                added += change[j, i]
                for k in range(ROLL, STATES):
                    added += interval * change[i, k] * jacobian[j, k]
            covariance[j, i] = covariance[i, j] = covariance[i, j] + added
    for i in range(STATES):
        covariance[i, i] += interval * process_noise[i]


@kernel
def correct(
    state: Floats,
    covariance: Floats,
    observation: Observation,
    count: int,
    gate: float,
    scratch: Floats,
) -> float:
    """Returns the squared Mahalanobis distance. If that is not within the gate, nothing changes."""
    cross, root, gain = scratch[0], scratch[1], scratch[2]
    _project(covariance, observation.jacobian, count, cross)
    _factor_spread(cross, observation, count, root)
    surprise = _squared_distance(root, observation.innovation, count, scratch[3, 0])
    if not surprise <= gate * gate:
        return surprise

    _solve(root, cross, count, gain)
    for row in range(count):
        for i in range(STATES):
            state[i] += gain[row, i] * observation.innovation[row]
    for angle in range(ROLL, YAW + 1):
        state[angle] = wrap_angle(state[angle])
    _joseph(covariance, observation, count, gain, cross)
    return surprise


@kernel
def _project(covariance: Floats, jacobian: Floats, count: int, cross: Floats) -> None:
    """`cross` = H P"""
    for row in range(count):
        for j in range(STATES):
            cross[row, j] = 0.0
        for k in range(STATES):
            _add_term(cross, row, jacobian[row, k], covariance, k)


@kernel
def _factor_spread(cross: Floats, observation: Observation, count: int, root: Floats) -> None:
    """`root` gets the lower Cholesky factor of S = H P H' + R."""
    jacobian, noise = observation.jacobian, observation.noise
    for i in range(count):
        for j in range(i + 1):
            entry = noise[i, j]
            for k in range(STATES):
                entry += cross[i, k] * jacobian[j, k]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(entry) if i == j else entry / root[j, j]


@kernel
def _squared_distance(root: Floats, innovation: Floats, count: int, whitened: Floats) -> float:
    total = 0.0
    for i in range(count):
        rest = innovation[i]
        for k in range(i):
            rest -= root[i, k] * whitened[k]
        whitened[i] = rest / root[i, i]
        total += whitened[i] ** 2
    return total


@kernel
def _solve(root: Floats, cross: Floats, count: int, gain: Floats) -> None:
    """`gain` = K' = inverse(S) H P, by substituting forward and then back."""
    for i in range(count):
        scale = 1.0 / root[i, i]
        for j in range(STATES):
            gain[i, j] = scale * cross[i, j]
        for k in range(i):
            _add_term(gain, i, -scale * root[i, k], gain, k)
    for i in range(count - 1, -1, -1):
        scale = 1.0 / root[i, i]
        for j in range(STATES):
            gain[i, j] *= scale
        for k in range(i + 1, count):
            _add_term(gain, i, -scale * root[k, i], gain, k)


@kernel
def _joseph(
    covariance: Floats, observation: Observation, count: int, gain: Floats, cross: Floats
) -> None:
    """(I - K H) P (I - K H)' + K R K', as A - K (H A - R K') with A = P (I - K H)'."""
    for i in range(STATES):
        for row in range(count):
            _add_term(covariance, i, -cross[row, i], gain, row)
    _project(covariance, observation.jacobian, count, cross)
    for row in range(count):
        for k in range(count):
            _add_term(cross, row, -observation.noise[row, k], gain, k)
    for i in range(STATES):
        for row in range(count):
            _add_term(covariance, i, -gain[row, i], cross, row)
    for i in range(STATES):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i])


@kernel(inline=True)
def _add_term(target: Floats, row: int, factor: float, source: Floats, source_row: int) -> None:
    # Most entries of H and J are zero.
    if factor != 0.0:
        add_row(target, row, factor, source, source_row)
