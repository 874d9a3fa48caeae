"""What a scenario may set for `vibgl` and `vibpt`."""

from pathlib import Path

from pydantic import Field

from trailbed.core.settings import Seed, Settings, StreamName
from trailbed.system.localization.settings import (
    RepeatSettings,
    TeachPoseSettings,
    TeachViewSettings,
)
from trailbed.system.localization.vibml.map_file import FORMAT
from trailbed.system.localization.vibml.place_network import NetworkSettings
from trailbed.system.localizer import LocalizerSettings

_PRESETS = Path(__file__).parent / "presets"


class NeuralMapSettings(NetworkSettings, TeachPoseSettings):
    spacing: float | None = Field(
        None,
        ge=0.01,
        le=100.0,
        description="m, between places. By default 1, or a folder's images.",
    )


class PlaceMapSettings(NeuralMapSettings, TeachViewSettings):
    camera: StreamName | None = Field(None, description="by default the first")
    colour: bool = Field(False, description="whether a colour pixel counts as blue, green, red")


class LandmarkMapSettings(NeuralMapSettings):
    landmarks: int = Field(8, ge=0, le=100, description="count, per place (measured)")
    colour_camera: StreamName | None = Field(
        None, description="one that looks the same way, and lends the saliency its colours"
    )


class VotingSettings(Settings):
    glances: int = Field(
        5, ge=1, le=15, description="count, of sideways shifts of the image (measured)"
    )
    zoom: bool = Field(True, description="whether a sparse map is also tried at two zooms")
    pooling: bool = Field(True, description="whether a vote also counts for the next places")
    min_confidence: float = Field(
        0.4, ge=0.0, le=1.0, description="share, by which the winner must lead (measured)"
    )
    seed: Seed = Field(0, description="of the draws that break ties")


class VibglSettings(LocalizerSettings, RepeatSettings, VotingSettings, PlaceMapSettings):
    preset_folder = _PRESETS / "vibgl"
    map_format = FORMAT


class VibptSettings(LocalizerSettings, VotingSettings, LandmarkMapSettings):
    preset_folder = _PRESETS / "vibpt"
    map_format = FORMAT

    odometry: StreamName = Field("stereo-odometry", description="the estimator that predicts")
    sideslip: bool = Field(True, description="whether the odometry's sideways motion counts")
    guided_search: bool = Field(
        True, description="whether the filter, not the vote, says where to look for landmarks"
    )
    agreeing_votes: int = Field(
        5, ge=1, le=1000, description="count, that it takes to start or to move (chosen)"
    )
    recovery: bool = Field(True, description="whether it can be lost, and start again")
