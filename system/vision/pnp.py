"""Camera pose from 3D-2D correspondences: PnP with RANSAC, and robust pose optimization."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.reprojection import (
    COLUMNS,
    RESIDUAL,
    Bundle,
    Observations,
    cauchy_weight,
    column_product,
    linearize,
    normalized_chi2,
    retract,
)

# The loss starts wide and narrows, so that a poor guess does not make outliers of everything.
_LOSS_SCALES = (64.0, 16.0, 4.0)
_MAX_ITERATIONS = 10  # At the final scale of 1.
_CONVERGED = 1e-3  # m and rad, of a step
_DAMPING = 1e-3
_RANSAC_SAMPLES = 1000
_RANSAC_CONFIDENCE = 0.999
_RANSAC_THRESHOLD = 5.0  # px. It is wide, since a pose from a minimal sample is itself noisy.
_MIN_MATCHES = 10


class Correspondences(NamedTuple):
    """Holds map points, and the (N, 3) pixels and the scales of the features that they match."""

    positions: Points
    pixels: Floats
    scales: Floats

    @classmethod
    def of(cls, positions: Points, features: Features, matched: Ints) -> "Correspondences":
        """Pair `positions[i]` with feature `matched[i]`."""
        return cls(positions, features.pixels[matched], features.scales[matched])

    def observations(self) -> Observations:
        count = len(self.scales)
        return Observations(np.zeros(count, np.int64), np.arange(count), self.pixels, self.scales)

    def inliers(self, camera_from_map: Pose, camera: StereoCamera) -> Mask:
        """Mark those whose reprojection error passes the chi-square test."""
        bundle = Bundle(camera_from_map.matrix()[None], self.positions)
        return normalized_chi2(bundle, self.observations(), camera) <= 1.0


class PoseFit(NamedTuple):
    """Holds an optimized pose, with its uncertainty if the map were exact."""

    camera_from_map: Pose
    inliers: Mask
    position_sigma: float  # m, along the least certain direction
    covariance: Floats  # (6, 6), of a step of `retract`


def optimize_pose(guess: Pose, matched: Correspondences, camera: StereoCamera) -> PoseFit:
    """Run motion-only bundle adjustment, by iteratively reweighted Gauss-Newton."""
    pose, seen = guess, matched.observations()
    for loss_scale in (*_LOSS_SCALES, *[1.0] * _MAX_ITERATIONS):
        bundle = Bundle(pose.matrix()[None], matched.positions)
        hessian, gradient = _normal_equations(bundle, seen, camera, loss_scale)
        covariance = np.linalg.inv(hessian + _DAMPING * np.eye(6))
        step = -covariance @ gradient
        pose = retract(pose, step)
        if loss_scale == 1.0 and np.abs(step).max() < _CONVERGED:
            break
    position_sigma = math.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1])
    return PoseFit(pose, matched.inliers(pose, camera), position_sigma, covariance)


def solve_pnp_ransac(matched: Correspondences, camera: StereoCamera) -> Pose | None:
    """Find `camera_from_map` without a guess, by P3P in a RANSAC loop with a fixed seed."""
    if len(matched.scales) < _MIN_MATCHES:
        return None
    options = cv2.UsacParams()
    options.maxIterations, options.confidence = _RANSAC_SAMPLES, _RANSAC_CONFIDENCE
    options.threshold, options.randomGeneratorState = _RANSAC_THRESHOLD, 0
    # OpenCV converts to 32 bits, which are too few far from the origin.
    centre = np.median(matched.positions, axis=0)
    pixels = np.ascontiguousarray(matched.pixels[:, :2])
    is_found, _, rotation, translation, _ = cv2.solvePnPRansac(
        matched.positions - centre, pixels, camera.matrix(), np.zeros(4), params=options
    )
    if not is_found:
        return None
    step = np.vstack([translation, rotation], dtype=np.float64).ravel()
    return retract(Pose(np.eye(3), -centre), step) if np.isfinite(step).all() else None


@kernel
def _normal_equations(
    bundle: Bundle, seen: Observations, camera: StereoCamera, loss_scale: float
) -> tuple[Floats, Floats]:
    hessian, gradient, rows = np.zeros((6, 6)), np.zeros(6), np.empty((3, COLUMNS))
    for i in range(len(seen.points)):
        weight = cauchy_weight(linearize(bundle, seen, i, camera, rows) / loss_scale)
        for a in range(6):
            gradient[a] += weight * column_product(rows, a, RESIDUAL)
            for b in range(6):
                hessian[a, b] += weight * column_product(rows, a, b)
    return hessian, gradient
