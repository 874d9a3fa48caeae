"""From landmarks that were found again to the ranges and bearings that the filter takes."""

from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.system.localization.vibml.ackermann import RangeBearings
from trailbed.system.localization.vibml.landmarks import Eyes, Sighting
from trailbed.system.localization.vibml.visual_search import FOCAL_LENGTH

_DISPARITY_ERROR, _SEARCH_ERROR = 0.35, 1.0
"""px, of the taught and the live disparity together, and on the retina. Chosen."""
_TILT_ERROR = 0.02
"""rad, that is allowed between the taught tilt and the present one"""
_POINT_ERROR = 0.04
"""m, by which a landmark is no point. Chosen."""


def range_bearings(
    sightings: Sequence[Sighting], landmarks: Points, eyes: Eyes, level_from_body: Floats
) -> RangeBearings:
    """`landmarks` are in the world frame. The level frame has the body's origin and heading."""
    which, points_camera = (np.array(column) for column in zip(*sightings, strict=True))
    mount, camera = eyes.body_from_camera, eyes.camera
    forward, left, up = level_from_body @ mount.rotation @ points_camera.T
    ranges = np.hypot(forward, left).clip(0.1)
    # The tilt is the taught one, and its error swings whatever is above or below the camera.
    anyway = _POINT_ERROR**2 + (_TILT_ERROR * up) ** 2
    by_depth = ranges * points_camera[:, 2] * _DISPARITY_ERROR / (camera.fx * camera.baseline)
    variances = [anyway + by_depth**2, anyway / ranges**2 + (_SEARCH_ERROR / FOCAL_LENGTH) ** 2]
    return RangeBearings(
        landmarks[which, :2],
        np.column_stack([ranges, np.arctan2(left, forward)]),
        np.column_stack(variances),
        (level_from_body @ mount.translation)[:2],
    )
