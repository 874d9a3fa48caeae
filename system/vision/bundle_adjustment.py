"""Bundle adjustment by Gauss-Newton on the Schur complement, with a Cauchy loss.

Along a trail, a camera shares points only with its neighbours, so the reduced camera system is
banded. One solver then serves both local and global bundle adjustment.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.reprojection import (
    BY_POINT,
    COLUMNS,
    RESIDUAL,
    Bundle,
    Observations,
    cauchy_cost,
    cauchy_weight,
    column_product,
    linearize,
    normalized_chi2,
)

# The damping only keeps the equations solvable for a pose or a point that is barely observed.
_POSE_DAMPING = 1e-3
_POINT_DAMPING = 1e-6
_MAX_STRETCH = 2.0  # Factor by which one step may lengthen a point's range.
_CONVERGED = 1e-4  # Relative decrease of the cost.
_FEW_CAMERAS = 30  # Up to this many, the system is treated as dense.
_FIXED = -1


class BandLayout(NamedTuple):
    """Describes the sparsity of the reduced camera system."""

    starts: Ints  # Each point's first observation, and then the number of observations.
    slots: Ints  # Each camera's block index, or `_FIXED`.
    width: int  # Bandwidth, in cameras.


def adjust_bundle(
    bundle: Bundle, seen: Observations, camera: StereoCamera, is_free: Mask, iterations: int
) -> tuple[Bundle, Mask]:
    """Return the optimized bundle, never one of higher cost, and the mask of inliers.

    Observations must be sorted by point, and every point must have one.
    """
    layout = band_layout(seen, is_free)
    chi2 = normalized_chi2(bundle, seen, camera)
    cost = cauchy_cost(chi2)
    for _ in range(iterations):
        steps = gauss_newton_step(bundle, seen, camera, layout)
        trial = _apply_steps(bundle, *steps, seen.cameras[layout.starts[:-1]])
        trial_chi2 = normalized_chi2(trial, seen, camera)
        decrease = cost - cauchy_cost(trial_chi2)
        if decrease > 0.0:
            bundle, chi2, cost = trial, trial_chi2, cost - decrease
        if not decrease > _CONVERGED * cost:
            break
    return bundle, chi2 <= 1.0


def band_layout(seen: Observations, is_free: Mask) -> BandLayout:
    """Order the free cameras for a narrow band."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(seen.points))])
    free, slots = np.flatnonzero(is_free), np.full(len(is_free), _FIXED)
    if len(free) <= _FEW_CAMERAS:
        slots[free] = np.arange(len(free))
        return BandLayout(starts, slots, max(len(free), 1))
    entries = np.ones(len(seen.points), bool), (seen.cameras, seen.points)
    visibility = csr_array(entries, shape=(len(is_free), len(starts) - 1))[free]
    covisibility = (visibility @ visibility.T).tocsr()
    # In this order, the two ends of a closed loop are neighbours too.
    slots[free[reverse_cuthill_mckee(covisibility, symmetric_mode=True)]] = np.arange(len(free))
    first, second = slots[free][np.array(covisibility.nonzero())]
    return BandLayout(starts, slots, int(np.max(first - second, initial=0)) + 1)


def gauss_newton_step(
    bundle: Bundle, seen: Observations, camera: StereoCamera, layout: BandLayout
) -> tuple[Floats, Floats]:
    """Solve for the (C, 6) steps of the poses, and back-substitute for those of the points."""
    is_free = layout.slots != _FIXED
    size = 6 * np.count_nonzero(is_free)
    band, gradient = np.zeros((size, 6 * layout.width)), np.zeros(size)
    band[:, 0] = _POSE_DAMPING
    covariances = _eliminate_points(bundle, seen, camera, layout, band, gradient)
    pose_steps = np.zeros((len(is_free), 6))
    if size:
        # Rounding can outweigh the damping of an unconstrained pose. The points then still move.
        with suppress(np.linalg.LinAlgError):
            solution = solveh_banded(
                band.T, -gradient, overwrite_ab=True, lower=True, check_finite=False
            )
            pose_steps[is_free] = solution.reshape(-1, 6)[layout.slots[is_free]]
    return pose_steps, -np.matvec(covariances, _point_gradients(bundle, seen, camera, pose_steps))


