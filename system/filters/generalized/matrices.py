"""Small products as plain loops, which compile and run faster than calls to BLAS."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel


@kernel
def rotated(rotation: Floats, vector: Floats) -> Floats:
    """Only the first three entries of `vector` are read."""
    result = np.zeros(3)
    for i in range(3):
        for k in range(3):
            result[i] += rotation[i, k] * vector[k]
    return result


@kernel
def product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((3, 3))
    for i in range(3):
        for j in range(3):
            for k in range(3):
                result[i, j] += left[i, k] * right[k, j]
    return result


@kernel
def transposed(matrix: Floats) -> Floats:
    result = np.zeros((3, 3))
    for i in range(3):
        for j in range(3):
            result[i, j] = matrix[j, i]
    return result


@kernel
def transform_block(covariance: Floats, first: int, matrix: Floats) -> None:
    """Take three variables of a pose's covariance, from `first` on, through a 3x3 `matrix`."""
    for _ in range(2):
        for row in range(6):
            x, y, z = covariance[row, first], covariance[row, first + 1], covariance[row, first + 2]
            for k in range(3):
                covariance[row, first + k] = matrix[k, 0] * x + matrix[k, 1] * y + matrix[k, 2] * z
        for i in range(6):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]


@kernel
def rotation_vector(rotation: Floats) -> Floats:
    """Its axis times its angle, which must be less than half a turn."""
    vector, sine, cosine = np.zeros(3), 0.0, -0.5
    for axis in range(3):
        second, third = (axis + 1) % 3, (axis + 2) % 3
        vector[axis] = 0.5 * (rotation[third, second] - rotation[second, third])
        sine, cosine = math.hypot(sine, vector[axis]), cosine + 0.5 * rotation[axis, axis]
    for axis in range(3):
        vector[axis] *= math.atan2(sine, cosine) / sine if sine > 0.0 else 1.0
    return vector
