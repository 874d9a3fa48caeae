"""What a scenario may set for `vibgl` and `vibpt`."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from trailbed.core.settings import Seed, Settings, StreamName, Unit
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
    spacing: Annotated[float | None, Unit("m")] = Field(
        None,
        ge=0.01,
        le=100.0,
        description="Distance between places. By default 1, or that of a folder's images.",
    )


class PlaceMapSettings(NeuralMapSettings, TeachViewSettings):
    camera: StreamName | None = Field(
        None, description="The camera's stream. By default the first."
    )
    colour: bool = Field(False, description="Whether a colour pixel counts as blue, green and red.")


class LandmarkMapSettings(NeuralMapSettings):
    landmarks: Annotated[int, Unit("count")] = Field(
        8, ge=0, le=100, description="Landmarks per place (measured)."
    )
    colour_camera: StreamName | None = Field(
        None, description="A camera that looks the same way, and lends the saliency its colours."
    )


class VotingSettings(Settings):
    glances: Annotated[int, Unit("count")] = Field(
        5, ge=1, le=15, description="Sideways shifts of the image that are tried (measured)."
    )
    zoom: bool = Field(True, description="Whether a sparse map is also tried at two zooms.")
    pooling: bool = Field(
        True, description="Whether a vote also counts for the neighbouring places."
    )
    min_confidence: Annotated[float, Unit("share")] = Field(
        0.4, ge=0.0, le=1.0, description="Lead that the winning place must have (measured)."
    )
    seed: Seed = Field(0, description="Seed of the draws that break ties.")


class VibglSettings(LocalizerSettings, RepeatSettings, VotingSettings, PlaceMapSettings):
    preset_folder = _PRESETS / "vibgl"
    map_format = FORMAT


class VibptSettings(LocalizerSettings, VotingSettings, LandmarkMapSettings):
    preset_folder = _PRESETS / "vibpt"
    map_format = FORMAT

    odometry: StreamName = Field(
        "stereo-odometry", description="The estimator whose motion predicts."
    )
    sideslip: bool = Field(True, description="Whether the odometry's sideways motion counts.")
    guided_search: bool = Field(
        True, description="Whether the filter, and not the vote, says where to look for landmarks."
    )
    agreeing_votes: Annotated[int, Unit("count")] = Field(
        5,
        ge=1,
        le=1000,
        description="Agreeing votes that it takes to initialize or to relocalize (chosen).",
    )
    recovery: bool = Field(True, description="Whether it can be lost, and relocalize.")
