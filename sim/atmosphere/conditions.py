"""The light and the weather of a drive."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from trailbed.core.settings import Unit
from trailbed.worlds.seasons import Visit


def _parse_time_of_day(given: Any) -> float:
    if isinstance(given, int | float) and not isinstance(given, bool) and 0 <= given < 24:
        return float(given)
    parts = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", str(given).strip())
    if parts is None:
        raise ValueError(f'expected a time from "00:00" to "23:59", not "{given}"')
    hours, minutes, seconds = (int(part or 0) for part in parts.groups())
    return hours + minutes / 60 + seconds / 3600


def _format_time_of_day(hours: float) -> str | float:
    text = "{:02d}:{:02d}".format(*divmod(min(round(hours * 60), 24 * 60 - 1), 60))
    return text if _parse_time_of_day(text) == hours else hours


# Local solar time in hours, so the sun is highest at 12. It is written as "19:30" or as 19.5.
TimeOfDay = Annotated[
    float, BeforeValidator(_parse_time_of_day), PlainSerializer(_format_time_of_day)
]
CloudCover = Annotated[float, Field(ge=0.0, le=1.0)]
# The meteorological optical range: the distance that leaves 5 % of a contrast.
Visibility = Annotated[float, Field(ge=1.0, le=300_000.0)]


class Conditions(Visit):
    """The time of day, the weather and the headlights, beside the state of the world."""

    time_of_day: Annotated[TimeOfDay, Unit("h")] = Field(14.0, description="Local solar time.")
    clouds: CloudCover = Field(0.2, description="Share of the sky that clouds cover.")
    visibility: Annotated[Visibility, Unit("m")] = Field(
        25_000.0, description="Visibility through haze or fog."
    )
    wind: Annotated[float, Unit("m/s")] = Field(
        2.0, ge=0.0, le=30.0, description="Wind speed, which moves the leaves."
    )
    headlights: bool = False
