"""What a scenario may set for `keyframe-pnp`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from trailbed.core.settings import StreamName, Unit
from trailbed.system.localization.pnp.keypoints import KeypointSettings
from trailbed.system.localization.pnp.map_file import FORMAT
from trailbed.system.localization.pnp.matching import Rejection
from trailbed.system.localization.settings import RepeatSettings, TeachViewSettings
from trailbed.system.localizer import LocalizerSettings


class KeyframeMapSettings(KeypointSettings, TeachViewSettings):
    camera: StreamName | None = Field(
        None, description="The camera's stream. By default the first."
    )
    keyframe_matches: Annotated[int, Unit("count")] = Field(
        200,
        ge=10,
        le=20_000,
        description="Matches below which a frame becomes a keyframe (chosen).",
    )
    spacing: Annotated[float | None, Unit("m")] = Field(
        None, ge=0.3, le=100.0, description="Distance between keyframes, in place of that rule."
    )
    rejection: Rejection = Field(
        Rejection.EIGHT_POINT, description="How false matches are rejected."
    )
    triangulation: Literal["frames", "keyframes"] = Field(
        "frames",
        description="Whether points come from every frame that follows a keyframe, or from the "
        "next keyframe alone.",
    )
    points: Annotated[int, Unit("count")] = Field(
        600, ge=20, le=20_000, description="Points kept per keyframe (chosen)."
    )


class KeyframePnpSettings(LocalizerSettings, RepeatSettings, KeyframeMapSettings):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    prior: StreamName | None = Field(
        None,
        description='Source of the prior: "gps" or an estimator. By default GPS, or without it '
        "topometric.",
    )
    guided_search: bool = Field(
        True, description="Whether the last pose guides the search for matches."
    )
    filtered: bool = Field(True, description="Whether the positions pass a Kalman filter.")
    min_inliers: Annotated[int, Unit("count")] = Field(
        15, ge=6, le=10_000, description="Inliers that a pose needs (chosen)."
    )
