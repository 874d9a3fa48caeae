"""Projections from the world to an image: a camera's in perspective, and the sun's in parallel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.calibration import Pinhole
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose

NEAR = 0.1
"""m. What is nearer than this along the optical axis is clipped."""
FAR, FAR_IN_WOODS = 2048.0, 128.0
"""m. Haze hides everything beyond."""
_CLOSED_CANOPY = 0.25


class View(NamedTuple):
    """`clip_from_world` takes a point to (x, y, w, n): pixel (x / w, y / w) and nearness n / w.

    Nearness grows toward the viewer, and is linear across the image of a flat face.
    """

    clip_from_world: Floats
    width: int
    height: int
    max_nearness: float

    def sides(self) -> Floats:
        """(4, 4) planes, on whose positive sides everything in view lies."""
        x, y, w, _ = self.clip_from_world
        planes = np.array([x + w, self.width * w - x, y + w, self.height * w - y])
        return planes / np.linalg.norm(planes[:, :3], axis=1, keepdims=True)


def perspective(camera: Pinhole, world_from_camera: Pose) -> View:
    """Nearness is 1 / depth."""
    clip_from_camera = np.eye(4)
    clip_from_camera[:2, :3] = [[camera.fx, 0.0, camera.cx], [0.0, camera.fy, camera.cy]]
    clip_from_world = clip_from_camera @ world_from_camera.inverse().matrix()
    return View(clip_from_world, camera.width, camera.height, 1.0 / NEAR)


def sides_of_all(camera: Pinhole, poses: Sequence[Pose]) -> Floats:
    """The first view's `sides`, moved out until they hold the others as far as `FAR`."""
    sides = perspective(camera, poses[0]).sides()
    normals, eye, reach = sides[:, :3], poses[0].translation, np.zeros(4)
    for pose in poses[1:]:
        # The chord bounds how far a turn moves any unit vector.
        chord = np.linalg.norm(pose.rotation - poses[0].rotation) / math.sqrt(2.0)
        reach = np.maximum(reach, normals @ (eye - pose.translation) + 2.0 * FAR * chord)
    sides[:, 3] += reach
    return sides


def parallel(world_from_camera: Pose, pixel: float, side: int) -> View:
    """A square of pixels that are `pixel` metres wide. Nearness is minus the depth."""
    clip_from_camera = np.zeros((4, 4))
    clip_from_camera[0, 0] = clip_from_camera[1, 1] = 1.0 / pixel
    clip_from_camera[:3, 3] = side / 2, side / 2, 1.0
    clip_from_camera[3, 2] = -1.0
    return View(clip_from_camera @ world_from_camera.inverse().matrix(), side, side, math.inf)


def far_limit(canopy_cover: float) -> float:
    """In woods, trees hide the distant land, so it need not be drawn."""
    return FAR_IN_WOODS if canopy_cover > _CLOSED_CANOPY else FAR


@kernel
def may_show(sides: Floats, bases: Points, radii: Floats, heights: Floats) -> Mask:
    """Whether each upright cylinder reaches past all of `sides` to their positive side."""
    shows = np.ones(len(bases), np.bool_)
    for side in sides:
        east, north, up, offset = side[0], side[1], side[2], side[3]
        level = math.hypot(east, north)
        for i in range(len(bases)):
            base = east * bases[i, 0] + north * bases[i, 1] + up * bases[i, 2] + offset
            shows[i] &= base + level * radii[i] + max(up * heights[i], -up * radii[i]) >= 0.0
    return shows
