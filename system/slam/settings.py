"""What a scenario may set for `stereo-slam`."""

from enum import StrEnum

from pydantic import Field

from trailbed.system.localizer import LocalizerSettings
from trailbed.system.slam.localization import LocalizationSettings
from trailbed.system.slam.map_file import FORMAT
from trailbed.system.slam.stereo_odometry import StereoOdometrySettings
from trailbed.system.slam.visual_slam import VisualSlamSettings


class Mode(StrEnum):
    SLAM = "slam"
    LOCALIZATION = "localization"


class SlamMapSettings(VisualSlamSettings, StereoOdometrySettings):
    """Those on which a taught map depends."""


class StereoSlamSettings(LocalizerSettings, LocalizationSettings, SlamMapSettings):
    map_format = FORMAT

    mode: Mode = Field(
        Mode.SLAM, description="Whether it adds to its map, or only localizes in it."
    )
