"""A camera's pose from matches with map points, some of which are wrong."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.reprojection import (
    COLUMNS,
    ERROR,
    Bundle,
    Observations,
    cauchy_weight,
    column_product,
    linearize,
    misfits_of,
    stepped,
)

_TOLERANCES = (64.0, 16.0, 4.0)
"""The loss starts wide and narrows, so that a poor guess does not make outliers of everything."""
_MAX_ITERATIONS = 10
_CONVERGED = 1e-3
_DAMPING = 1e-3
_MAX_SAMPLES = 1000
_CONFIDENCE = 0.999
_SAMPLE_TOLERANCE = 5.0
"""Pixels within which a match supports a pose from a few points, which is itself noisy."""
_MIN_MATCHES = 10


class Sightings(NamedTuple):
    """Map points, and the pixels and scales of the features that they were matched with."""

    positions: Points
    pixels: Floats
    scales: Floats

    def observations(self) -> Observations:
        count = len(self.scales)
        return Observations(np.zeros(count, np.int64), np.arange(count), self.pixels, self.scales)

    def misfits(self, camera_from_map: Pose, camera: StereoCamera) -> Floats:
        bundle = Bundle(camera_from_map.matrix()[None], self.positions)
        return misfits_of(bundle, self.observations(), camera)


class PoseFit(NamedTuple):
    camera_from_map: Pose
    inliers: Mask
    position_sigma: float
    """m, along the least certain direction, if the map were exact."""
    covariance: Floats
    """(6, 6), of the step that `stepped` takes."""


def refine_pose(guess: Pose, sightings: Sightings, camera: StereoCamera) -> PoseFit:
    """Motion-only bundle adjustment, by iteratively reweighted Gauss-Newton."""
    pose, seen = guess, sightings.observations()
    for tolerance in (*_TOLERANCES, *[1.0] * _MAX_ITERATIONS):
        bundle = Bundle(pose.matrix()[None], sightings.positions)
        hessian, gradient = _normal_equations(bundle, seen, camera, tolerance)
        covariance = np.linalg.inv(hessian + _DAMPING * np.eye(6))
        step = -covariance @ gradient
        pose = stepped(pose, step)
        if tolerance == 1.0 and np.abs(step).max() < _CONVERGED:
            break
    position_sigma = math.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1])
    return PoseFit(pose, sightings.misfits(pose, camera) <= 1.0, position_sigma, covariance)


def ransac_pose(sightings: Sightings, camera: StereoCamera) -> Pose | None:
    """With no guess: of the poses that seeded triples of matches give, the one that fits most."""
    if len(sightings.scales) < _MIN_MATCHES:
        return None
    options = cv2.UsacParams()
    options.maxIterations, options.confidence = _MAX_SAMPLES, _CONFIDENCE
    options.threshold, options.randomGeneratorState = _SAMPLE_TOLERANCE, 0
    # OpenCV goes over to 32 bits, which are too few far from the origin.
    middle = np.median(sightings.positions, axis=0)
    pixels = np.ascontiguousarray(sightings.pixels[:, :2])
    is_found, _, turn, shift, _ = cv2.solvePnPRansac(
        sightings.positions - middle, pixels, camera.matrix(), np.zeros(4), params=options
    )
    if not is_found:
        return None
    step = np.vstack([shift, turn], dtype=np.float64).ravel()
    return stepped(Pose(np.eye(3), -middle), step) if np.isfinite(step).all() else None


@kernel
def _normal_equations(
    bundle: Bundle, seen: Observations, camera: StereoCamera, tolerance: float
) -> tuple[Floats, Floats]:
    hessian, gradient, rows = np.zeros((6, 6)), np.zeros(6), np.empty((3, COLUMNS))
    for i in range(len(seen.points)):
        weight = cauchy_weight(linearize(bundle, seen, i, camera, rows) / tolerance)
        for a in range(6):
            gradient[a] += weight * column_product(rows, a, ERROR)
            for b in range(6):
                hessian[a, b] += weight * column_product(rows, a, b)
    return hessian, gradient
