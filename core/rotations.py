"""Rotation formulas that kernels and plain Python share.

Roll, pitch and yaw are about the fixed x, y and z axes, in that order: R = Rz Ry Rx.
"""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel


@kernel
def wrap_angle(angle: float) -> float:
    """The same direction, in [-pi, pi)."""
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
    """Inverse of `rotation_from_rpy`. Straight up or down, the roll is taken as zero."""
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    pitch = math.atan2(-rotation[2, 0], level)
    if level < 1e-9:
        return 0.0, pitch, math.atan2(-rotation[0, 1], rotation[1, 1])
    roll = math.atan2(rotation[2, 1], rotation[2, 2])
    return roll, pitch, math.atan2(rotation[1, 0], rotation[0, 0])


def yaw_of(rotations: Floats) -> Floats:
    """Of one matrix or of many."""
    return np.arctan2(rotations[..., 1, 0], rotations[..., 0, 0])
