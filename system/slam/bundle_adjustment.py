"""Poses and points refined together, by Gauss-Newton on the Schur complement.

Along a trail, a camera shares points only with its neighbours, so the equations that are left for
the poses are banded. One solver then serves a window of keyframes and a whole map.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.jit.kernel import kernel
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.reprojection import (
    BY_POINT,
    COLUMNS,
    ERROR,
    Bundle,
    Observations,
    cauchy_cost,
    cauchy_weight,
    column_product,
    linearize,
    misfits_of,
)

_POSE_DAMPING = 1e-3
_POINT_DAMPING = 1e-6
"""Both only keep the equations solvable for a pose or a point that is barely observed."""
_MAX_STRETCH = 2.0
_CONVERGED = 1e-4
"""The share of the cost that a step must save to be worth another."""
_FEW_CAMERAS = 30
_FIXED = -1


class Layout(NamedTuple):
    starts: Ints
    """Each point's first observation, and then their count."""
    slots: Ints
    """Each camera's place in the reduced equations, or `_FIXED`."""
    width: int
    """Of the band, in cameras."""


def adjust_bundle(
    bundle: Bundle, seen: Observations, camera: StereoCamera, is_free: Mask, iterations: int
) -> tuple[Bundle, Mask]:
    """The refined bundle, never a worse one, and which observations fit it.

    Observations must be sorted by point, and every point must have one.
    """
    layout = lay_out(seen, is_free)
    misfits = misfits_of(bundle, seen, camera)
    cost = cauchy_cost(misfits)
    for _ in range(iterations):
        steps = gauss_newton_step(bundle, seen, camera, layout)
        trial = _stepped(bundle, *steps, seen.cameras[layout.starts[:-1]])
        trial_misfits = misfits_of(trial, seen, camera)
        saving = cost - cauchy_cost(trial_misfits)
        if saving > 0.0:
            bundle, misfits, cost = trial, trial_misfits, cost - saving
        if not saving > _CONVERGED * cost:
            break
    return bundle, misfits <= 1.0


def lay_out(seen: Observations, is_free: Mask) -> Layout:
    starts = np.concatenate([[0], np.cumsum(np.bincount(seen.points))])
    free, slots = np.flatnonzero(is_free), np.full(len(is_free), _FIXED)
    if len(free) <= _FEW_CAMERAS:
        slots[free] = np.arange(len(free))
        return Layout(starts, slots, max(len(free), 1))
    sees = csr_array(
        (np.ones(len(seen.points), bool), (seen.cameras, seen.points)),
        shape=(len(is_free), len(starts) - 1),
    )[free]
    share_a_point = (sees @ sees.T).tocsr()
    # In this order, the two ends of a closed loop are neighbours too.
    slots[free[reverse_cuthill_mckee(share_a_point, symmetric_mode=True)]] = np.arange(len(free))
    first, second = slots[free][np.array(share_a_point.nonzero())]
    return Layout(starts, slots, int(np.max(first - second, initial=0)) + 1)


def gauss_newton_step(
    bundle: Bundle, seen: Observations, camera: StereoCamera, layout: Layout
) -> tuple[Floats, Floats]:
    """(C, 6) steps of the poses and (P, 3) steps of the points."""
    is_free = layout.slots != _FIXED
    size = 6 * np.count_nonzero(is_free)
    band, gradient = np.zeros((size, 6 * layout.width)), np.zeros(size)
    band[:, 0] = _POSE_DAMPING
    covariances = _eliminate_points(bundle, seen, camera, layout, band, gradient)
    pose_steps = np.zeros((len(is_free), 6))
    if size:
        try:
            solution = solveh_banded(
                band.T, -gradient, overwrite_ab=True, lower=True, check_finite=False
            )
            pose_steps[is_free] = solution.reshape(-1, 6)[layout.slots[is_free]]
        except np.linalg.LinAlgError:
            pass  # Rounding beat the damping of a pose that nothing holds. The points still move.
    return pose_steps, -np.matvec(covariances, _point_gradients(bundle, seen, camera, pose_steps))


def _stepped(bundle: Bundle, pose_steps: Floats, point_steps: Floats, viewers: Ints) -> Bundle:
    poses = bundle.cameras_from_map
    moves = np.tile(np.eye(4), (len(poses), 1, 1))
    moves[:, :3, :3] = Rotation.from_rotvec(pose_steps[:, 3:]).as_matrix()
    moves[:, :3, 3] = pose_steps[:, :3]
    centres = -np.vecmat(poses[:, :3, 3], poses[:, :3, :3])
    return Bundle(moves @ poses, _stepped_points(bundle.points, point_steps, centres[viewers]))


def _stepped_points(points: Points, steps: Floats, viewpoints: Points) -> Points:
    """Step in inverse distance, in which pixels are linear, so that far points do not overshoot."""
    rays = points - viewpoints
    outward = (np.einsum("ni,ni->n", steps, rays) / np.einsum("ni,ni->n", rays, rays))[:, None]
    across = steps - outward * rays
    return viewpoints + (rays + across) / np.maximum(1.0 - outward, 1.0 / _MAX_STRETCH)


