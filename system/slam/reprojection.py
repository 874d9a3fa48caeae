"""Reprojection errors and their derivatives, which every optimisation here is built on.

An error is (column, row, disparity), predicted minus measured, in standard deviations. Disparity
stands in for ORB-SLAM2's right column, because its error is independent of that of the corner's
place. A monocular observation's third error is zero.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.system.slam.camera import StereoCamera

MIN_DEPTH = 0.05
"""m"""
CORNER_SIGMA = 0.7
DISPARITY_SIGMA = 0.6
"""Both in pixels of the feature's pyramid level (chosen). Disparities scatter far less, but what
error they have, from the rectification or an edge in depth, recurs in every view of a point."""
_CHI_SQUARE_MONO, _CHI_SQUARE_STEREO = 5.991, 7.815
"""95 % for 2 and 3 degrees of freedom."""
_BEHIND_CAMERA = 1e3

BY_POINT, ERROR, COLUMNS = 6, 9, 10
"""A linearised observation has a row for each error: six derivatives by the step that `stepped`
takes, three by the point, and the error itself."""


class Observations(NamedTuple):
    """Camera `cameras[i]` saw point `points[i]` as a feature with `pixels[i]` and `scales[i]`."""

    cameras: Ints
    points: Ints
    pixels: Floats
    scales: Floats

    def select(self, keep: Mask) -> "Observations":
        return Observations._make(column.compress(keep, axis=0) for column in self)


class Bundle(NamedTuple):
    cameras_from_map: Floats
    """(C, 4, 4)"""
    points: Points


def stepped(camera_from_map: Pose, step: Floats) -> Pose:
    """Turn camera-frame points by the rotation vector `step[3:]`, then shift them by `step[:3]`."""
    return Pose(np.asarray(cv2.Rodrigues(step[3:])[0], np.float64), step[:3]) @ camera_from_map


@kernel
def misfits_of(bundle: Bundle, seen: Observations, camera: StereoCamera) -> Floats:
    """Each squared error over its 95 % bound. An inlier's is at most 1."""
    misfits, rows = np.empty(len(seen.points)), np.zeros((3, COLUMNS))
    for i in range(len(misfits)):
        misfits[i] = linearize(bundle, seen, i, camera, rows)
    return misfits


def cauchy_cost(misfits: Floats) -> float:
    return float(np.log1p(2.0 * misfits).sum())


@kernel(inline=True)
def cauchy_weight(misfit: float) -> float:
    """Under this loss, gross outliers have next to no pull."""
    return 1.0 / (1.0 + 2.0 * misfit)


@kernel(inline=True)
def linearize(
    bundle: Bundle, seen: Observations, i: int, camera: StereoCamera, rows: Floats
) -> float:
    """Write observation `i` into `rows`, and return its misfit."""
    poses, points, pixels = bundle.cameras_from_map, bundle.points, seen.pixels
    c, p = seen.cameras[i], seen.points[i]
    x, y, z = poses[c, 0, 3], poses[c, 1, 3], poses[c, 2, 3]
    for axis in range(3):
        x += poses[c, 0, axis] * points[p, axis]
        y += poses[c, 1, axis] * points[p, axis]
        z += poses[c, 2, axis] * points[p, axis]
    is_ahead, is_stereo = z >= MIN_DEPTH, not math.isnan(pixels[i, 2])
    nearness = 1.0 / max(z, MIN_DEPTH)
    across = is_ahead / (CORNER_SIGMA * seen.scales[i])
    along = (is_ahead and is_stereo) / (DISPARITY_SIGMA * seen.scales[i])
    zoom_x, zoom_y = camera.fx * nearness, camera.fy * nearness
    disparity = zoom_x * camera.baseline
    errors = (
        across * (zoom_x * x + camera.cx - pixels[i, 0]),
        across * (zoom_y * y + camera.cy - pixels[i, 1]),
        along * (disparity - pixels[i, 2]) if is_stereo else 0.0,
    )
    slopes = (
        (across * zoom_x, 0.0, -across * zoom_x * x * nearness),
        (0.0, across * zoom_y, -across * zoom_y * y * nearness),
        (0.0, 0.0, -along * disparity * nearness),
    )
    for r in range(3):
        by_x, by_y, by_z = slopes[r]
        rows[r, 0], rows[r, 1], rows[r, 2] = by_x, by_y, by_z
        rows[r, 3] = y * by_z - z * by_y
        rows[r, 4] = z * by_x - x * by_z
        rows[r, 5] = x * by_y - y * by_x
        for axis in range(3):
            rows[r, BY_POINT + axis] = (
                by_x * poses[c, 0, axis] + by_y * poses[c, 1, axis] + by_z * poses[c, 2, axis]
            )
        rows[r, ERROR] = errors[r]
    bound = _CHI_SQUARE_STEREO if is_stereo else _CHI_SQUARE_MONO
    squared = errors[0] ** 2 + errors[1] ** 2 + errors[2] ** 2
    return squared / bound if is_ahead else _BEHIND_CAMERA


@kernel(inline=True)
def column_product(rows: Floats, a: int, b: int) -> float:
    """One entry of J'J, or with `ERROR` of J'e, for the observation in `rows`."""
    return rows[0, a] * rows[0, b] + rows[1, a] * rows[1, b] + rows[2, a] * rows[2, b]
