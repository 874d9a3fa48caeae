"""When an event is active: triggers by time or distance, ramps, and the base classes of events."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from trailbed.core.arrays import Floats, Mask
from trailbed.core.settings import SettingError, Settings

_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(.*)")


@dataclass(frozen=True)
class Trigger:
    """A time since the drive's start, or a station: metres along the route, over all laps."""

    value: float
    unit: Literal["m", "s"]

    def __str__(self) -> str:
        return f"{self.value!r}".removesuffix(".0") + f" {self.unit}"

    def is_reached(self, times: Floats, stations: Floats) -> Mask:
        return (stations if self.unit == "m" else times) >= self.value


def _parse_trigger(given: Any) -> Trigger:
    parts = _NUMBER_AND_UNIT.fullmatch(str(given).strip().lower())
    if parts is None:
        raise ValueError(f'expected a distance like "120 m" or a time like "40 s", not "{given}"')
    number, unit = parts.groups()
    if unit not in ("m", "s"):
        problem = f'wrong unit "{unit}" in "{given}"' if unit else f"{given} needs a unit"
        raise ValueError(f'{problem}. Use metres or seconds, as in "{number} m" or "{number} s".')
    if float(number) < 0.0:
        raise ValueError(f'"{given}" is before the start of the drive')
    return Trigger(float(number), "m" if unit == "m" else "s")


TriggerSetting = Annotated[Trigger, PlainValidator(_parse_trigger), PlainSerializer(str)]


class Event(Settings):
    """A fault or disturbance during a drive."""

    type: str

    @property
    def is_random(self) -> bool:
        """True if its effect on a recording depends on the seed."""
        return False

    def triggers(self) -> dict[str, Trigger]:
        """Return the triggers that are set, by their keys in a scenario file."""
        fields = type(self).model_fields.items()
        values = {field.alias or name: getattr(self, name) for name, field in fields}
        return {key: value for key, value in values.items() if isinstance(value, Trigger)}


class LastingEvent(Event):
    """An event that is active for a time, or whenever the vehicle is on a part of the route."""

    start: TriggerSetting | None = Field(
        None, alias="from", description="Distance or time of its start. By default the drive's."
    )
    end: TriggerSetting | None = Field(
        None, alias="to", description="Distance or time of its end. By default the drive's."
    )
    ramp: TriggerSetting | None = Field(
        None, description="Distance or time over which it rises after `from` and falls before `to`."
    )

    @model_validator(mode="after")
    def _check_triggers(self) -> Self:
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
        """The unit of its triggers. An event without any covers the whole route."""
        trigger = self.start or self.end or self.ramp
        return "m" if trigger is None else trigger.unit

    def is_active(self, times: Floats, stations: Floats, length: float = 0.0) -> Mask:
        """Tell where it is active for any part of a body that ends `length` behind `stations`."""
        start, end = self.start, self.end
        has_begun = start.is_reached(times, stations) if start else np.ones(np.shape(times), bool)
        if end is None:
            return has_begun
        return has_begun & ~end.is_reached(times, stations - length if length else stations)

    def strength(self, times: Floats, stations: Floats) -> Floats:
        """Return 0 where it is inactive, 1 where it is fully active, and between on its ramps."""
        strength = self.is_active(times, stations).astype(np.float64)
        if self.ramp is None or self.ramp.value == 0.0:
            return strength
        along = stations if self.unit == "m" else times
        inside = along - (0.0 if self.start is None else self.start.value)
        if self.end is not None:
            inside = np.minimum(inside, self.end.value - along)
        return strength * np.clip(inside / self.ramp.value, 0.0, 1.0)
