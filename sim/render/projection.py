"""Perspective and orthographic projections, the clip distances, and frustum culling."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.calibration import Pinhole
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose

NEAR = 0.1  # m along the optical axis
FAR = 2048.0  # m; haze hides everything beyond
FAR_IN_WOODS = 128.0  # m
_CLOSED_CANOPY = 0.25  # the canopy cover above which a world counts as woods


class Projection(NamedTuple):
    """Takes a world point to (x, y, w, n): the pixel (x / w, y / w) and the inverse depth n / w.

    Inverse depth is linear across the image of a flat face. An orthographic projection stores
    negated depth in its place, which is also linear and also grows toward the viewer.
    """

    clip_from_world: Floats
    width: int
    height: int
    max_inverse_depth: float

    def frustum(self) -> Floats:
        """Return the frustum's four side planes, as (4, 4), with their normals pointing inward."""
        x, y, w, _ = self.clip_from_world
        planes = np.array([x + w, self.width * w - x, y + w, self.height * w - y])
        return planes / np.linalg.norm(planes[:, :3], axis=1, keepdims=True)


def perspective(camera: Pinhole, world_from_camera: Pose) -> Projection:
    clip_from_camera = np.eye(4)
    clip_from_camera[:3, :3] = camera.matrix()
    clip_from_world = clip_from_camera @ world_from_camera.inverse().matrix()
    return Projection(clip_from_world, camera.width, camera.height, 1.0 / NEAR)


def orthographic(world_from_camera: Pose, pixel_size: float, side: int) -> Projection:
    """Project onto a square of `side` pixels, each `pixel_size` metres wide."""
    clip_from_camera = np.zeros((4, 4))
    clip_from_camera[0, 0] = clip_from_camera[1, 1] = 1.0 / pixel_size
    clip_from_camera[:3, 3] = side / 2, side / 2, 1.0
    clip_from_camera[3, 2] = -1.0
    return Projection(clip_from_camera @ world_from_camera.inverse().matrix(), side, side, math.inf)


def joint_frustum(camera: Pinhole, poses: Sequence[Pose]) -> Floats:
    """Return the first pose's frustum, widened until it holds the others' as far as `FAR`."""
    frustum = perspective(camera, poses[0]).frustum()
    normals, eye, margins = frustum[:, :3], poses[0].translation, np.zeros(4)
    for pose in poses[1:]:
        # The chord bounds how far the relative rotation moves any unit vector.
        chord = np.linalg.norm(pose.rotation - poses[0].rotation) / math.sqrt(2.0)
        margins = np.maximum(margins, normals @ (eye - pose.translation) + 2.0 * FAR * chord)
    frustum[:, 3] += margins
    return frustum


def far_clip(canopy_cover: float) -> float:
    """Return the draw distance, which is short where trees occlude the distant terrain."""
    return FAR_IN_WOODS if canopy_cover > _CLOSED_CANOPY else FAR


@kernel
def in_frustum(frustum: Floats, bases: Points, radii: Floats, heights: Floats) -> Mask:
    """Tell which upright bounding cylinders may intersect the frustum."""
    inside = np.ones(len(bases), np.bool_)
    for plane in frustum:
        east, north, up, offset = plane[0], plane[1], plane[2], plane[3]
        level = math.hypot(east, north)
        for i in range(len(bases)):
            base = east * bases[i, 0] + north * bases[i, 1] + up * bases[i, 2] + offset
            inside[i] &= base + level * radii[i] + max(up * heights[i], -up * radii[i]) >= 0.0
    return inside
