"""A real lens, and the resampling that gives its images to a pinhole."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import Pinhole


class Lens(NamedTuple):
    camera: Pinhole
    distortion: tuple[float, ...] = ()
    """In OpenCV's order."""
    is_fisheye: bool = False
    """Whether the model is the equidistant one."""

    @property
    def is_sound(self) -> bool:
        figures = np.abs([*self.camera.matrix().ravel(), *self.distortion])
        return bool((figures < 1e6).all()) and min(self.camera.fx, self.camera.fy) >= 1.0

    @property
    def plain_distortion(self) -> tuple[float, float, float, float] | None:
        """As a `CameraCalibration` holds it, if it can."""
        k1, k2, p1, p2, *others = (*self.distortion, 0.0, 0.0, 0.0, 0.0)
        return None if self.is_fisheye or any(others) else (k1, k2, p1, p2)


def remapping(lens: Lens, new_from_old: Floats, new: Pinhole) -> Callable[[Image], Image]:
    @cache
    def sources() -> tuple[Floats, Floats]:
        module, count = (cv2.fisheye, 4) if lens.is_fisheye else (cv2, 8)
        distortion, size = np.array([*lens.distortion, *[0.0] * 8][:count]), (new.width, new.height)
        return module.initUndistortRectifyMap(
            lens.camera.matrix(), distortion, new_from_old, new.matrix(), size, cv2.CV_32FC1
        )

    # Black borders would make corners that stand still in the image.
    return lambda image: np.asarray(
        cv2.remap(image, *sources(), cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE), np.uint8
    )
