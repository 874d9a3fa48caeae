"""What the rig of a real log says of each sensor: where its data is, and where it sits."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, ClassVar

from pydantic import Field, field_validator, model_validator

from trailbed.core.errors import unknown
from trailbed.core.formats.logs.units import UNITS, tidy_unit
from trailbed.core.formats.yaml_document import tidy_key
from trailbed.core.imu_noise import ImuNoise
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.quantities import IN_DEGREES, IN_METRES, Angle, Elevation
from trailbed.core.settings import SettingError, Settings, Unit

_Offset = Annotated[float, Field(ge=-100.0, le=100.0), IN_METRES]
_Azimuth = Annotated[float, Field(ge=-360.0, le=360.0), IN_DEGREES]
_Topic = Annotated[str, Field(min_length=1)]
Column = str | int
"""Its name in the header, or its number from 1."""


class Source(Settings):
    """What is left as null is taken from the log. A topic or a file's name may stand alone."""

    label: ClassVar[str]
    """What messages call its kind."""
    mount_from_sensor: ClassVar[Pose] = Pose.identity()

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
        return str(self.topic)

    @property
    def topics(self) -> list[str]:
        """All that are read for it."""
        return list(filter(None, [self.topic]))

    @property
    def body_from_sensor(self) -> Pose:
        zero = (0.0, 0.0, 0.0)
        mount = Pose.from_rpy(self.position or zero, self.orientation or zero)
        return mount @ self.mount_from_sensor

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: Any) -> Any:
        return cls.spelt_out(given)

    @staticmethod
    def spelt_out(given: Any) -> Any:
        if isinstance(given, str) and PurePath(given).suffix:
            return {"file": given}
        return {"topic": given} if isinstance(given, str) and given.startswith("/") else given


class TabularSource(Source):
    """One that a text file can hold too."""

    quantities: ClassVar[Mapping[str, int]] = {}
    """With how many columns each takes."""

    file: str | None = Field(None, min_length=1, description="File in the recording's folder.")
    columns: dict[str, tuple[Column, ...]] = Field(
        default_factory=dict,
        description="Columns by quantity, where the header does not show them.",
    )
    units: dict[str, str] = Field(
        default_factory=dict, description="Units by quantity, where the header does not show them."
    )

    @property
    def where(self) -> str:
        return str(self.file or self.topic)

    def factor(self, quantity: str) -> float:
        """To our unit."""
        return UNITS[quantity][self.units[quantity]] if quantity in self.units else 1.0

    @field_validator("columns", mode="before")
    @classmethod
    def _as_many_as_it_takes(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given or {}
        columns = {}
        for spelling, written in given.items():
            quantity = cls._quantity(spelling, cls.quantities)
            columns[quantity] = listed = written if isinstance(written, list | tuple) else [written]
            count = cls.quantities[quantity]
            if len(listed) != count and (quantity, len(listed)) != ("time", 2):
                raise SettingError(f"takes {count} of the columns, not {len(listed)}", spelling)
        return columns

    @field_validator("units", mode="before")
    @classmethod
    def _known_units(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given or {}
        units = {}
        for spelling, written in given.items():
            quantity = cls._quantity(spelling, cls.quantities.keys() & UNITS.keys())
            units[quantity] = tidy_unit(str(written))
            if units[quantity] not in UNITS[quantity]:
                problem = f'unknown unit "{written}". Choose from {", ".join(UNITS[quantity])}.'
                raise SettingError(problem, spelling)
        return units

    @staticmethod
    def _quantity(spelling: str, known: Any) -> str:
        if tidy_key(spelling) not in known:
            raise SettingError(unknown("quantity", spelling, known), spelling)
        return tidy_key(spelling)


class ImuSource(ImuNoise, TabularSource):
    """The defaults are those of `ImuCalibration`."""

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
    label = "wheel odometry"
    quantities = dict.fromkeys(("time", "speed", "yaw_rate", "steering_angle"), 1)

    wheelbase: Annotated[float | None, Unit("m")] = Field(
        None, gt=0.0, le=30.0, description="Wheelbase, for steering angles."
    )
    steering: _Topic | None = Field(
        None, description='Topic of a JointState with joints named "steer...".'
    )

    @property
    def topics(self) -> list[str]:
        return list(filter(None, [self.topic, self.steering]))


class GpsSource(TabularSource):
    """The errors are for fixes that state none. Chosen, for a receiver without corrections."""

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
    def height_factor(self) -> float:
        """The vertical error over the horizontal, for fixes that state only the second."""
        return self.vertical_error / self.horizontal_error


class PoseSource(TabularSource):
    """The mount is that of the part whose pose it gives."""

    label = "poses"


class CameraSource(Source):
    """Without an orientation it looks ahead."""

    label = "a camera"
    mount_from_sensor = LEVEL_FROM_OPTICAL

    info: _Topic | None = Field(
        None, description="Topic of its CameraInfo. By default the one beside it."
    )
    rectified: bool | None = Field(
        None,
        description='Whether the images are rectified. By default, whether the topic says "rect".',
    )

    @property
    def topics(self) -> list[str]:
        return list(filter(None, [self.topic, self.info]))


class StereoSource(CameraSource):
    """`topic`, `info` and the mount are the left camera's."""

    label = "a stereo pair"

    right: _Topic | None = Field(None, description="Topic of the right camera.")
    right_info: _Topic | None = Field(None, description="Topic of the right camera's CameraInfo.")

    @property
    def topics(self) -> list[str]:
        return list(filter(None, [self.topic, self.info, self.right, self.right_info]))


class LidarSource(Source):
    """Each point goes to the nearest of the directions that these give."""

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