def _apply_steps(bundle: Bundle, pose_steps: Floats, point_steps: Floats, anchors: Ints) -> Bundle:
    poses = bundle.cameras_from_map
    moves = np.tile(np.eye(4), (len(poses), 1, 1))
    moves[:, :3, :3] = Rotation.from_rotvec(pose_steps[:, 3:]).as_matrix()
    moves[:, :3, 3] = pose_steps[:, :3]
    centres = -np.vecmat(poses[:, :3, 3], poses[:, :3, :3])[anchors]
    # Points step in inverse range, in which pixels are linear, so that far ones do not overshoot.
    rays = bundle.points - centres
    outward = np.einsum("ni,ni->n", point_steps, rays) / np.einsum("ni,ni->n", rays, rays)
    across = point_steps - outward[:, None] * rays
    shrink = np.maximum(1.0 - outward[:, None], 1.0 / _MAX_STRETCH)
    return Bundle(moves @ poses, centres + (rays + across) / shrink)


@kernel
def _eliminate_points(
    bundle: Bundle,
    seen: Observations,
    camera: StereoCamera,
    layout: BandLayout,
    band: Floats,
    gradient: Floats,
) -> Floats:
    """Add U - W V^-1 W' to `band` and its right side to `gradient`. Return the blocks of V^-1.

    Entry (i, j) of the lower triangle is `band[j, i - j]`.
    """
    starts, cameras = layout.starts, len(layout.slots)
    covariances, block = np.empty((len(starts) - 1, 3, 3)), np.empty((3, 4))  # V, and J'r
    rows, at = np.empty((3, COLUMNS)), np.empty(cameras, np.int64)
    couplings = np.empty((cameras, 6, 3))  # W
    for point in range(len(covariances)):
        block.fill(0.0)
        free = 0
        for i in range(starts[point], starts[point + 1]):
            weight = cauchy_weight(linearize(bundle, seen, i, camera, rows))
            for a in range(3):
                for b in range(4):
                    block[a, b] += weight * column_product(rows, BY_POINT + a, BY_POINT + b)
            if layout.slots[seen.cameras[i]] != _FIXED:
                at[free] = first = 6 * layout.slots[seen.cameras[i]]
                for a in range(6):
                    gradient[first + a] += weight * column_product(rows, a, RESIDUAL)
                    for b in range(a, 6):
                        band[first + a, b - a] += weight * column_product(rows, a, b)
                    for b in range(3):
                        couplings[free, a, b] = weight * column_product(rows, a, BY_POINT + b)
                free += 1
        _invert(block, covariances, point)
        _subtract_point(couplings, at, free, block, covariances, point, band, gradient)
    return covariances


@kernel(inline=True)
def _invert(hessian: Floats, inverses: Floats, k: int) -> None:
    """Invert a point's damped Hessian by cofactors: LAPACK takes several times as long."""
    xx = hessian[0, 0] + _POINT_DAMPING
    yy = hessian[1, 1] + _POINT_DAMPING
    zz = hessian[2, 2] + _POINT_DAMPING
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
    block: Floats,
    covariances: Floats,
    point: int,
    band: Floats,
    gradient: Floats,
) -> None:
    """Subtract one point's W V^-1 W' from `band`, and its W V^-1 J'r from `gradient`."""
    for i in range(count):
        for a in range(6):
            x = y = z = 0.0
            for k in range(3):
                x += couplings[i, a, k] * covariances[point, k, 0]
                y += couplings[i, a, k] * covariances[point, k, 1]
                z += couplings[i, a, k] * covariances[point, k, 2]
            column = np.uint64(at[i] + a)
            gradient[column] -= x * block[0, 3] + y * block[1, 3] + z * block[2, 3]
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
    """Return the points' gradients after the poses have taken their steps."""
    gradients, rows = np.zeros(bundle.points.shape), np.empty((3, COLUMNS))
    for i in range(len(seen.points)):
        weight = cauchy_weight(linearize(bundle, seen, i, camera, rows))
        for r in range(3):
            residual = rows[r, RESIDUAL]
            for a in range(6):
                residual += rows[r, a] * pose_steps[seen.cameras[i], a]
            for a in range(3):
                gradients[seen.points[i], a] += weight * residual * rows[r, BY_POINT + a]
    return gradients
