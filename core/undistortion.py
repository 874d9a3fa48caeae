"""Lens distortion models, and the undistortion and rectification of images."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import CameraCalibration, Pinhole
from trailbed.core.recording import Recording, Stream


class Lens(NamedTuple):
    """The intrinsics and distortion of a real camera."""

    camera: Pinhole
    distortion: tuple[float, ...] = ()  # In OpenCV's order
    is_fisheye: bool = False  # The equidistant model, instead of the radial-tangential one

    @property
    def is_valid(self) -> bool:
        """True if all parameters are finite and of a plausible size."""
        parameters = np.abs([*self.camera.matrix().ravel(), *self.distortion])
        return bool((parameters < 1e6).all()) and min(self.camera.fx, self.camera.fy) >= 1.0

    @property
    def radial_tangential(self) -> tuple[float, float, float, float] | None:
        """The k1, k2, p1 and p2 of a `CameraCalibration`, or None if the model needs more."""
        k1, k2, p1, p2, *others = (*self.distortion, 0.0, 0.0, 0.0, 0.0)
        return None if self.is_fisheye or any(others) else (k1, k2, p1, p2)


def image_rectifier(lens: Lens, new_from_old: Floats, new: Pinhole) -> Callable[[Image], Image]:
    """Return a function that resamples the images of `lens` into the rotated pinhole `new`."""

    @cache
    def maps() -> tuple[Floats, Floats]:
        module, count = (cv2.fisheye, 4) if lens.is_fisheye else (cv2, 8)
        distortion, size = np.array([*lens.distortion, *[0.0] * 8][:count]), (new.width, new.height)
        return module.initUndistortRectifyMap(
            lens.camera.matrix(), distortion, new_from_old, new.matrix(), size, cv2.CV_32FC1
        )

    # Black borders would make corner features that stand still in the image.
    return lambda image: np.asarray(
        cv2.remap(image, *maps(), cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE), np.uint8
    )


def undistorted(recording: Recording) -> Recording:
    """Undistort all cameras. Each keeps its `Pinhole`, so true depth images still fit it."""
    streams = {name: _undistorted_stream(stream) for name, stream in recording.streams.items()}
    return replace(recording, streams=streams)


def _undistorted_stream(stream: Stream[Any]) -> Stream[Any]:
    given = stream.calibration
    if not isinstance(given, CameraCalibration) or not any(given.distortion):
        return stream
    undistort = image_rectifier(Lens(given.camera, given.distortion), np.eye(3), given.camera)
    stream = stream.mapped(lambda _, frame: frame.with_images(map(undistort, frame.images)))
    return replace(stream, calibration=replace(given, distortion=(0.0,) * 4))
