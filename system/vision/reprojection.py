"""Reprojection errors, their Jacobians and the Cauchy loss, for PnP and bundle adjustment.

A residual is (column, row, disparity), predicted minus measured, in sigmas. Disparity replaces
ORB-SLAM2's right column, because its error is independent of that of the corner's position.
A monocular observation's third residual is zero.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.system.estimation.gating import chi2_threshold
from trailbed.system.vision.camera import StereoCamera

MIN_DEPTH = 0.05  # m
CORNER_SIGMA = 0.7  # px of the feature's level (chosen)
# Disparities scatter far less, but an error from the rectification or from a depth discontinuity
# recurs in every view of a point.
DISPARITY_SIGMA = 0.6  # px of the feature's level (chosen)
_CHI2_MONO = round(chi2_threshold(2, 0.95), 3)  # 5.991, as in ORB-SLAM2
_CHI2_STEREO = round(chi2_threshold(3, 0.95), 3)  # 7.815
_BEHIND_CAMERA = 1e3  # The normalized chi-square of a point that cannot be seen.

# A linearized observation has a row for each residual. It starts with the 6 pose derivatives.
BY_POINT = 6  # First column of the 3 point derivatives.
RESIDUAL = 9
COLUMNS = 10


class Observations(NamedTuple):
    """Says that camera `cameras[i]` observed point `points[i]` at `pixels[i]` and `scales[i]`."""

    cameras: Ints
    points: Ints
    pixels: Floats
    scales: Floats

    def select(self, keep: Mask) -> "Observations":
        return Observations._make(column.compress(keep, axis=0) for column in self)


class Bundle(NamedTuple):
    """Holds the variables of a bundle adjustment."""

    cameras_from_map: Floats  # (C, 4, 4)
    points: Points


def retract(camera_from_map: Pose, step: Floats) -> Pose:
    """Perturb on the left: rotate by the rotation vector `step[3:]`, then shift by `step[:3]`."""
    return Pose(np.asarray(cv2.Rodrigues(step[3:])[0], np.float64), step[:3]) @ camera_from_map


@kernel
def normalized_chi2(bundle: Bundle, seen: Observations, camera: StereoCamera) -> Floats:
    """Divide each squared residual by its 95 % chi-square bound. An inlier's is at most 1."""
    chi2, rows = np.empty(len(seen.points)), np.zeros((3, COLUMNS))
    for i in range(len(chi2)):
        chi2[i] = linearize(bundle, seen, i, camera, rows)
    return chi2


def cauchy_cost(chi2: Floats) -> float:
    return float(np.log1p(2.0 * chi2).sum())


@kernel(inline=True)
def cauchy_weight(chi2: float) -> float:
    """Return the IRLS weight of the Cauchy loss, under which gross outliers have no influence."""
    return 1.0 / (1.0 + 2.0 * chi2)


@kernel(inline=True)
def linearize(
    bundle: Bundle, seen: Observations, i: int, camera: StereoCamera, rows: Floats
) -> float:
    """Write observation `i`'s Jacobian and residual to `rows`. Return its normalized chi-square."""
    poses, points, pixels = bundle.cameras_from_map, bundle.points, seen.pixels
    c, p = seen.cameras[i], seen.points[i]
    x, y, z = poses[c, 0, 3], poses[c, 1, 3], poses[c, 2, 3]
    for axis in range(3):
        x += poses[c, 0, axis] * points[p, axis]
        y += poses[c, 1, axis] * points[p, axis]
        z += poses[c, 2, axis] * points[p, axis]
    is_ahead, is_stereo = z >= MIN_DEPTH, not math.isnan(pixels[i, 2])
    inverse_depth = 1.0 / max(z, MIN_DEPTH)
    pixel_weight = is_ahead / (CORNER_SIGMA * seen.scales[i])
    disparity_weight = (is_ahead and is_stereo) / (DISPARITY_SIGMA * seen.scales[i])
    zoom_x, zoom_y = camera.fx * inverse_depth, camera.fy * inverse_depth
    disparity = zoom_x * camera.baseline
    residuals = (
        pixel_weight * (zoom_x * x + camera.cx - pixels[i, 0]),
        pixel_weight * (zoom_y * y + camera.cy - pixels[i, 1]),
        disparity_weight * (disparity - pixels[i, 2]) if is_stereo else 0.0,
    )
    by_camera_point = (
        (pixel_weight * zoom_x, 0.0, -pixel_weight * zoom_x * x * inverse_depth),
        (0.0, pixel_weight * zoom_y, -pixel_weight * zoom_y * y * inverse_depth),
        (0.0, 0.0, -disparity_weight * disparity * inverse_depth),
    )
    for r in range(3):
        by_x, by_y, by_z = by_camera_point[r]
        rows[r, 0], rows[r, 1], rows[r, 2] = by_x, by_y, by_z
        rows[r, 3] = y * by_z - z * by_y
        rows[r, 4] = z * by_x - x * by_z
        rows[r, 5] = x * by_y - y * by_x
        for axis in range(3):
            rows[r, BY_POINT + axis] = (
                by_x * poses[c, 0, axis] + by_y * poses[c, 1, axis] + by_z * poses[c, 2, axis]
            )
        rows[r, RESIDUAL] = residuals[r]
    squared = residuals[0] ** 2 + residuals[1] ** 2 + residuals[2] ** 2
    return squared / (_CHI2_STEREO if is_stereo else _CHI2_MONO) if is_ahead else _BEHIND_CAMERA


@kernel(inline=True)
def column_product(rows: Floats, a: int, b: int) -> float:
    """Return one entry of J'J, or with `RESIDUAL` of J'r, for the observation in `rows`."""
    return rows[0, a] * rows[0, b] + rows[1, a] * rows[1, b] + rows[2, a] * rows[2, b]
