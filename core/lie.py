"""Rotations in SO(3): quaternions, the exponential map, Euler angles, and 3-vector algebra.

Vectors and quaternions are tuples, which compiled code keeps in registers. Roll, pitch and yaw are
about the fixed x, y and z axes, in that order: R = Rz Ry Rx.
"""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w

AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@kernel(inline=True)
def vector(values: Floats, at: int = 0) -> Vector:
    """Read three elements of an array, from index `at`."""
    return values[at], values[at + 1], values[at + 2]


@kernel
def quaternion(values: Floats) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@kernel
def put(values: Floats, at: int, given: tuple[float, ...]) -> None:
    """Write a tuple into an array, from index `at`."""
    for index in range(len(given)):
        values[at + index] = given[index]


@kernel
def put_column(matrix: Floats, row: int, column: int, given: Vector) -> None:
    """Write a vector down a column of a matrix, from `row`."""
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
def unit_vector(a: Vector) -> Vector:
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
def quaternion_product(a_from_b: Quaternion, b_from_c: Quaternion) -> Quaternion:
    """Compose two rotations, and normalize so that rounding errors do not accumulate."""
    a, b = a_from_b[:3], b_from_c[:3]
    x, y, z = plus(plus(scaled(b, a_from_b[3]), scaled(a, b_from_c[3])), cross(a, b))
    w = a_from_b[3] * b_from_c[3] - dot(a, b)
    factor = 1.0 / math.sqrt(x * x + y * y + z * z + w * w)
    return factor * x, factor * y, factor * z, factor * w


@kernel
def so3_exp(rotation_vector: Vector) -> Quaternion:
    """Return the exponential map of a rotation vector, as a unit quaternion."""
    angle = math.sqrt(dot(rotation_vector, rotation_vector))
    x, y, z = scaled(rotation_vector, math.sin(angle / 2.0) / angle if angle > 1e-12 else 0.5)
    return x, y, z, math.cos(angle / 2.0)


@kernel
def wrap_angle(angle: float) -> float:
    """Wrap an angle to [-pi, pi)."""
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@kernel
def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Floats:
    sr, cr = math.sin(roll), math.cos(roll)
    sp, cp = math.sin(pitch), math.cos(pitch)
    sy, cy = math.sin(yaw), math.cos(yaw)
    return np.array(
        (
            (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
            (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
            (-sp, cp * sr, cp * cr),
        )
    )


@kernel
def rpy_from_rotation(rotation: Floats) -> tuple[float, float, float]:
    """Invert `rotation_from_rpy`. In gimbal lock, the roll is taken as zero."""
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    pitch = math.atan2(-rotation[2, 0], level)
    if level < 1e-9:
        return 0.0, pitch, math.atan2(-rotation[0, 1], rotation[1, 1])
    roll = math.atan2(rotation[2, 1], rotation[2, 2])
    return roll, pitch, math.atan2(rotation[1, 0], rotation[0, 0])


def yaw_of(rotations: Floats) -> Floats:
    """Return the yaw of (..., 3, 3) rotation matrices."""
    return np.arctan2(rotations[..., 1, 0], rotations[..., 0, 0])
