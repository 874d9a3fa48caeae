"""The rig file of a real log: each sensor's topic or file, its extrinsics and its units."""

from collections.abc import Collection, Mapping
from pathlib import Path, PurePath
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats import yaml_document
from trailbed.core.formats.units import UNITS, normalize_unit
from trailbed.core.formats.yaml_document import KeyPath, YamlDocument, tidy_key
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.imu_errors import ImuNoise
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.quantities import IN_DEGREES, IN_METRES, Angle, Elevation
from trailbed.core.settings import SettingError, Settings, Unit, by_stream_name, merged, validated

FORMAT = 1
RIG_FILE = "rig.yaml"  # always read from a recording's folder. A rig that is given overrides it.
SINGLE_SENSORS = ("imu", "wheels", "gps", "stereo", "camera", "lidar")
_SINGLE = (*SINGLE_SENSORS, "truth")
_GROUPS = ("imus", "odometers", "gps_receivers", "poses", "cameras", "lidars")

_Offset = Annotated[float, Field(ge=-100.0, le=100.0), IN_METRES]
_Azimuth = Annotated[float, Field(ge=-360.0, le=360.0), IN_DEGREES]
_Topic = Annotated[str, Field(min_length=1)]
_BY_NAME = BeforeValidator(lambda given: by_stream_name(given, _SINGLE))


class RigError(InputError):
    """The rig's value at `key_path` does not fit the log."""

    def __init__(self, problem: str, log: Path, keys: KeyPath) -> None:
        super().__init__(problem, log)
        self.key_path = keys


class LogSource(Settings):
    """A sensor in a log. What is null is taken from the log. A topic or a file may stand alone."""

    label: ClassVar[str]  # what messages call this kind of sensor
    level_from_sensor: ClassVar[Pose] = Pose.identity()  # at an orientation of zero

    topic: _Topic | None = Field(None, description="Topic in a bag. By default it is looked for.")
    position: Annotated[tuple[_Offset, _Offset, _Offset] | None, Unit("m")] = Field(
        None, description="Position forward, left and up from the body's origin."
    )
    orientation: Annotated[tuple[Angle, Angle, Angle] | None, Unit("rad")] = Field(
        None, description="Roll, pitch and yaw. A positive pitch looks down."
    )
    clock_offset: Annotated[float | None, Unit("s")] = Field(
        None, ge=-4e9, le=4e9, description="Time by which its stamps are ahead of the true time."
    )

    @property
    def where(self) -> str:
        """Name its file or its main topic."""
        return str(getattr(self, "file", None) or self.topic)

    @property
    def topics(self) -> list[str]:
        """List every topic that is read for it."""
        keys = ("topic", "steering", "info", "right", "right_info")
        return [topic for key in keys if (topic := getattr(self, key, None))]

    @property
    def body_from_sensor(self) -> Pose:
        zero = (0.0, 0.0, 0.0)
        body_from_level = Pose.from_rpy(self.position or zero, self.orientation or zero)
        return body_from_level @ self.level_from_sensor

    @model_validator(mode="before")
    @classmethod
    def _expand_short_form(cls, given: Any) -> Any:
        return cls.expand_short_form(given)

    @staticmethod
    def expand_short_form(given: Any) -> Any:
        """Expand a topic or a file name that stands alone into a mapping."""
        if isinstance(given, str) and PurePath(given).suffix:
            return {"file": given}
        return {"topic": given} if isinstance(given, str) and given.startswith("/") else given


