"""Triangulation: the midpoint method for two views, and robust inverse depth for many."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.pose import Pose
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features

_MAX_ERROR = 2.5  # px of a feature's level, for an inlier
_MIN_PARALLAX = math.radians(0.3)
_ITERATIONS = 4


class TrackedView(NamedTuple):
    """Holds some features of a reference frame, as another frame observed them."""

    view_from_reference: Pose
    features: Ints  # Indices in the reference frame.
    pixels: Floats  # (N, 2) or (N, 3), in this view


def triangulate_midpoint(
    origin: Points, rays: Points, other_origin: Points, other_rays: Points
) -> Points:
    """Return the point midway between each pair of unit rays, where they come closest."""
    baseline, cosines = other_origin - origin, np.vecdot(rays, other_rays)
    along, other_along = rays @ baseline, other_rays @ baseline
    squared_sines = np.maximum(1.0 - cosines**2, 1e-12)
    ranges = ((along - cosines * other_along) / squared_sines)[:, None]
    other_ranges = ((cosines * along - other_along) / squared_sines)[:, None]
    return 0.5 * (origin + ranges * rays + other_origin + other_ranges * other_rays)


def triangulate_inverse_depth(
    reference: Features, views: Sequence[TrackedView], camera: StereoCamera
) -> tuple[Ints, Points]:
    """Return the features that triangulate well, best first, and their reference-frame points.

    A point stays on its reference ray, so its inverse depth is the only unknown. Each observation
    must point along `R ray + inverse_depth * t`, which is linear in it, and is solved by
    iteratively reweighted least squares. Points rank by their widest baseline times their inliers.
    """
    if not views:
        return np.empty(0, np.int64), np.empty((0, 3))
    poses, indices, pixels = zip(*views, strict=True)
    rays, count = camera.back_project(reference.pixels), len(reference.scales)
    owners = np.concatenate(indices)
    frames = np.repeat(np.arange(len(views)), list(map(len, indices)))
    observed = camera.back_project(np.concatenate(pixels))[:, :2]
    rotated = np.matvec(np.array([pose.rotation for pose in poses])[frames], rays[owners])
    shifts = np.array([pose.translation for pose in poses])[frames]
    offsets, slopes = (each[:, :2] - observed * each[:, 2:] for each in (rotated, shifts))
    tolerances, weights = _MAX_ERROR * reference.scales[owners] / camera.fx, np.ones(len(owners))

    for _ in range(_ITERATIONS):
        gradients = np.bincount(owners, weights * np.vecdot(offsets, slopes), count)
        hessians = np.bincount(owners, weights * np.vecdot(slopes, slopes), count)
        inverse_depths = -gradients / (hessians + 1e-18)
        depths = (rotated[:, 2] + inverse_depths[owners] * shifts[:, 2]).clip(1e-3)
        residuals = offsets + inverse_depths[owners, None] * slopes
        errors = np.linalg.norm(residuals, axis=1) / depths / tolerances
        weights = 1.0 / (1.0 + (2.0 * errors) ** 4)

    is_inlier, baselines, parallaxes = errors <= 1.0, np.zeros(count), np.zeros(count)
    inliers, angles = owners[is_inlier], inverse_depths[owners] * np.linalg.norm(slopes, axis=1)
    np.maximum.at(baselines, inliers, np.linalg.norm(shifts[is_inlier], axis=1))
    np.maximum.at(parallaxes, inliers, angles[is_inlier])
    support, observations = (np.bincount(each, minlength=count) for each in (inliers, owners))
    good = np.flatnonzero((parallaxes >= _MIN_PARALLAX) & (2 * support > observations))
    good = good[np.argsort(-(baselines * support)[good], kind="stable")]
    return good, rays[good] / inverse_depths[good, None]
