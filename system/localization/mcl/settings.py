"""What a scenario may set for `lidar-mcl`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from trailbed.core.settings import Seed, StreamName
from trailbed.system.localization.mcl.map_file import COARSEST, FINEST, FORMAT
from trailbed.system.localization.mcl.particles import ParticleSettings
from trailbed.system.localization.settings import TeachPoseSettings, require_found_before_lost
from trailbed.system.localizer import LocalizerSettings


class GridMapSettings(TeachPoseSettings):
    lidar: StreamName | None = Field(None, description="by default the first")
    resolution: float = Field(0.2, ge=FINEST, le=COARSEST, description="m, of a cell (Lyrio)")
    max_range: float = Field(
        35.0, ge=10.0, le=100.0, description="m, of the returns that are used (chosen)"
    )
    spacing: float = Field(1.0, ge=0.25, le=3.0, description="m, between places (chosen)")


class LidarMclSettings(LocalizerSettings, ParticleSettings, GridMapSettings):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    seed: Seed = Field(0, description="of the particles' random numbers")
    odometry: StreamName | None = Field(
        None, description="an estimator with a level frame. By default its own ekf-local."
    )
    hit_noise: float = Field(
        0.12, ge=0.05, le=0.5, description="m, deviation of a return from its obstacle (chosen)"
    )
    ground_tilt: bool = Field(True, description="whether the ground corrects roll and pitch")
    recovery: bool = Field(True, description="whether it searches the map again when it is lost")
    candidates: int = Field(
        8, ge=2, le=200, description="count, of the places that a search tests per scan (chosen)"
    )
    found_confidence: float = Field(
        0.22, gt=0.0, lt=1.0, description="from which a pose is believed (chosen)"
    )
    lost_confidence: float = Field(
        0.15, gt=0.0, lt=1.0, description="below which it is lost (chosen)"
    )
    max_offset: float = Field(
        5.0, ge=2.0, le=100.0, description="m from the taught route, where it is lost (chosen)"
    )

    @model_validator(mode="after")
    def _is_found_before_it_is_lost(self) -> Self:
        require_found_before_lost(self.found_confidence, self.lost_confidence)
        return self
