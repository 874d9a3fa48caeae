"""One image from a camera's stream, be that a single camera or one side of a stereo pair."""

from collections.abc import Callable, Hashable
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.calibration import Calibration, CameraCalibration, StereoCalibration
from trailbed.core.formats.images import to_grey
from trailbed.core.measurements import CameraFrame, Derived, Measurement, StereoFrame
from trailbed.core.pose import Pose


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"


class View(NamedTuple):
    stream: str
    side: Side = Side.LEFT
    """It counts only for a stereo pair."""

    def image(self, frame: Measurement) -> Image:
        if isinstance(frame, StereoFrame):
            return frame.left if self.side == Side.LEFT else frame.right
        assert isinstance(frame, CameraFrame)
        return frame.image

    def grey(self, frame: Measurement) -> Image:
        return to_grey(self.image(frame))

    def shared(
        self, frame: Measurement, derive: Callable[..., Derived], *arguments: Hashable
    ) -> Derived:
        """`derive(grey image, *arguments)`, computed once however many estimators ask."""
        if isinstance(frame, StereoFrame):
            return frame.shared(_of_side, self.side, derive, arguments)
        assert isinstance(frame, CameraFrame)
        return frame.shared(_of_image, derive, arguments)

    def body_from_camera(self, calibration: Calibration) -> Pose:
        camera = calibration.sensor(self.stream, CameraCalibration)
        if isinstance(camera, StereoCalibration) and self.side == Side.RIGHT:
            return camera.body_from_sensor @ Pose(np.eye(3), np.array([camera.baseline, 0.0, 0.0]))
        return camera.body_from_sensor


def _of_image(image: Image, derive: Callable[..., Derived], arguments: Any) -> Derived:
    return derive(to_grey(image), *arguments)


def _of_side(
    left: Image, right: Image, side: Side, derive: Callable[..., Derived], arguments: Any
) -> Derived:
    return derive(left if side == Side.LEFT else right, *arguments)
