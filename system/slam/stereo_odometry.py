"""The estimator `stereo-odometry`, and its base, which turns stereo pairs into body poses."""

from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from trailbed.core.calibration import Calibration, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, Measurement, Revisit, Status, StereoFrame
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator
from trailbed.system.slam.localization_mode import Localization
from trailbed.system.slam.tracking import TrackedFrame
from trailbed.system.slam.visual_odometry import VisualOdometry, VisualOdometrySettings
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.orb import ORB_PATCH, FeatureSettings, extract_features


class StereoOdometrySettings(VisualOdometrySettings, FeatureSettings):
    """Configures `stereo-odometry`."""

    preset_folder = Path(__file__).parent / "presets"

    second_look: int = Field(
        8, ge=1, le=20, description="Factor on the features when tracking is retried (chosen)."
    )


class StereoEstimator(Estimator):
    """Extracts each pair's features, and reports the body's pose from its `engine`."""

    needs: ClassVar[tuple[str, ...]] = ("stereo",)
    engine: VisualOdometry | Localization

    def __init__(self, calibration: Calibration, settings: StereoOdometrySettings) -> None:
        super().__init__(calibration, settings)
        stereo = calibration.sensor("stereo", StereoCalibration)
        self.camera = camera = StereoCamera.from_calibration(stereo)
        if min(camera.width, camera.height) < ORB_PATCH:
            raise InputError(
                f"images of {camera.width}x{camera.height} are too small for features: "
                f"each side needs {ORB_PATCH} pixels"
            )
        if not (np.isfinite(camera).all() and min(camera.fx, camera.fy, camera.baseline) > 0.0):
            raise InputError(f"focal lengths and baseline must be finite and positive: {camera}")
        self.camera_from_body = stereo.body_from_sensor.inverse()
        # Without the other settings, so that estimators which differ only in those share features.
        keys = set(FeatureSettings.model_fields)
        self._extraction = FeatureSettings(**settings.model_dump(include=keys))
        more = int(settings.second_look * settings.count(camera.width * camera.height))
        self._redetection = self._extraction.model_copy(update={"features": more})
        self._status_without_pose = Status.INITIALIZING

    def update(self, measurement: Measurement) -> Estimate | None:
        if not isinstance(measurement, StereoFrame):
            return None
        self._check_images(measurement)
        stamp, features = measurement.stamp, measurement.shared(extract_features, self._extraction)
        redetect = partial(measurement.shared, extract_features, self._redetection)
        is_retried = self.settings.second_look > 1
        frame = self.engine.step(stamp, features, redetect if is_retried else None)
        if frame is None:
            figures = {"near points": 0, "far points": 0} | self._diagnostics()
            return Estimate(stamp, None, status=self._status_without_pose, diagnostics=figures)
        self._status_without_pose = Status.LOST
        is_near = self.camera.is_near(frame.features.pixels[frame.matches.features])
        counts = {"near points": int(is_near.sum()), "far points": int((~is_near).sum())}
        # The first pose is exactly the identity, which the product would miss by rounding.
        is_first = frame.camera_from_map is self.camera_from_body
        map_from_camera = frame.camera_from_map.inverse()
        map_from_body = Pose.identity() if is_first else map_from_camera @ self.camera_from_body
        figures = counts | self._diagnostics()
        return Estimate(stamp, map_from_body, diagnostics=figures, revisit=self._revisit(frame))

    def _diagnostics(self) -> dict[str, float]:
        return {}

    def _revisit(self, frame: TrackedFrame) -> Revisit | None:
        return None

    def _check_images(self, frame: StereoFrame) -> None:
        expected = (self.camera.height, self.camera.width)
        for side, image in (("left", frame.left), ("right", frame.right)):
            if image.shape != expected or image.dtype != np.uint8:
                raise InputError(
                    f"the {side} image is {image.dtype} of shape {image.shape}, "
                    f"but the calibration is for uint8 of shape {expected}"
                )


class StereoOdometry(StereoEstimator):
    """Visual odometry from a stereo pair.

    Its frame is the body's at the first pair that has enough stereo features.
    """

    settings_type = StereoOdometrySettings

    def __init__(self, calibration: Calibration, settings: StereoOdometrySettings) -> None:
        super().__init__(calibration, settings)
        self.engine = VisualOdometry(self.camera, settings, self.camera_from_body)
