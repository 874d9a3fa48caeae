"""What a scenario may set for `lidar-mcl`."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from trailbed.core.settings import Seed, StreamName, Unit
from trailbed.system.localization.mcl.map_file import COARSEST, FINEST, FORMAT
from trailbed.system.localization.mcl.particles import ParticleSettings
from trailbed.system.localization.settings import TeachPoseSettings, require_found_before_lost
from trailbed.system.localizer import LocalizerSettings


class GridMapSettings(TeachPoseSettings):
    lidar: StreamName | None = Field(None, description="The lidar's stream. By default the first.")
    resolution: Annotated[float, Unit("m")] = Field(
        0.2, ge=FINEST, le=COARSEST, description="Cell size (Lyrio)."
    )
    max_range: Annotated[float, Unit("m")] = Field(
        35.0, ge=10.0, le=100.0, description="Maximum range of the returns that are used (chosen)."
    )
    spacing: Annotated[float, Unit("m")] = Field(
        1.0, ge=0.25, le=3.0, description="Distance between places (chosen)."
    )


class LidarMclSettings(LocalizerSettings, ParticleSettings, GridMapSettings):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    seed: Seed = Field(0, description="Seed of the particles' random numbers.")
    odometry: StreamName | None = Field(
        None, description="An estimator with a level frame. By default its own ekf-local."
    )
    hit_noise: Annotated[float, Unit("m")] = Field(
        0.12, ge=0.05, le=0.5, description="Sigma of a return about its obstacle (chosen)."
    )
    ground_tilt: bool = Field(True, description="Whether the ground corrects roll and pitch.")
    recovery: bool = Field(
        True, description="Whether it runs global localization again when it is lost."
    )
    candidates: Annotated[int, Unit("count")] = Field(
        8, ge=2, le=200, description="Places that global localization tests per scan (chosen)."
    )
    found_confidence: float = Field(
        0.22, gt=0.0, lt=1.0, description="Confidence at which it starts to track (chosen)."
    )
    lost_confidence: float = Field(
        0.15, gt=0.0, lt=1.0, description="Confidence below which it is lost (chosen)."
    )
    max_offset: Annotated[float, Unit("m")] = Field(
        5.0,
        ge=2.0,
        le=100.0,
        description="Distance from the taught route at which it is lost (chosen).",
    )

    @model_validator(mode="after")
    def _is_found_before_it_is_lost(self) -> Self:
        require_found_before_lost(self.found_confidence, self.lost_confidence)
        return self