class TabularSource(LogSource):
    """A sensor that a text file can hold too."""

    quantities: ClassVar[Mapping[str, int]] = {}  # with the number of columns that each takes

    file: str | None = Field(None, min_length=1, description="File in the recording's folder.")
    columns: dict[str, tuple[str | int, ...]] = Field(
        default_factory=dict,
        description="Columns by quantity, where the header does not show them.",
    )
    units: dict[str, str] = Field(
        default_factory=dict, description="Units by quantity, where the header does not show them."
    )

    def scale(self, quantity: str) -> float:
        """Return the factor from the log's unit to Trailbed's."""
        return UNITS[quantity][self.units[quantity]] if quantity in self.units else 1.0

    @field_validator("columns", mode="before")
    @classmethod
    def _check_column_counts(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given or {}
        columns = {}
        for spelling, written in given.items():
            quantity = _quantity(spelling, cls.quantities)
            columns[quantity] = listed = written if isinstance(written, list | tuple) else [written]
            count = cls.quantities[quantity]
            if len(listed) != count and (quantity, len(listed)) != ("time", 2):
                raise SettingError(f"takes {count} of the columns, not {len(listed)}", spelling)
        return columns

    @field_validator("units", mode="before")
    @classmethod
    def _check_units(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given or {}
        units = {}
        for spelling, written in given.items():
            quantity = _quantity(spelling, cls.quantities.keys() & UNITS.keys())
            units[quantity] = normalize_unit(str(written))
            if units[quantity] not in UNITS[quantity]:
                problem = f'unknown unit "{written}". Choose from {", ".join(UNITS[quantity])}.'
                raise SettingError(problem, spelling)
        return units


def _quantity(spelling: str, known: Collection[str]) -> str:
    if tidy_key(spelling) not in known:
        raise SettingError(unknown("quantity", spelling, known), spelling)
    return tidy_key(spelling)


class ImuSource(ImuNoise, TabularSource):
    """An IMU. Its default noise is that of `ImuCalibration`."""

    label = "an IMU"
    quantities: ClassVar = {
        "time": 1,
        "gyro": 3,
        "accelerometer": 3,
        "attitude": 3,
        "quaternion": 4,
        "orientation_variance": 1,
    }


class WheelSource(TabularSource):
    """Wheel odometry: a speed, and perhaps a yaw rate or a steering angle."""

    label = "wheel odometry"
    quantities = dict.fromkeys(("time", "speed", "yaw_rate", "steering_angle"), 1)

    wheelbase: Annotated[float | None, Unit("m")] = Field(
        None, gt=0.0, le=30.0, description="Wheelbase, for steering angles."
    )
    steering: _Topic | None = Field(
        None, description='Topic of a JointState with joints named "steer...".'
    )


class GpsSource(TabularSource):
    """A GNSS receiver. The sigmas are for fixes that state none, chosen for uncorrected ones."""

    label = "a GPS receiver"
    quantities = dict.fromkeys(
        ("time", "latitude", "longitude", "altitude", "horizontal_error", "vertical_error"), 1
    ) | {"variances": 3, "status": 1}

    horizontal_error: Annotated[float, Unit("m")] = Field(
        2.5, gt=0.0, le=1000.0, description="Horizontal sigma."
    )
    vertical_error: Annotated[float, Unit("m")] = Field(
        5.0, gt=0.0, le=1000.0, description="Vertical sigma."
    )

    @property
    def vertical_ratio(self) -> float:
        """Divide the vertical sigma by the horizontal, for fixes that state only the latter."""
        return self.vertical_error / self.horizontal_error


class PoseSource(TabularSource):
    """A stream of poses. Its extrinsics are those of the frame whose pose it gives."""

    label = "poses"


class CameraSource(LogSource):
    """A camera. Without an orientation it looks ahead."""

    label = "a camera"
    level_from_sensor = LEVEL_FROM_OPTICAL

    info: _Topic | None = Field(
        None, description="Topic of its CameraInfo. By default the one beside it."
    )
    rectified: bool | None = Field(
        None,
        description='Whether the images are rectified. By default, whether the topic says "rect".',
    )


class StereoSource(CameraSource):
    """A stereo pair. `topic`, `info` and the extrinsics are the left camera's."""

    label = "a stereo pair"

    right: _Topic | None = Field(None, description="Topic of the right camera.")
    right_info: _Topic | None = Field(None, description="Topic of the right camera's CameraInfo.")


class LidarSource(LogSource):
    """A lidar. Each point is assigned to the nearest of the directions that these keys give."""

    label = "a lidar"

    elevations: Annotated[tuple[Elevation, ...] | None, Unit("deg")] = Field(
        None, min_length=1, max_length=1024, description="Elevation of each beam."
    )
    azimuths: Annotated[tuple[_Azimuth, _Azimuth] | None, Unit("deg")] = Field(
        None, description="Azimuths of the first and the last step, anticlockwise from x."
    )
    steps: Annotated[int | None, Unit("count")] = Field(
        None, ge=1, le=8192, description="Steps in a sweep."
    )
    sweep_time: Annotated[float, Unit("s")] = Field(
        0.0,
        ge=0.0,
        le=10.0,
        description="Duration of a sweep, centred on the stamp. With 0, nothing is deskewed.",
    )
    max_range: Annotated[float, Unit("m")] = Field(
        200.0, gt=0.0, le=10_000.0, description="Maximum range."
    )


class RecordedRig(Settings):
    """The sensors of a real log. One with a key of its own is looked for unless it is null."""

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
    imus: Annotated[dict[str, ImuSource | None], _BY_NAME] = Field(default_factory=dict)
    odometers: Annotated[dict[str, WheelSource | None], _BY_NAME] = Field(default_factory=dict)
    gps_receivers: Annotated[dict[str, GpsSource | None], _BY_NAME] = Field(default_factory=dict)
    poses: Annotated[dict[str, PoseSource | None], _BY_NAME] = Field(default_factory=dict)
    stereo: StereoSource | None = StereoSource()
    camera: CameraSource | None = CameraSource()
    lidar: LidarSource | None = LidarSource()
    cameras: Annotated[dict[str, CameraSource | None], _BY_NAME] = Field(default_factory=dict)
    lidars: Annotated[dict[str, LidarSource | None], _BY_NAME] = Field(default_factory=dict)
    truth: PoseSource | None = None

    @property
    def sources(self) -> dict[KeyPath, LogSource]:
        """Map key paths to sources. The last key is the name of the stream."""
        found: dict[KeyPath, LogSource | None] = {}
        for key, given in self:
            if key in _SINGLE:
                found[key,] = given
            elif key in _GROUPS:
                found |= {(key, name): source for name, source in given.items()}
        return {keys: source for keys, source in found.items() if source is not None}

    def merged_over(self, base: "RecordedRig") -> Self:
        """Override `base` with this rig. A group that is given as null or empty is emptied."""
        own = self.model_dump(exclude_unset=True)
        emptied = {group: None for group in _GROUPS if own.get(group) == {}}
        return self.model_validate(merged(base.model_dump(exclude_unset=True), own | emptied))

    def with_sources(self, sources: Mapping[KeyPath, LogSource]) -> Self:
        """Return the same rig with these sources and no others."""
        update: dict[str, object] = {key: sources.get((key,)) for key in _SINGLE}
        for group in _GROUPS:
            found = {keys[-1]: source for keys, source in sources.items() if keys[0] == group}
            # A null stays, or the rig in the recording's folder would bring that sensor back.
            update[group] = dict.fromkeys(getattr(self, group)) | found
        return self.model_copy(update=update)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, given: Any) -> Any:
        """Check the version first, or a newer file's keys would be reported as unknown."""
        if problem := yaml_document.too_new(given, FORMAT):
            raise SettingError(problem, yaml_document.spelling_of(given, "format"))
        return given

    @model_validator(mode="after")
    def _check_unique_names(self) -> Self:
        taken = set[str | int]()
        for keys in self.sources:
            if (name := keys[-1]) in taken:
                raise SettingError(f'the name "{name}" is taken. Choose another.', *keys)
            taken.add(name)
        return self


def read_rig_document(path: Path) -> YamlDocument:
    return yaml_document.read_mapping(path, "rig", '"imu:" and "gps:"')


def read_rig(path: Path) -> RecordedRig:
    return validated(RecordedRig, read_rig_document(path))
