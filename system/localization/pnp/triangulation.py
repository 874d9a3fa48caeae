"""Points from a keyframe's keypoints, their later sightings, and the teach drive's poses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import Pose
from trailbed.system.localization.pnp.keypoints import Keypoints

_TOLERANCE = 2.5
"""Pixels of a keypoint's level, by which a sighting may miss its point."""
_LEAST_PARALLAX = math.radians(0.3)
_ROUNDS = 4


class Sighting(NamedTuple):
    """Some of a keyframe's keypoints, as another frame saw them."""

    stamp: int
    keypoints: Ints
    pixels: Floats


class Triangulated(NamedTuple):
    keypoints: Ints
    """The most useful first: those that were found again from furthest away."""
    points: Points
    """In the keyframe's camera frame."""


def triangulate(
    keypoints: Keypoints, sightings: Sequence[Sighting], poses: Sequence[Pose], camera: Pinhole
) -> Triangulated:
    """`poses` are each sighting's camera from the keyframe's.

    A point stays on its keypoint's ray, so one number is sought: its inverse depth. A sighting
    (u, v) asks that `turned + nearness * shift` point there, which is linear in that number.
    """
    if not sightings:
        return Triangulated(np.empty(0, np.int64), np.empty((0, 3)))
    rays, count = _rays(keypoints.pixels, camera), len(keypoints.scales)
    owners = np.concatenate([each.keypoints for each in sightings])
    frames = np.repeat(np.arange(len(sightings)), [len(each.keypoints) for each in sightings])
    seen = _rays(np.concatenate([each.pixels for each in sightings]), camera)[:, :2]
    turned = np.matvec(np.array([pose.rotation for pose in poses])[frames], rays[owners])
    shifts = np.array([pose.translation for pose in poses])[frames]
    offsets, slopes = (each[:, :2] - seen * each[:, 2:] for each in (turned, shifts))
    tolerances, weights = _TOLERANCE * keypoints.scales[owners] / camera.fx, np.ones(len(owners))

    def summed(values: Floats) -> Floats:
        return np.asarray(np.bincount(owners, values, count), np.float64)

    for _ in range(_ROUNDS):
        nearness = -summed(weights * np.vecdot(offsets, slopes)) / (
            summed(weights * np.vecdot(slopes, slopes)) + 1e-18
        )
        depths = (turned[:, 2] + nearness[owners] * shifts[:, 2]).clip(1e-3)
        misses = (
            np.linalg.norm(offsets + nearness[owners, None] * slopes, axis=1) / depths / tolerances
        )
        weights = 1.0 / (1.0 + (2.0 * misses) ** 4)

    fits, baselines, parallaxes = misses <= 1.0, np.zeros(count), np.zeros(count)
    np.maximum.at(baselines, owners[fits], np.linalg.norm(shifts[fits], axis=1))
    np.maximum.at(
        parallaxes, owners[fits], nearness[owners[fits]] * np.linalg.norm(slopes[fits], axis=1)
    )
    support = summed(fits.astype(np.float64))
    good = np.flatnonzero(
        (parallaxes >= _LEAST_PARALLAX) & (2.0 * support > summed(np.ones(len(fits))))
    )
    good = good[np.argsort(-(baselines * support)[good], kind="stable")]
    return Triangulated(good, rays[good] / nearness[good, None])


def _rays(pixels: Floats, camera: Pinhole) -> Points:
    """At a depth of one."""
    x, y = (pixels[:, 0] - camera.cx) / camera.fx, (pixels[:, 1] - camera.cy) / camera.fy
    return np.column_stack([x, y, np.ones(len(x))])
