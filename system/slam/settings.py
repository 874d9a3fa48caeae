"""What a scenario may set for `stereo-slam`."""

from enum import StrEnum

from pydantic import Field

from trailbed.system.localizer import LocalizerSettings
from trailbed.system.slam.localization import LocalizationSettings
from trailbed.system.slam.map_file import FORMAT
from trailbed.system.slam.odometry import StereoOdometrySettings
from trailbed.system.slam.visual_slam import VisualSlamSettings


class Mode(StrEnum):
    SLAM = "slam"
    LOCALIZATION = "localization"


class StereoSlamSettings(
    LocalizerSettings, LocalizationSettings, VisualSlamSettings, StereoOdometrySettings
):
    map_format = FORMAT

    mode: Mode = Field(
        Mode.SLAM, description="whether it adds to its map, or only finds itself in it"
    )
