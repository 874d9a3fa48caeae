"""Angles and lengths in a setting's list, which may carry a unit: `[90 deg, 0, 0]`."""

import math
import re
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

_ANGLE = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(°|deg|degrees?|rad|radians?)", re.IGNORECASE)


def _parse_angle(given: Any, to_degrees: bool) -> Any:
    written = _ANGLE.fullmatch(given.strip()) if isinstance(given, str) else None
    if written is None:
        return given
    if written[2].lower().startswith("rad"):
        return math.degrees(float(written[1])) if to_degrees else float(written[1])
    return float(written[1]) if to_degrees else math.radians(float(written[1]))


def _check_within_one_turn(angle: float) -> float:
    if abs(angle) > math.tau:
        raise ValueError(f'{angle:g} rad is more than a turn. For degrees, write "{angle:g} deg".')
    return angle


def _strip_metres(given: Any) -> Any:
    return re.sub(r"(?<=[\d.])\s*[mM]$", "", given) if isinstance(given, str) else given


# Bounds go before these, or the JSON Schema loses them.
IN_METRES = BeforeValidator(_strip_metres)
IN_DEGREES = BeforeValidator(partial(_parse_angle, to_degrees=True))

Angle = Annotated[
    float,
    BeforeValidator(partial(_parse_angle, to_degrees=False)),
    AfterValidator(_check_within_one_turn),
]  # rad
Elevation = Annotated[float, Field(ge=-90.0, le=90.0), IN_DEGREES]  # deg
