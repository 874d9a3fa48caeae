"""NMEA 0183: GGA and RMC for fixes, GST for their errors, and RMC and ZDA for dates."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.errors import InputError
from trailbed.core.formats.logs import rows as layout
from trailbed.core.formats.rig_sources import GpsSource
from trailbed.core.formats.text import read_bytes
from trailbed.core.formats.text_logs.log_table import MAX_BYTES
from trailbed.core.formats.text_logs.stamps import DAY, past_midnight
from trailbed.core.formats.text_logs.tables import fix_rows
from trailbed.core.time import NANOSECONDS

_SENTENCE = re.compile(
    rb"\$([A-Z]{2}(GGA|RMC|GST|ZDA),[^$*\r\n]{0,200})(?:\*(\w{0,2}))?", re.IGNORECASE
)
_SNIFFED_BYTES = 20_000
_QUALITIES = {
    "1": (layout.AUTONOMOUS, None),
    "2": (layout.AUGMENTED, 0.8),
    "3": (layout.AUTONOMOUS, None),
    "4": (layout.RTK_FIXED, 0.02),
    "5": (layout.RTK_FLOAT, 0.3),
    "9": (layout.AUGMENTED, 0.8),
}
"""By GGA's digit: the status, and the deviation in metres at an HDOP of 1. Chosen as typical.
The other digits are for no fix, or for one that was reckoned, typed in or simulated."""


@dataclass
class _Epoch:
    time_of_day: int
    day: int | None = None
    """Since 1970."""
    geodetic: tuple[float, float, float] | None = None
    status: int = layout.NO_FIX
    typical_error: float = math.nan
    deviations: tuple[float, float, float] | None = None


def is_nmea(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _SENTENCE.search(file.read(_SNIFFED_BYTES).replace(b"\0", b"")) is not None
    except OSError:
        return False


def read_nmea(path: Path, source: GpsSource, notes: list[str]) -> tuple[Stamps, Floats]:
    epochs, count, damaged = list[_Epoch](), 0, 0
    for kind, fields in _sentences(path):
        count += 1
        try:
            if fields is None:
                raise ValueError
            if fields[1]:
                moment = _time_of_day(fields[1])
                if not epochs or epochs[-1].time_of_day != moment:
                    epochs.append(_Epoch(moment))
                _take(epochs[-1], kind, fields, source)
        except (ValueError, IndexError, OverflowError):
            damaged += 1
    if damaged:
        notes.append(
            f"{damaged:,} of {count:,} sentences in {path.name} are damaged, and are skipped."
        )
    fixes = [index for index, epoch in enumerate(epochs) if epoch.geodetic is not None]
    if not fixes:
        problem = f"holds no GGA or RMC sentence with a fix, and {damaged:,} that are damaged"
        raise InputError(problem, path)
    kept = [epochs[index] for index in fixes]
    factors = 1.0, 1.0, source.height_factor
    deviations = [each.deviations or np.multiply(factors, each.typical_error) for each in kept]
    geodetic, statuses = np.array([each.geodetic for each in kept]), [each.status for each in kept]
    rows = fix_rows(geodetic, np.array(deviations), np.array(statuses))
    return _stamps(epochs, path, notes)[fixes], rows


def _sentences(path: Path) -> Iterator[tuple[str, list[str] | None]]:
    """Each one's kind, and its fields unless it is damaged. All else is passed over."""
    # Without its zeros, UTF-16 is ASCII. A receiver's binary messages may be mixed in too.
    found = list(_SENTENCE.finditer(read_bytes(path, MAX_BYTES).replace(b"\0", b"")))
    has_checksums = 2 * sum(each[3] is not None for each in found) > len(found)
    for body, kind, checksum in (each.groups() for each in found):
        sums = {f"{reduce(xor, each):02X}".encode() for each in (body, body.upper())}
        is_whole = (checksum or b"").upper() in sums or not has_checksums
        yield kind.decode().upper(), body.decode("latin-1").upper().split(",") if is_whole else None


def _take(epoch: _Epoch, kind: str, fields: list[str], source: GpsSource) -> None:
    if kind == "GGA":
        epoch.status, error = _QUALITIES.get(fields[6], (layout.NO_FIX, None))
        epoch.typical_error = (error or source.horizontal_error) * _positive(fields[8], 1.0)
        if fields[2]:
            # Its altitude is above the geoid, and ours is above the ellipsoid.
            altitude = float(fields[9] or "nan") + float(fields[11] or 0.0)
            epoch.geodetic = *_position(fields[2:6]), altitude
    elif kind == "RMC":
        if written := fields[9]:
            year = (int(written[4:]) - 80) % 100 + 1980
            epoch.day = _day(year, int(written[2:4]), int(written[:2]))
        if (
            epoch.geodetic is None
            and fields[2] == "A"
            and fields[12:13] not in (["E"], ["M"], ["S"])
        ):
            epoch.geodetic, epoch.status = (*_position(fields[3:7]), math.nan), layout.AUTONOMOUS
    elif kind == "ZDA" and fields[2]:
        epoch.day = _day(int(fields[4]), int(fields[3]), int(fields[2]))
    elif kind == "GST" and fields[6]:
        north, east, up = (_positive(each, math.nan) for each in fields[6:9])
        epoch.deviations = east, north, up


def _stamps(epochs: list[_Epoch], path: Path, notes: list[str]) -> Stamps:
    """An epoch without a date has that of the last one with, or else of the first."""
    running = past_midnight(np.array([epoch.time_of_day for epoch in epochs], np.int64))
    starts = {
        index: epoch.day * DAY + epoch.time_of_day - int(running[index])
        for index, epoch in enumerate(epochs)
        if epoch.day is not None and epoch.status != layout.NO_FIX
    }
    if not starts:
        notes.append(f"{path.name} has no date, so its times count from midnight, UTC.")
        return running
    latest = np.searchsorted(list(starts), np.arange(len(epochs)), side="right") - 1
    return running + np.array(list(starts.values()), np.int64)[latest.clip(0)]


def _time_of_day(written: str) -> int:
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-6]\d(\.\d*)?", written):
        raise ValueError
    minutes = 60 * int(written[:2]) + int(written[2:4])
    return round((60 * minutes + Decimal(written[4:])) * NANOSECONDS)


def _day(year: int, month: int, day: int) -> int:
    if not 1980 <= year < 2100:
        raise ValueError
    return (date(year, month, day) - date(1970, 1, 1)).days


def _position(fields: list[str]) -> tuple[float, float]:
    """Of degrees and minutes run together, each followed by its hemisphere."""
    angles = []
    for written, side, sides in zip(
        fields[::2], fields[1::2], (["S", "N"], ["W", "E"]), strict=True
    ):
        degrees, minutes = divmod(float(written), 100.0)
        if not minutes < 60.0:
            raise ValueError
        angles.append((2 * sides.index(side) - 1) * (degrees + minutes / 60.0))
    return angles[0], angles[1]


def _positive(written: str, otherwise: float) -> float:
    return value if 0.0 < (value := float(written or "nan")) < 1e6 else otherwise
