"""Learning the error that all disparities share, which would otherwise become one of scale.

A tenth of a pixel, from a camera that has turned by a hundredth of a degree or from edges in depth,
costs half a percent. Parallax between keyframes fixes the points' depths but for one factor. So
what is left of the disparities' errors, once a part in proportion to them is taken out, is shared.
"""

import numpy as np

from trailbed.core.arrays import read_only
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import Features
from trailbed.system.slam.reprojection import Bundle, Observations

_MIN_VIEWS = 3
_SHOWN = 0.5
"""The share of an offset that stays in the errors. The points absorb the rest."""
_CAUTION = 30
"""No adjustment counts for more than one in so many, since each scene has a bias of its own."""
_MEMORY = 200
"""Keyframes."""
_MAX_OFFSET = 2.0
"""Pixels."""


class DisparityOffset:
    def __init__(self) -> None:
        self.pixels = 0.0
        """By which measured disparities are too great."""
        self._information = 0.0

    def corrected(self, features: Features) -> Features:
        return features._replace(pixels=read_only(features.pixels - (0.0, 0.0, self.pixels)))

    def learn(self, bundle: Bundle, inliers: Observations, camera: StereoCamera) -> None:
        """From an adjusted bundle of corrected features."""
        views = np.bincount(inliers.points)[inliers.points]
        is_used = (views >= _MIN_VIEWS) & ~np.isnan(inliers.pixels[:, 2])
        cameras, points, pixels, scales = inliers.select(is_used)
        axes = bundle.cameras_from_map[:, 2].take(cameras, axis=0)
        depths = np.einsum("ni,ni->n", axes[:, :3], bundle.points.take(points, axis=0)) + axes[:, 3]
        expected = camera.fx * camera.baseline / depths
        errors = (pixels[:, 2] - expected) / scales
        by_offset, by_scale = 1.0 / scales, expected / scales
        if not by_scale.any():
            return
        by_offset -= by_scale * (by_offset @ by_scale) / (by_scale @ by_scale)
        information = float(by_offset @ by_offset)
        self._information = self._information * (1.0 - 1.0 / _MEMORY) + information
        step = (by_offset @ errors) / _SHOWN / max(self._information, _CAUTION * information, 1.0)
        self.pixels = float(np.clip(self.pixels + step, -_MAX_OFFSET, _MAX_OFFSET))
