"""What goes wrong on a drive, and where or when."""

from abc import ABC, abstractmethod
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from trailbed.core.arrays import Floats, Mask
from trailbed.core.quantities import Angle
from trailbed.core.settings import SettingError, Settings, StreamName, Unit
from trailbed.sim.conditions import CloudCover, Conditions, TimeOfDay, Visibility
from trailbed.sim.marks import Mark, MarkSetting
from trailbed.worlds.surfaces import Surface

Component = Annotated[float, Field(ge=-1e5, le=1e5)]
Triple = tuple[Component, Component, Component]
Wheel = Literal["rear-left", "rear-right", "front-left", "front-right"]
WHEELS: tuple[Wheel, ...] = get_args(Wheel)
"""In the running gear's order."""


class Event(Settings):
    type: str

    @property
    def is_random(self) -> bool:
        """Whether what it does to a recording depends on the seed."""
        return False

    def marks(self) -> dict[str, Mark]:
        """Those that are given, by the key that a file has for each."""
        fields = type(self).model_fields.items()
        values = {field.alias or name: getattr(self, name) for name, field in fields}
        return {key: value for key, value in values.items() if isinstance(value, Mark)}


class LastingEvent(Event):
    """Holds for a time, or whenever the vehicle is on a stretch of the route."""

    start: MarkSetting | None = Field(
        None,
        alias="from",
        description="Where or when it begins, in m or s. By default at the start.",
    )
    end: MarkSetting | None = Field(
        None, alias="to", description="Where or when it ends, in m or s. By default at the end."
    )
    ramp: MarkSetting | None = Field(
        None,
        description="Distance or time over which it sets in after `from`, and fades before `to`.",
    )

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.ramp is not None and self.ramp.unit != self.unit:
            raise SettingError('needs the same unit as "from" and "to"', "ramp")
        if self.start is not None and self.end is not None:
            if self.start.unit != self.end.unit:
                raise SettingError(f'needs the same unit as "from: {self.start}"', "to")
            if self.end.value <= self.start.value:
                raise SettingError(f'must come after "from: {self.start}"', "to")
        return self

    @property
    def unit(self) -> Literal["m", "s"]:
        """That of its marks. Without any, it covers the whole route."""
        mark = self.start or self.end or self.ramp
        return "m" if mark is None else mark.unit

    def has_begun(self, times: Floats, stations: Floats) -> Mask:
        if self.start is None:
            return np.ones(np.shape(times), dtype=bool)
        return self.start.is_reached(times, stations)

    def has_ended(self, times: Floats, stations: Floats) -> Mask:
        if self.end is None:
            return np.zeros(np.shape(times), dtype=bool)
        return self.end.is_reached(times, stations)

    def holds(self, times: Floats, stations: Floats) -> Mask:
        """Whether it holds at each of these times, with the vehicle at these stations."""
        return self.has_begun(times, stations) & ~self.has_ended(times, stations)

    def strength(self, times: Floats, stations: Floats) -> Floats:
        """0 where it does not hold, 1 where it holds fully, and in between on its ramps."""
        strength = self.holds(times, stations).astype(np.float64)
        if self.ramp is None or self.ramp.value == 0.0:
            return strength
        along = stations if self.unit == "m" else times
        inside = along - (0.0 if self.start is None else self.start.value)
        if self.end is not None:
            inside = np.minimum(inside, self.end.value - along)
        return strength * np.clip(inside / self.ramp.value, 0.0, 1.0)


class Slip(LastingEvent):
    """The ground's grip changes. Placed by distance, the new surface is also there to be seen."""

    type: Literal["slip"] = "slip"
    surface: Surface = Surface.MUD
    friction: float | None = Field(
        None, gt=0.0, le=2.0, description="Friction coefficient, in place of the surface's own."
    )
    overrun: float | None = Field(
        None,
        ge=-1.0,
        le=10.0,
        description="Share by which a recording's wheels turn too fast, in place of the surface's.",
    )