@kernel
def _eliminate_points(
    bundle: Bundle,
    seen: Observations,
    camera: StereoCamera,
    layout: Layout,
    band: Floats,
    gradient: Floats,
) -> Floats:
    """Add U - W V^-1 W' to `band` and its right side to `gradient`. Return the blocks of V^-1.

    Entry (i, j) of the lower triangle is `band[j, i - j]`.
    """
    starts, most = layout.starts, len(layout.slots)
    covariances, own = np.empty((len(starts) - 1, 3, 3)), np.empty((3, 4))
    rows, at = np.empty((3, COLUMNS)), np.empty(most, np.int64)
    couplings = np.empty((most, 6, 3))
    for point in range(len(covariances)):
        own.fill(0.0)
        free = 0
        for i in range(starts[point], starts[point + 1]):
            weight = cauchy_weight(linearize(bundle, seen, i, camera, rows))
            for a in range(3):
                for b in range(4):
                    own[a, b] += weight * column_product(rows, BY_POINT + a, BY_POINT + b)
            if layout.slots[seen.cameras[i]] != _FIXED:
                at[free] = 6 * layout.slots[seen.cameras[i]]
                _add_pose(rows, weight, at[free], band, gradient)
                for a in range(6):
                    for b in range(3):
                        couplings[free, a, b] = weight * column_product(rows, a, BY_POINT + b)
                free += 1
        _invert(own, covariances, point)
        _subtract_point(couplings, at, free, own, covariances, point, band, gradient)
    return covariances


@kernel(inline=True)
def _add_pose(rows: Floats, weight: float, at: int, band: Floats, gradient: Floats) -> None:
    for a in range(6):
        gradient[at + a] += weight * column_product(rows, a, ERROR)
        for b in range(a, 6):
            band[at + a, b - a] += weight * column_product(rows, a, b)


@kernel(inline=True)
def _invert(hessian: Floats, inverses: Floats, k: int) -> None:
    """A point's damped Hessian, by cofactors: LAPACK takes several times as long."""
    xx, yy, zz = (
        hessian[0, 0] + _POINT_DAMPING,
        hessian[1, 1] + _POINT_DAMPING,
        hessian[2, 2] + _POINT_DAMPING,
    )
    xy, xz, yz = hessian[0, 1], hessian[0, 2], hessian[1, 2]
    scale = 1.0 / (xx * (yy * zz - yz * yz) + xy * (xz * yz - xy * zz) + xz * (xy * yz - xz * yy))
    inverses[k, 0, 0] = scale * (yy * zz - yz * yz)
    inverses[k, 1, 1] = scale * (xx * zz - xz * xz)
    inverses[k, 2, 2] = scale * (xx * yy - xy * xy)
    inverses[k, 0, 1] = inverses[k, 1, 0] = scale * (xz * yz - xy * zz)
    inverses[k, 0, 2] = inverses[k, 2, 0] = scale * (xy * yz - xz * yy)
    inverses[k, 1, 2] = inverses[k, 2, 1] = scale * (xy * xz - xx * yz)


@kernel(inline=True)
def _subtract_point(
    couplings: Floats,
    at: Ints,
    count: int,
    own: Floats,
    covariances: Floats,
    point: int,
    band: Floats,
    gradient: Floats,
) -> None:
    for i in range(count):
        for a in range(6):
            x = y = z = 0.0
            for k in range(3):
                x += couplings[i, a, k] * covariances[point, k, 0]
                y += couplings[i, a, k] * covariances[point, k, 1]
                z += couplings[i, a, k] * covariances[point, k, 2]
            column = np.uint64(at[i] + a)
            gradient[column] -= x * own[0, 3] + y * own[1, 3] + z * own[2, 3]
            for j in range(count):
                below = at[j] - at[i] - a
                for b in range(max(-below, 0), 6):
                    band[column, np.uint64(below + b)] -= (
                        x * couplings[j, b, 0] + y * couplings[j, b, 1] + z * couplings[j, b, 2]
                    )


@kernel
def _point_gradients(
    bundle: Bundle, seen: Observations, camera: StereoCamera, pose_steps: Floats
) -> Floats:
    """As they are once the poses have taken their steps."""
    gradients, rows = np.zeros(bundle.points.shape), np.empty((3, COLUMNS))
    for i in range(len(seen.points)):
        weight = cauchy_weight(linearize(bundle, seen, i, camera, rows))
        for r in range(3):
            error = rows[r, ERROR]
            for a in range(6):
                error += rows[r, a] * pose_steps[seen.cameras[i], a]
            for a in range(3):
                gradients[seen.points[i], a] += weight * error * rows[r, BY_POINT + a]
    return gradients
