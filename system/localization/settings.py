"""What the settings of several localizers and their teachers share."""

from typing import Annotated, Literal

from pydantic import Field

from trailbed.core.settings import SettingError, Settings, Unit
from trailbed.system.views import Side


class TeachPoseSettings(Settings):
    teach_poses: Literal["rtk", "gps"] | None = Field(
        None,
        description="Source of the teach poses. By default RTK, or without it GPS, IMU and wheels.",
    )
    gps_window: Annotated[float, Unit("m")] = Field(
        100.0,
        ge=10.0,
        le=10_000.0,
        description="Distance each way over which the odometry is aligned to the GPS (chosen).",
    )


class TeachViewSettings(TeachPoseSettings):
    teach_side: Side = Field(Side.LEFT, description="Which image of a stereo pair is taught.")


class RepeatSettings(Settings):
    side: Side = Field(Side.LEFT, description="Which image of a stereo pair is localized.")


def require_found_before_lost(found_confidence: float, lost_confidence: float) -> None:
    if lost_confidence > found_confidence:
        problem = f'must not be above "found_confidence", which is {found_confidence:g}'
        raise SettingError(problem, "lost_confidence")