class Deflation(LastingEvent):
    """A tyre loses air, so it rolls on a smaller radius and drags."""

    type: Literal["deflation"] = "deflation"
    wheel: Wheel = "rear-left"
    radius_loss: float = Field(
        0.08, gt=0.0, le=0.3, description="Share of the tyre's radius that is lost."
    )


class WeatherEvent(LastingEvent, ABC):
    @abstractmethod
    def applied_to(self, conditions: Conditions, strength: float) -> Conditions: ...


class Lighting(WeatherEvent):
    """The light changes. On a ramp the sun moves, the shorter way round the clock."""

    type: Literal["lighting"] = "lighting"
    time_of_day: Annotated[TimeOfDay | None, Unit("h")] = Field(
        None, description="Local solar time."
    )
    clouds: CloudCover | None = Field(None, description="Share of the sky that clouds cover.")
    headlights: bool | None = None
    light: float | None = Field(
        None, gt=0.0, le=1.0, description="Share of a recording's light that is left."
    )

    @property
    def is_random(self) -> bool:
        return True

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if {self.time_of_day, self.clouds, self.headlights, self.light} == {None}:
            raise SettingError(
                'changes nothing. Give "time_of_day", "clouds" or "headlights", '
                'or for a recording "light".'
            )
        return self

    def applied_to(self, conditions: Conditions, strength: float) -> Conditions:
        changes: dict[str, float | bool] = {}
        if self.time_of_day is not None:
            hours = (conditions.time_of_day - self.time_of_day + 12.0) % 24.0 - 12.0
            changes["time_of_day"] = (self.time_of_day + (1.0 - strength) * hours) % 24.0
        if self.clouds is not None:
            changes["clouds"] = self.clouds + (1.0 - strength) * (conditions.clouds - self.clouds)
        if self.headlights is not None:
            changes["headlights"] = self.headlights
        return conditions.model_copy(update=changes)


class Fog(WeatherEvent):
    """Fog or dust shortens the view."""

    type: Literal["fog"] = "fog"
    visibility: Annotated[Visibility, Unit("m")] = Field(30.0, description="Visibility.")

    def applied_to(self, conditions: Conditions, strength: float) -> Conditions:
        # It is the extinction that builds up evenly, and that of overlapping fogs adds.
        extinction = 1.0 / conditions.visibility + strength / self.visibility
        return conditions.model_copy(update={"visibility": 1.0 / extinction})


class SensorEvent(LastingEvent):
    """Befalls one sensor, which goes by the name of its stream."""

    sensor: StreamName = Field(description="Name of the sensor's stream.")


class Dropout(SensorEvent):
    """A sensor's messages are lost."""

    type: Literal["dropout"] = "dropout"
    share: float = Field(
        1.0, gt=0.0, le=1.0, description="Share of the messages that are lost, drawn at random."
    )

    @property
    def is_random(self) -> bool:
        return self.share < 1.0 or (self.ramp is not None and self.ramp.value > 0.0)


class Delay(SensorEvent):
    """A sensor's messages arrive late, with their stamps unchanged."""

    type: Literal["delay"] = "delay"
    delay: Annotated[float, Unit("s")] = Field(0.4, ge=0.0, le=60.0, description="Added latency.")
    jitter: Annotated[float, Unit("s")] = Field(
        0.0, ge=0.0, le=60.0, description="Most latency that is added at random."
    )

    @property
    def is_random(self) -> bool:
        return self.jitter > 0.0


class CameraEvent(SensorEvent):
    sensor: StreamName = "stereo"
    side: Literal["left", "right", "both"] = Field(
        "both", description="Which camera of a stereo pair."
    )

    def befalls(self, side: str) -> bool:
        return self.side in (side, "both")


class LensDirt(CameraEvent):
    """Blots cover a part of a camera's image."""

    type: Literal["lens-dirt"] = "lens-dirt"
    cover: float = Field(0.3, gt=0.0, le=1.0, description="Share of the image that is covered.")

    @property
    def is_random(self) -> bool:
        return True


