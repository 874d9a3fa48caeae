"""`stereo-odometry`: tracking against a sliding window of keyframes, without loop closure."""

from pathlib import Path

from trailbed.core.calibration import Calibration
from trailbed.system.slam.features import Features, SecondLook
from trailbed.system.slam.stereo_estimator import LookSettings, StereoEstimator
from trailbed.system.slam.tracking import Track
from trailbed.system.slam.visual_odometry import VisualOdometry, VisualOdometrySettings


class StereoOdometrySettings(VisualOdometrySettings, LookSettings):
    preset_folder = Path(__file__).parent / "presets"


class StereoOdometry(StereoEstimator):
    """Visual odometry from a stereo pair.

    Its frame is the body's at the first pair that shows enough depth.
    """

    settings_type = StereoOdometrySettings

    def __init__(self, calibration: Calibration, settings: StereoOdometrySettings) -> None:
        super().__init__(calibration, settings)
        self._odometry = VisualOdometry(self.camera, settings, self.camera_from_body)
        self.map = self._odometry.map

    def locate(self, stamp: int, features: Features, again: SecondLook | None) -> Track | None:
        return self._odometry.step(stamp, features, again)
