"""Online self-calibration of a constant disparity offset, which would cause an error of scale.

A tenth of a pixel, from a camera that has turned by a hundredth of a degree or from depth edges,
costs half a percent. Parallax between keyframes fixes the depths up to scale. So the offset is the
part of the disparity residuals that is not proportional to the disparity.
"""

import numpy as np

from trailbed.core.arrays import read_only
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.reprojection import Bundle, Observations

_MIN_VIEWS = 3
_OBSERVABLE_SHARE = 0.5  # Of an offset, which stays in the residuals. The points absorb the rest.
_MIN_UPDATES = 30  # No update weighs more than one in so many: each scene has a bias of its own.
_MEMORY = 200  # keyframes
_MAX_OFFSET = 2.0  # px


class DisparityOffset:
    """Estimates the offset by recursive least squares with forgetting."""

    def __init__(self) -> None:
        self.pixels = 0.0  # Measured minus true disparity.
        self._information = 0.0

    def corrected(self, features: Features) -> Features:
        return features._replace(pixels=read_only(features.pixels - (0.0, 0.0, self.pixels)))

    def update(self, bundle: Bundle, inliers: Observations, camera: StereoCamera) -> None:
        """Take in the residuals of an adjusted bundle of corrected features."""
        views = np.bincount(inliers.points)[inliers.points]
        is_used = (views >= _MIN_VIEWS) & ~np.isnan(inliers.pixels[:, 2])
        cameras, points, pixels, scales = inliers.select(is_used)
        axes = bundle.cameras_from_map[:, 2].take(cameras, axis=0)
        depths = np.einsum("ni,ni->n", axes[:, :3], bundle.points.take(points, axis=0)) + axes[:, 3]
        expected = camera.fx * camera.baseline / depths
        residuals = (pixels[:, 2] - expected) / scales
        by_offset, by_scale = 1.0 / scales, expected / scales
        if not by_scale.any():
            return
        by_offset -= by_scale * (by_offset @ by_scale) / (by_scale @ by_scale)
        information = float(by_offset @ by_offset)
        self._information = self._information * (1.0 - 1.0 / _MEMORY) + information
        total = max(self._information, _MIN_UPDATES * information, 1.0)
        step = (by_offset @ residuals) / _OBSERVABLE_SHARE / total
        self.pixels = float(np.clip(self.pixels + step, -_MAX_OFFSET, _MAX_OFFSET))