class Blur(CameraEvent):
    """A camera loses its focus, or its lens mists over."""

    type: Literal["blur"] = "blur"
    deviation: Annotated[float, Unit("px")] = Field(
        3.0, ge=0.0, le=100.0, description="Sigma of the point spread function, in the final image."
    )

    @property
    def is_random(self) -> bool:
        return True


class ExposureJump(CameraEvent):
    """A camera's images are too bright or too dark, as when its exposure control fails."""

    type: Literal["exposure"] = "exposure"
    stops: Annotated[float, Unit("stops")] = Field(
        2.0, ge=-16.0, le=16.0, description="Change of the exposure. Each stop doubles the gain."
    )


class CameraBump(CameraEvent):
    """A camera is knocked askew, and its calibration does not know."""

    type: Literal["camera-bump"] = "camera-bump"
    rotation: Annotated[tuple[Angle, Angle, Angle], Unit("rad")] = Field(
        (0.0, 0.035, 0.0), description="Roll, pitch and yaw."
    )


class GpsEvent(SensorEvent):
    sensor: Literal["gps", "rtk"] = "gps"


class GpsOffset(GpsEvent):
    """The fixes are shifted, and the receiver reports nothing amiss."""

    type: Literal["gps-offset"] = "gps-offset"
    offset: Annotated[Triple, Unit("m")] = Field(
        (10.0, 0.0, 0.0), description="Offset east, north and up."
    )


class GpsMultipath(GpsEvent):
    """Reflected signals throw the fixes from one wrong place to another."""

    type: Literal["gps-multipath"] = "gps-multipath"
    deviation: Annotated[float, Unit("m")] = Field(
        8.0, gt=0.0, le=1000.0, description="Sigma of a jump."
    )

    @property
    def is_random(self) -> bool:
        return True


class ImuBias(SensorEvent):
    """The IMU's biases step."""

    type: Literal["imu-bias"] = "imu-bias"
    sensor: Literal["imu"] = "imu"
    gyro: Annotated[Triple, Unit("rad/s")] = Field(
        (0.0, 0.0, 0.0), description="Step of the gyro bias, along the IMU's axes."
    )
    accelerometer: Annotated[Triple, Unit("m/s^2")] = Field(
        (0.0, 0.0, 0.0), description="Step of the accelerometer bias, along the IMU's axes."
    )

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not any(self.gyro + self.accelerometer):
            raise SettingError('changes nothing. Give "gyro" or "accelerometer", as [x, y, z].')
        return self


class Kidnap(Event):
    """The vehicle is suddenly elsewhere on the route, and its IMU and wheels felt nothing."""

    type: Literal["kidnap"] = "kidnap"
    at: MarkSetting = Field(description="A time or a distance, with its unit.")
    to: Annotated[MarkSetting, Unit("m")] = Field(description="Where it is put, along the route.")
    covered: Annotated[float, Unit("s")] = Field(
        0.0,
        ge=0.0,
        le=600.0,
        description="Time, centred on the jump, in which cameras see nothing.",
    )

    @model_validator(mode="after")
    def _goes_to_a_place(self) -> Self:
        if self.to.unit != "m":
            raise SettingError(f'wrong unit: this is a place, such as "{self.to.value:g} m"', "to")
        return self


_OF_THE_DRIVE = (Slip, Deflation, Kidnap, Lighting, Fog)
_OF_A_CAMERA = (LensDirt, CameraBump, Blur, ExposureJump)
_OF_A_SENSOR = (Dropout, Delay, *_OF_A_CAMERA, GpsOffset, GpsMultipath, ImuBias)
EVENT_TYPES: dict[str, type[Event]] = {
    kind.model_fields["type"].default: kind for kind in _OF_THE_DRIVE + _OF_A_SENSOR
}
