"""One image from a camera's stream, be that a single camera or one side of a stereo pair."""

from enum import StrEnum
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.calibration import Calibration, CameraCalibration, StereoCalibration
from trailbed.core.measurements import CameraFrame, Measurement, StereoFrame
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
        image = self.image(frame)
        return image if image.ndim == 2 else np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY))

    def body_from_camera(self, calibration: Calibration) -> Pose:
        camera = calibration.sensor(self.stream, CameraCalibration)
        if isinstance(camera, StereoCalibration) and self.side == Side.RIGHT:
            return camera.body_from_sensor @ Pose(np.eye(3), np.array([camera.baseline, 0.0, 0.0]))
        return camera.body_from_sensor
