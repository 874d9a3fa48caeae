"""Small matrix products as plain loops, which compile and run faster than calls to BLAS."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import Vector, dot, put, put_column, vector


@kernel
def clear(matrix: Floats) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@kernel(inline=True)
def copy_into(target: Floats, source: Floats, count: int) -> None:
    """Copy `count` entries. A slice assignment is several times slower, to run and to compile."""
    for index in range(count):
        target[index] = source[index]


@kernel
def transpose(matrix: Floats) -> None:
    """Transpose a square matrix in place."""
    for row in range(len(matrix)):
        for column in range(row):
            matrix[row, column], matrix[column, row] = matrix[column, row], matrix[row, column]


@kernel(fastmath=True)
def inner(a: Floats, b: Floats) -> float:
    """Return the dot product over the length of `a`."""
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
    """Set `product = sparse @ matrix`, over as many rows of `matrix` as `sparse` has columns."""
    clear(product)
    for row in range(sparse.shape[0]):
        for column in range(sparse.shape[1]):
            factor = sparse[row, column]
            if factor != 0.0:
                for index in range(product.shape[1]):
                    product[row, index] += factor * matrix[column, index]


@kernel
def matvec3(matrix: Floats, a: Vector) -> Vector:
    return dot(vector(matrix[0]), a), dot(vector(matrix[1]), a), dot(vector(matrix[2]), a)


@kernel
def matmul3(left: Floats, right: Floats) -> Floats:
    product = np.empty((3, 3))
    for column in range(3):
        put_column(product, 0, column, matvec3(left, vector(right[:, column])))
    return product


@kernel
def transform_block(covariance: Floats, first: int, matrix: Floats) -> None:
    """Take three variables of a covariance, from `first` on, through a 3x3 `matrix` in place."""
    for _ in range(2):
        for row in range(len(covariance)):
            put(covariance[row], first, matvec3(matrix, vector(covariance[row], first)))
        transpose(covariance)
