"""The rig of a real log: where its sensors are found, and where they sit on the body."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from trailbed.core.errors import InputError
from trailbed.core.formats.rig_sources import (
    CameraSource,
    GpsSource,
    ImuSource,
    LidarSource,
    PoseSource,
    Source,
    StereoSource,
    WheelSource,
)
from trailbed.core.formats.yaml_document import (
    Place,
    YamlDocument,
    read_mapping,
    spelling_of,
    too_new,
)
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.settings import SettingError, Settings, by_stream_name, merged, validated

FORMAT = 1

RIG_FILE = "rig.yaml"
"""In a recording's folder, it is always read. A rig that is given changes it."""

SINGLE_SENSORS = ("imu", "wheels", "gps", "stereo", "camera", "lidar")
_SINGLE = (*SINGLE_SENSORS, "truth")
_GROUPS = ("imus", "odometers", "gps_receivers", "poses", "cameras", "lidars")


class RigError(InputError):
    """The rig's value at `place` does not fit the log."""

    def __init__(self, problem: str, log: Path, place: Place) -> None:
        super().__init__(problem, log)
        self.place = place


_NAMED = BeforeValidator(lambda given: by_stream_name(given, _SINGLE))


class RecordedRig(Settings):
    """A sensor with a key of its own is looked for unless it is null."""

    format: int = Field(FORMAT, ge=1, description="Version of the rig format.")
    body_frame: str = Field(
        "base_link", min_length=1, description="Name of the body frame in the log."
    )
    origin: GeodeticOrigin | None = Field(
        None, description="Geodetic origin of the world frame. By default the first fix."
    )
    imu: ImuSource | None = ImuSource()
    wheels: WheelSource | None = WheelSource()
    gps: GpsSource | None = GpsSource()
    imus: Annotated[dict[str, ImuSource | None], _NAMED] = Field(default_factory=dict)
    odometers: Annotated[dict[str, WheelSource | None], _NAMED] = Field(default_factory=dict)
    gps_receivers: Annotated[dict[str, GpsSource | None], _NAMED] = Field(default_factory=dict)
    poses: Annotated[dict[str, PoseSource | None], _NAMED] = Field(default_factory=dict)
    stereo: StereoSource | None = StereoSource()
    camera: CameraSource | None = CameraSource()
    lidar: LidarSource | None = LidarSource()
    cameras: Annotated[dict[str, CameraSource | None], _NAMED] = Field(default_factory=dict)
    lidars: Annotated[dict[str, LidarSource | None], _NAMED] = Field(default_factory=dict)
    truth: PoseSource | None = None

    @property
    def sources(self) -> dict[Place, Source]:
        """By their place in the file, whose last part is the name of the stream."""
        found: dict[Place, Source | None] = {}
        for key, given in self:
            if key in _SINGLE:
                found[key,] = given
            elif key in _GROUPS:
                found |= {(key, name): source for name, source in given.items()}
        return {place: source for place, source in found.items() if source is not None}

    def laid_over(self, other: "RecordedRig") -> Self:
        """A group that this one gives as null or empty is emptied."""
        own = self.model_dump(exclude_unset=True)
        emptied = {group: None for group in _GROUPS if own.get(group) == {}}
        return self.model_validate(merged(other.model_dump(exclude_unset=True), own | emptied))

    def with_sources(self, sources: Mapping[Place, Source]) -> Self:
        """The same rig with these sources and no others."""
        single = {key: sources.get((key,)) for key in _SINGLE}
        # A null stays, or the rig in the recording's folder would bring that sensor back.
        groups = {
            group: dict.fromkeys(getattr(self, group))
            | {place[-1]: source for place, source in sources.items() if place[0] == group}
            for group in _GROUPS
        }
        return self.model_copy(update=single | groups)

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, given: Any) -> Any:
        """Before anything else, because a newer file's keys would be blamed first."""
        if problem := too_new(given, FORMAT):
            raise SettingError(problem, spelling_of(given, "format"))
        return given

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        taken = set[str | int]()
        for place in self.sources:
            if (name := place[-1]) in taken:
                raise SettingError(f'the name "{name}" is taken. Choose another.', *place)
            taken.add(name)
        return self


def read_rig_document(path: Path) -> YamlDocument:
    return read_mapping(path, "rig", '"imu:" and "gps:"')


def read_rig(path: Path) -> RecordedRig:
    return validated(RecordedRig, read_rig_document(path))
