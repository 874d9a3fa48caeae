"""Which columns of a table hold each quantity, and in what unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.logs.units import UNITS, tidy_unit
from trailbed.core.formats.rig_sources import Column, TabularSource
from trailbed.core.formats.text_logs.log_table import Heading

_NAMES: dict[str, list[str]] = {
    "time": [r"t|ts|(.*stamp)?sec(ond)?s?|utc|.*time(stamp)?|.*stamp|millis|micros|sampletimefine"],
    "gyro": [rf"(w|g|.*gyr(o|oscope)?|omega|.*ang(ular)?vel(ocity)?|wrss){a}" for a in "xyz"],
    "accelerometer": [rf"(a|.*acc(el|eleration|elerometer)?|arss){a}" for a in "xyz"],
    "attitude": ["roll", "pitch", "yaw"],
    "quaternion": [rf"(q|quat|quaternion|.*orientation){axis}" for axis in "xyzw"],
    "orientation_variance": [".*orientationcovariance0"],
    "status": [".*statusstatus"],
    "variances": [f".*positioncovariance{entry}" for entry in "048"],
    "speed": [r"v|vx|vel|velocity|(wheel|vehicle|odom|forward)?speed|.*linearx"],
    "yaw_rate": [r"yawrate|turnrate|omega|.*angularz"],
    "steering_angle": [r"steer(ing)?(angle)?"],
    "latitude": [r"(.*gps|gnss|field)?lat(itude)?"],
    "longitude": [r"(.*gps|gnss|field)?(lon|lng|long|longitude)"],
    "altitude": [r"(.*gps|gnss|field)?(alt|altitude|height|ele|elevation)"],
    "horizontal_error": [r"hacc|eph|horizontal(error|accuracy)"],
    "vertical_error": [r"vacc|epv|vertical(error|accuracy)"],
}
"""For each of a quantity's columns: what it may be called, in small letters and digits alone."""
_NEEDED = ("time", "gyro", "accelerometer", "speed", "latitude", "longitude")
_CLOCK_UNITS = {"millis": "ms", "micros": "us", "sampletimefine": "100us"}
"""Of Arduino's counters, and of Xsens's."""
_NANOSECONDS = r".*n(ano)?secs?"
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[\[(](.*)[\])]\W*")


class Found(NamedTuple):
    columns: list[int]
    unit: str | None


def find_columns(table: Heading, source: TabularSource, key: str) -> dict[str, Found]:
    """By quantity. `key` is the source's in the rig."""
    found = {}
    for quantity in source.quantities:
        if quantity in source.columns:
            columns = [_named(table, each) for each in source.columns[quantity]]
        else:
            columns = _recognised(table, quantity, key)
        if columns:
            unit = source.units.get(quantity) or _unit(table, quantity, columns[0], key)
            found[quantity] = Found(columns, unit)
        elif quantity in _NEEDED:
            shown = (
                f"Its header has {', '.join(table.header)[:300]}"
                if table.header
                else "It has no header"
            )
            raise InputError(
                f"no column is known to hold the {quantity}. {shown}. {_advice(key, quantity)}",
                table.path,
            )
    return found


def _named(table: Heading, column: Column) -> int:
    if isinstance(column, int):
        if not 1 <= column <= table.width:
            raise InputError(f"has columns 1 to {table.width}, and no {column}", table.path)
        return column - 1
    for names in (table.header, [_UNIT_IN_BRACKETS.sub(r"\1", name) for name in table.header]):
        if (wanted := column.strip().lower().lstrip("#% ")) in names:
            return names.index(wanted)
    raise InputError(unknown("column", column, table.header), table.path)


def _recognised(table: Heading, quantity: str, key: str) -> list[int]:
    names, columns = [_name_and_unit(name, quantity)[0] for name in table.header], []
    fractions = []
    if quantity == "time":
        fractions = (
            _matching(table.header, _NANOSECONDS)
            if len(_matching(table.header, ".*secs?")) > 1
            else []
        )
        fractions = fractions or _matching(table.header, "n(ano)?secs?")
    for pattern in _NAMES[quantity]:
        fitting = [each for each in _matching(names, pattern) if each not in fractions]
        # Beside the time of receipt, a message's own stamp is the one that counts.
        fitting = [each for each in fitting if "stamp" in names[each]] or fitting
        if len(fitting) > 1:
            listed = " and ".join(f'"{table.header[each]}"' for each in fitting[:3])
            raise InputError(
                f"{listed} could each hold the {quantity}. {_advice(key, quantity)}", table.path
            )
        columns += fitting
    if quantity == "time" and columns:
        return columns + fractions[:1]
    return columns if len(columns) == len(_NAMES[quantity]) else []


def _matching(names: Sequence[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]


def _unit(table: Heading, quantity: str, column: int, key: str) -> str | None:
    if not table.header or quantity not in UNITS:
        return None
    unit = _name_and_unit(table.header[column], quantity)[1]
    if unit in ("", "-", "utc"):
        return None
    if unit not in UNITS[quantity]:
        choice = f"{key}: {{units: {{{quantity}: ...}}}}, with one of {', '.join(UNITS[quantity])}"
        raise InputError(
            f'the unit of "{table.header[column]}" is not known. A rig can state {choice}.',
            table.path,
        )
    return unit


def _name_and_unit(header: str, quantity: str) -> tuple[str, str]:
    """The unit stands in brackets, or ends the name as in "speed_km_h"."""
    name, unit = header, ""
    if bracketed := _UNIT_IN_BRACKETS.fullmatch(header):
        name, unit = bracketed[1], tidy_unit(bracketed[2])
    else:
        for cut in (found.start() for found in re.finditer("[_ ]", header)):
            ending = tidy_unit(re.sub("_(per_)?", "/", header[cut + 1 :]))
            ending = "m/s" if (quantity, ending) == ("speed", "ms") else ending
            if ending in UNITS.get(quantity, ()):
                name, unit = header[:cut], ending
                break
    name = re.sub("[^a-z0-9]", "", name)
    return name, unit or (_CLOCK_UNITS.get(name, "") if quantity == "time" else "")


def _advice(key: str, quantity: str) -> str:
    count = len(_NAMES[quantity])
    example = "NAME" if count == 1 else f"[{', '.join(['NAME'] * count)}]"
    setting = f"{key}: {{columns: {{{quantity}: {example}}}}}"
    return f'A rig file settles it with "{setting}", by names or by numbers from 1.'
