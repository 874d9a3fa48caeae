"""What a scenario may set for `topometric`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trailbed.core.settings import SettingError, StreamChoice, StreamName, Unit
from trailbed.system.localization.settings import (
    RepeatSettings,
    TeachViewSettings,
    require_found_before_lost,
)
from trailbed.system.localization.topometric.appearance import Descriptor
from trailbed.system.localization.topometric.likelihood import LikelihoodSettings
from trailbed.system.localization.topometric.map_file import FORMAT
from trailbed.system.localization.topometric.motion import MotionSettings
from trailbed.system.localizer import LocalizerSettings


class TopometricMapSettings(TeachViewSettings):
    cameras: StreamChoice = Field("auto", description="A list of cameras, or null. By default all.")
    lidars: StreamChoice = Field("auto", description="A list of lidars, or null. By default all.")
    descriptor: Descriptor = Field(Descriptor.EDGES, description="The whole-image descriptor.")
    spacing: Annotated[float | None, Unit("m")] = Field(
        None, ge=0.01, le=100.0, description="Distance between places. By default 1 (Badino)."
    )

    @property
    def camera_streams(self) -> tuple[str, ...]:
        return () if isinstance(self.cameras, str) else self.cameras

    @property
    def lidar_streams(self) -> tuple[str, ...]:
        return () if isinstance(self.lidars, str) else self.lidars


class TopometricSettings(
    LocalizerSettings, LikelihoodSettings, MotionSettings, RepeatSettings, TopometricMapSettings
):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    use_wheels: bool | None = Field(
        None, description="Whether the wheels give its speed. By default they do if there are any."
    )
    gps: StreamName | None = Field(
        None, description="A stream whose first fix says where along the route to look."
    )
    range_features: Literal["profile", "statistics"] = Field(
        "profile",
        description="Whether a scan is described by nearness per sector, or by its ranges' mean "
        "and sigma.",
    )
    mode: Literal["global", "tracking"] = Field(
        "global", description="Whether it looks everywhere, or tracks its place from `start` on."
    )
    start: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, description="Initial distance along the taught route, when tracking."
    )
    search_radius: Annotated[float, Unit("m")] = Field(
        80.0, ge=10.0, description="Search radius round its estimate, when tracking (Badino)."
    )
    filters: Literal["joint", "product"] = Field(
        "joint", description="One filter, or the product of a left and a right one."
    )
    between_places: bool = Field(True, description="Whether a position may lie between two places.")
    kidnap_chance: float = Field(
        1e-12, ge=0.0, le=0.5, description="Probability per cycle of being anywhere else (chosen)."
    )
    found_confidence: float = Field(
        0.9, ge=0.0, le=1.0, description="Probability at which it starts to track (chosen)."
    )
    lost_confidence: float = Field(
        0.5, ge=0.0, le=1.0, description="Probability below which it is lost (chosen)."
    )

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        if self.descriptor == Descriptor.U_SURF and self.mode == "global":
            raise SettingError(
                "u-surf is too slow to look everywhere. Add `mode: tracking`.", "descriptor"
            )
        require_found_before_lost(self.found_confidence, self.lost_confidence)
        return self
