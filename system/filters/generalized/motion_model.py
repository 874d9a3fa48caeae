"""The constant-velocity model of Chou (2017), appendix A.1.

The state is position, roll, pitch and yaw in the filter's frame, then linear and angular velocity
in the body's axes.
"""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.rotations import wrap_angle

X, Y, Z, ROLL, PITCH, YAW, VX, VY, VZ, WX, WY, WZ = range(12)
STATES = 12
POSE_STATES = 6


@kernel
def advance(state: Floats, interval: float, jacobian: Floats) -> None:
    """Move `state` on by `interval` seconds.

    `jacobian`, (6, 12), gets the derivative of the pose's rate of change at the old state, so the
    step's own Jacobian is the identity plus `interval` times that.
    """
    velocity = _world_velocity(state, jacobian)
    turning = _euler_rates(state, jacobian)
    for axis in range(3):
        state[X + axis] += interval * velocity[axis]
        state[ROLL + axis] = wrap_angle(state[ROLL + axis] + interval * turning[axis])


@kernel
def _world_velocity(state: Floats, jacobian: Floats) -> tuple[float, float, float]:
    sr, cr = math.sin(state[ROLL]), math.cos(state[ROLL])
    sp, cp = math.sin(state[PITCH]), math.cos(state[PITCH])
    sy, cy = math.sin(state[YAW]), math.cos(state[YAW])
    # Undo the roll, then the pitch, then the yaw.
    left, up = cr * state[VY] - sr * state[VZ], sr * state[VY] + cr * state[VZ]
    ahead, climb = cp * state[VX] + sp * up, cp * up - sp * state[VX]

    # Each column: the change of (ahead, left, climb) with one state.
    for column, d_ahead, d_left, d_climb in (
        (ROLL, sp * left, -up, cp * left),
        (PITCH, climb, 0.0, -ahead),
        (YAW, -left, ahead, 0.0),
        (VX, cp, 0.0, -sp),
        (VY, sp * sr, cr, cp * sr),
        (VZ, sp * cr, -sr, cp * cr),
    ):
        jacobian[X, column] = cy * d_ahead - sy * d_left
        jacobian[Y, column] = sy * d_ahead + cy * d_left
        jacobian[Z, column] = d_climb
    return cy * ahead - sy * left, sy * ahead + cy * left, climb


@kernel
def _euler_rates(state: Floats, jacobian: Floats) -> tuple[float, float, float]:
    """Gyros measure body rates, which equal the Euler angles' rates only on level ground."""
    sr, cr = math.sin(state[ROLL]), math.cos(state[ROLL])
    tangent, secant = math.tan(state[PITCH]), 1.0 / math.cos(state[PITCH])
    nod, swing = cr * state[WY] - sr * state[WZ], sr * state[WY] + cr * state[WZ]

    for column, d_nod, d_swing in ((ROLL, -swing, nod), (WY, cr, sr), (WZ, -sr, cr)):
        jacobian[ROLL, column] = tangent * d_swing
        jacobian[PITCH, column] = d_nod
        jacobian[YAW, column] = secant * d_swing
    jacobian[ROLL, WX] = 1.0
    jacobian[ROLL, PITCH] = secant * secant * swing
    jacobian[YAW, PITCH] = secant * tangent * swing
    return state[WX] + tangent * swing, nod, secant * swing


@kernel
def turn_axes(pitch: float, yaw: float) -> Floats:
    """As columns, the axes in the filter's frame about which roll, pitch and yaw turn the body."""
    sp, cp, sy, cy = math.sin(pitch), math.cos(pitch), math.sin(yaw), math.cos(yaw)
    return np.array(((cy * cp, -sy, 0.0), (sy * cp, cy, 0.0), (-sp, 0.0, 1.0)))


@kernel
def euler_changes(pitch: float, yaw: float) -> Floats:
    """Inverse of `turn_axes`: from a small turn in the filter's frame to roll, pitch and yaw."""
    tp, cp, sy, cy = math.tan(pitch), math.cos(pitch), math.sin(yaw), math.cos(yaw)
    return np.array(((cy / cp, sy / cp, 0.0), (-sy, cy, 0.0), (cy * tp, sy * tp, 1.0)))
