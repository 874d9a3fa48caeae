"""Vectors and rotations as tuples, which compiled code keeps in registers."""

import math

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z and w"""

AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@kernel(inline=True)
def vector(values: Floats, at: int = 0) -> Vector:
    return values[at], values[at + 1], values[at + 2]


@kernel
def quaternion(values: Floats) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@kernel
def put(values: Floats, at: int, given: tuple[float, ...]) -> None:
    for index in range(len(given)):
        values[at + index] = given[index]


@kernel
def put_column(matrix: Floats, row: int, column: int, given: Vector) -> None:
    for axis in range(3):
        matrix[row + axis, column] = given[axis]


@kernel
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scaled(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def plus_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel(inline=True)
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel(inline=True)
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def unit(a: Vector) -> Vector:
    length = math.sqrt(dot(a, a))
    return a[0] / length, a[1] / length, a[2] / length


@kernel
def rotated(rotation: Quaternion, a: Vector) -> Vector:
    across = cross(rotation[:3], a)
    return plus_scaled(plus_scaled(a, 2.0 * rotation[3], across), 2.0, cross(rotation[:3], across))


@kernel
def inverse(rotation: Quaternion) -> Quaternion:
    return -rotation[0], -rotation[1], -rotation[2], rotation[3]


@kernel
def composed(a_from_b: Quaternion, b_from_c: Quaternion) -> Quaternion:
    """Normalised, so that rounding does not pile up."""
    a, b = a_from_b[:3], b_from_c[:3]
    x, y, z = plus(plus(scaled(b, a_from_b[3]), scaled(a, b_from_c[3])), cross(a, b))
    w = a_from_b[3] * b_from_c[3] - dot(a, b)
    factor = 1.0 / math.sqrt(x * x + y * y + z * z + w * w)
    return factor * x, factor * y, factor * z, factor * w


@kernel
def rotation_by(turn: Vector) -> Quaternion:
    """The exponential of a rotation vector."""
    angle = math.sqrt(dot(turn, turn))
    x, y, z = scaled(turn, math.sin(angle / 2.0) / angle if angle > 1e-12 else 0.5)
    return x, y, z, math.cos(angle / 2.0)
