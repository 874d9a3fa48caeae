"""A camera's pose from its keypoints and the points of nearby keyframes (section 3.2)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Points
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import Pose
from trailbed.system.localization.pnp.keypoints import Keypoints
from trailbed.system.localization.pnp.map_file import KeyframeMap
from trailbed.system.localization.pnp.matching import Pairs, epipolar_inliers, match
from trailbed.system.localization.pnp.settings import KeyframePnpSettings
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.pose_fitting import Sightings, ransac_pose, refine_pose
from trailbed.system.slam.reprojection import CORNER_SIGMA

GUIDING_KEYFRAMES = 3
_WIDE, _NARROW = 4.0, 0.7
"""Degrees round a point's expected place: from a predicted pose, and from a first fit."""
_GUIDED_ZOOM, _UNGUIDED_ZOOM = 1.4, 2.5
_NEAREST = 0.3
"""m, of a point that can be seen."""
_FURTHEST_KEYFRAME, _LARGEST_SIGMA = 20.0, 0.5
"""m. A pose further from its keyframe, or less certain, is taken for an accident."""


class Fix(NamedTuple):
    camera_from_world: Pose
    covariance: Floats
    """(6, 6), of a shift and a turn in the camera's frame, scaled by the reprojection error."""
    inliers: int
    reprojection_error: float
    """px, the root mean square of the inliers'"""


class Locator:
    def __init__(self, whole: KeyframeMap, camera: Pinhole, settings: KeyframePnpSettings) -> None:
        self._keyframes, self._settings = whole.keyframes, settings
        self._cameras = whole.places.poses.of_attached(whole.body_from_camera)
        self._tree = KDTree(self._cameras.positions)
        # The fitting is that of stereo SLAM, for keypoints without a disparity.
        fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
        self._camera = StereoCamera(fx, fy, cx, cy, 1.0, camera.width, camera.height)

    def nearest(self, position: Points, count: int) -> list[int]:
        _, found = self._tree.query(position, range(1, min(count, len(self._keyframes)) + 1))
        return list(found.tolist())

    def in_keyframe(self, index: int, keypoints: Keypoints) -> Fix | None:
        """With no guess of the pose."""
        (points, angles, descriptors), camera = self._keyframes[index], self._camera
        taught = Keypoints(camera.project(points)[:, :2].copy(), angles * camera.fx, descriptors)
        pairs = match(taught, keypoints, zoom=_UNGUIDED_ZOOM)
        pixels = taught.pixels[pairs.sought], keypoints.pixels[pairs.found]
        pairs = pairs.select(epipolar_inliers(*pixels, camera.matrix(), self._settings.rejection))
        fix = self._fit(self._cameras.pose(index).apply(points), keypoints, pairs, None)
        if (
            fix is None
            or math.dist(_centre(fix.camera_from_world), self._cameras.positions[index])
            > _FURTHEST_KEYFRAME
        ):
            return None
        return self._polished(fix, keypoints) if self._settings.guided_search else fix

    def near_pose(self, camera_from_world: Pose, keypoints: Keypoints) -> Fix | None:
        points, pairs = self._guided(camera_from_world, keypoints, _WIDE)
        fix = self._fit(points, keypoints, pairs, camera_from_world)
        # RANSAC costs more than all the rest, and can add nothing once most matches agree.
        if fix is None or 2 * fix.inliers < len(pairs.found):
            fix = self._fit(points, keypoints, pairs, None) or fix
        return fix and self._polished(fix, keypoints)

    def _polished(self, fix: Fix, keypoints: Keypoints) -> Fix:
        """In so narrow a window a match is likely by chance, so these never decide on success."""
        points, pairs = self._guided(fix.camera_from_world, keypoints, _NARROW)
        better = self._fit(points, keypoints, pairs, fix.camera_from_world)
        return fix if better is None else better._replace(inliers=fix.inliers)

    def _guided(
        self, camera_from_world: Pose, keypoints: Keypoints, degrees: float
    ) -> tuple[Points, Pairs]:
        chosen = self._facing_alike(camera_from_world)
        points = np.concatenate(
            [self._cameras.pose(i).apply(self._keyframes[i].points) for i in chosen]
        )
        taught, angles, descriptors = map(
            np.concatenate, zip(*(self._keyframes[i] for i in chosen), strict=True)
        )
        seen = camera_from_world.apply(points)
        ahead = np.flatnonzero(seen[:, 2] > _NEAREST)
        scales = angles[ahead] * self._camera.fx * taught[ahead, 2] / seen[ahead, 2]
        expected = Keypoints(
            self._camera.project(seen[ahead])[:, :2].copy(), scales, descriptors[ahead]
        )
        return points[ahead], match(
            expected, keypoints, self._camera.pixels_across(degrees), _GUIDED_ZOOM
        )

    def _facing_alike(self, camera_from_world: Pose) -> Sequence[int]:
        """The nearest keyframes, but none of a pass in another direction while there are others."""
        near = self.nearest(_centre(camera_from_world), 4 * GUIDING_KEYFRAMES)
        faces_away = self._cameras.rotations[near, :, 2] @ camera_from_world.rotation[2] < 0.7
        return [near[rank] for rank in np.argsort(faces_away, kind="stable")[:GUIDING_KEYFRAMES]]

    def _fit(
        self, points: Points, keypoints: Keypoints, pairs: Pairs, guess: Pose | None
    ) -> Fix | None:
        if len(pairs.found) < self._settings.min_inliers:
            return None
        pixels = np.column_stack([keypoints.pixels[pairs.found], np.full(len(pairs.found), np.nan)])
        sightings = Sightings(points[pairs.sought], pixels, keypoints.scales[pairs.found])
        if (guess := guess or ransac_pose(sightings, self._camera)) is None:
            return None
        fit = refine_pose(guess, sightings, self._camera)
        inliers = int(fit.inliers.sum())
        if inliers < self._settings.min_inliers or not fit.position_sigma <= _LARGEST_SIGMA:
            return None
        expected = self._camera.project(fit.camera_from_map.apply(sightings.positions[fit.inliers]))
        squares = np.square(expected[:, :2] - pixels[fit.inliers, :2]).sum(axis=1)
        misfit = np.mean(squares / sightings.scales[fit.inliers] ** 2) / (2.0 * CORNER_SIGMA**2)
        return Fix(fit.camera_from_map, fit.covariance * misfit, inliers, math.sqrt(squares.mean()))


def _centre(camera_from_world: Pose) -> Points:
    return camera_from_world.inverse().translation
