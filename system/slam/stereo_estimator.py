"""What the estimators of this package share: images in, and the body's poses out."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from trailbed.core.calibration import Calibration, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, Measurement, Revisit, Status, StereoFrame
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import (
    MIN_IMAGE_SIDE,
    Features,
    FeatureSettings,
    SecondLook,
    extract_features,
)
from trailbed.system.slam.tracking import Track


class LookSettings(FeatureSettings):
    second_look: int = Field(
        8,
        ge=1,
        le=20,
        description="Factor on the number of features, for a frame that cannot be tracked "
        "(chosen).",
    )


class StereoEstimator(Estimator):
    needs: ClassVar[tuple[str, ...]] = ("stereo",)

    def __init__(self, calibration: Calibration, settings: LookSettings) -> None:
        super().__init__(calibration, settings)
        stereo = calibration.sensor("stereo", StereoCalibration)
        self.camera = _usable_camera(stereo)
        self.camera_from_body = stereo.body_from_sensor.inverse()
        # Without the other settings, so that estimators which differ only in those share features.
        self._feature_settings = FeatureSettings(
            **settings.model_dump(include=set(FeatureSettings.model_fields))
        )
        more = int(settings.second_look * settings.count(self.camera.width * self.camera.height))
        self._second_settings = self._feature_settings.model_copy(update={"features": more})
        self._looks_twice = settings.second_look > 1
        self._without_pose = Status.INITIALIZING

    @abstractmethod
    def locate(self, stamp: int, features: Features, again: SecondLook | None) -> Track | None: ...

    def figures(self) -> dict[str, float]:
        """Diagnostics beside the counts of points."""
        return {}

    def revisit(self, track: Track) -> Revisit | None:
        return None

    def update(self, measurement: Measurement) -> Estimate | None:
        if not isinstance(measurement, StereoFrame):
            return None
        stamp, features = measurement.stamp, self._features(measurement)
        again = partial(measurement.shared, extract_features, self._second_settings)
        track = self.locate(stamp, features, again if self._looks_twice else None)
        if track is None:
            nothing = {"near points": 0, "far points": 0} | self.figures()
            return Estimate(stamp, None, status=self._without_pose, diagnostics=nothing)
        self._without_pose = Status.LOST
        is_near = self.camera.is_near(track.features.pixels[track.matches.features])
        diagnostics = {"near points": int(is_near.sum()), "far points": int((~is_near).sum())}
        is_first = track.camera_from_map is self.camera_from_body
        map_from_camera = track.camera_from_map.inverse()
        map_from_body = Pose.identity() if is_first else map_from_camera @ self.camera_from_body
        figures = diagnostics | self.figures()
        return Estimate(stamp, map_from_body, diagnostics=figures, revisit=self.revisit(track))

    def _features(self, frame: StereoFrame) -> Features:
        expected = (self.camera.height, self.camera.width)
        for side, image in (("left", frame.left), ("right", frame.right)):
            if image.shape != expected or image.dtype != np.uint8:
                raise InputError(
                    f"the {side} image is {image.dtype} of shape {image.shape}, "
                    f"but the calibration is for uint8 of shape {expected}"
                )
        return frame.shared(extract_features, self._feature_settings)


def _usable_camera(stereo: StereoCalibration) -> StereoCamera:
    camera = StereoCamera.from_calibration(stereo)
    if min(camera.width, camera.height) < MIN_IMAGE_SIDE:
        raise InputError(
            f"images of {camera.width}x{camera.height} are too small for features: "
            f"each side needs {MIN_IMAGE_SIDE} pixels"
        )
    if not (np.isfinite(camera).all() and min(camera.fx, camera.fy, camera.baseline) > 0.0):
        raise InputError(f"focal lengths and baseline must be finite and positive: {camera}")
    return camera
