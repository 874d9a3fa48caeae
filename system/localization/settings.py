"""What the settings of several localizers and their teachers share."""

from typing import Literal

from pydantic import Field

from trailbed.core.settings import SettingError, Settings
from trailbed.system.views import Side


class TeachPoseSettings(Settings):
    teach_poses: Literal["rtk", "gps"] | None = Field(
        None, description="by default RTK, or without it GPS, IMU and wheels"
    )
    gps_window: float = Field(
        100.0, ge=10.0, le=10_000.0, description="m each way, of odometry laid on the GPS (chosen)"
    )


class TeachViewSettings(TeachPoseSettings):
    teach_side: Side = Field(Side.LEFT, description="which image of a stereo pair is taught")


class RepeatSettings(Settings):
    side: Side = Field(Side.LEFT, description="which image of a stereo pair is localized")


def require_found_before_lost(found_confidence: float, lost_confidence: float) -> None:
    if lost_confidence > found_confidence:
        problem = f'must not be above "found_confidence", which is {found_confidence:g}'
        raise SettingError(problem, "lost_confidence")
