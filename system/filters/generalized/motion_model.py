"""Prediction with the constant-velocity model of Chou (2017), appendix A.1."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import Vector, put_column, vector, wrap_angle
from trailbed.system.estimation.kalman_kernels import add_sparse_row
from trailbed.system.filters.generalized.state import POSE_STATES, ROLL, STATES, VX, WX, X


@kernel
def predict(
    state: Floats, covariance: Floats, dt: float, process_noise: Floats, scratch: Floats
) -> None:
    """Advance the state, and set P = F P F' + Q dt. Only the pose's rows of F differ from I."""
    jacobian, change = scratch[0], scratch[1]
    for i in range(POSE_STATES):
        for j in range(STATES):
            jacobian[i, j] = change[i, j] = 0.0
    advance(state, dt, jacobian)
    for i in range(POSE_STATES):
        for k in range(ROLL, STATES):
            add_sparse_row(change, i, dt * jacobian[i, k], covariance, k)
    for i in range(POSE_STATES):
        for j in range(i, STATES):
            added = change[i, j]
            if j < POSE_STATES:
                added += change[j, i]
                for k in range(ROLL, STATES):
                    added += dt * change[i, k] * jacobian[j, k]
            covariance[j, i] = covariance[i, j] = covariance[i, j] + added
    for i in range(STATES):
        covariance[i, i] += dt * process_noise[i]


@kernel
def advance(state: Floats, dt: float, jacobian: Floats) -> None:
    """Take an Euler step, and fill in the (6, 12) Jacobian J of the pose's rate: F = I + J dt."""
    velocity, euler_rates = _world_velocity(state, jacobian), _euler_rates(state, jacobian)
    for axis in range(3):
        state[X + axis] += dt * velocity[axis]
        state[ROLL + axis] = wrap_angle(state[ROLL + axis] + dt * euler_rates[axis])


@kernel
def _world_velocity(state: Floats, jacobian: Floats) -> Vector:
    (roll, pitch, yaw), (vx, vy, vz) = vector(state, ROLL), vector(state, VX)
    sr, cr = math.sin(roll), math.cos(roll)
    sp, cp = math.sin(pitch), math.cos(pitch)
    sy, cy = math.sin(yaw), math.cos(yaw)
    # Undo the roll, then the pitch, then the yaw.
    left, up = cr * vy - sr * vz, sr * vy + cr * vz
    ahead, climb = cp * vx + sp * up, cp * up - sp * vx

    # The derivatives of (ahead, left, climb) by roll, pitch and yaw, and by vx, vy and vz.
    by_attitude = (sp * left, -up, cp * left), (climb, 0.0, -ahead), (-left, ahead, 0.0)
    by_velocity = (cp, 0.0, -sp), (sp * sr, cr, cp * sr), (sp * cr, -sr, cp * cr)
    for index, (x, y, z) in enumerate(by_attitude + by_velocity):
        put_column(jacobian, X, ROLL + index, (cy * x - sy * y, sy * x + cy * y, z))
    return cy * ahead - sy * left, sy * ahead + cy * left, climb


@kernel
def _euler_rates(state: Floats, jacobian: Floats) -> Vector:
    """Convert the body rates, which equal the Euler angles' rates only on level ground."""
    (roll, pitch, _), (wx, wy, wz) = vector(state, ROLL), vector(state, WX)
    sr, cr, tan, sec = math.sin(roll), math.cos(roll), math.tan(pitch), 1.0 / math.cos(pitch)
    about_y, about_z = cr * wy - sr * wz, sr * wy + cr * wz  # with the roll undone
    for column, dy, dz in ((ROLL, -about_z, about_y), (WX + 1, cr, sr), (WX + 2, -sr, cr)):
        put_column(jacobian, ROLL, column, (tan * dz, dy, sec * dz))
    put_column(jacobian, ROLL, ROLL + 1, (sec * sec * about_z, 0.0, sec * tan * about_z))
    jacobian[ROLL, WX] = 1.0
    return wx + tan * about_z, about_y, sec * about_z


@kernel
def rotation_by_euler(pitch: float, yaw: float) -> Floats:
    """Return the Jacobian of a small rotation in the filter's frame by roll, pitch and yaw."""
    sp, cp, sy, cy = math.sin(pitch), math.cos(pitch), math.sin(yaw), math.cos(yaw)
    return np.array(((cy * cp, -sy, 0.0), (sy * cp, cy, 0.0), (-sp, 0.0, 1.0)))


@kernel
def euler_by_rotation(pitch: float, yaw: float) -> Floats:
    """Return the inverse of `rotation_by_euler`."""
    tp, cp, sy, cy = math.tan(pitch), math.cos(pitch), math.sin(yaw), math.cos(yaw)
    return np.array(((cy / cp, sy / cp, 0.0), (-sy, cy, 0.0), (cy * tp, sy * tp, 1.0)))
