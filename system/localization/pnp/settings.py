"""What a scenario may set for `keyframe-pnp`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from trailbed.core.settings import StreamName
from trailbed.system.localization.pnp.keypoints import KeypointSettings
from trailbed.system.localization.pnp.map_file import FORMAT
from trailbed.system.localization.pnp.matching import Rejection
from trailbed.system.localization.settings import RepeatSettings, TeachViewSettings
from trailbed.system.localizer import LocalizerSettings


class KeyframeMapSettings(KeypointSettings, TeachViewSettings):
    camera: StreamName | None = Field(None, description="by default the first")
    keyframe_matches: int = Field(
        200, ge=10, le=20_000, description="count, below which a frame is a keyframe (chosen)"
    )
    spacing: float | None = Field(
        None, ge=0.3, le=100.0, description="m, between keyframes, in place of that rule"
    )
    rejection: Rejection = Field(Rejection.EIGHT_POINT, description="of false matches")
    triangulation: Literal["frames", "keyframes"] = Field(
        "frames", description="from every frame that follows a keyframe, or the next keyframe alone"
    )
    points: int = Field(600, ge=20, le=20_000, description="count, kept per keyframe (chosen)")


class KeyframePnpSettings(LocalizerSettings, RepeatSettings, KeyframeMapSettings):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    prior: StreamName | None = Field(
        None, description='"gps" or an estimator. By default GPS, or without it topometric.'
    )
    guided_search: bool = Field(
        True, description="whether the last pose guides the search for matches"
    )
    filtered: bool = Field(True, description="whether the positions pass a Kalman filter")
    min_inliers: int = Field(15, ge=6, le=10_000, description="count, for a pose (chosen)")
