"""A log's times as stamps: dates, times of day, or numbers in whichever unit makes sense."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.formats.logs.units import UNITS
from trailbed.core.formats.text_logs.log_table import Columns
from trailbed.core.time import NANOSECONDS

DAY = 86_400 * NANOSECONDS
_EPOCH, _LATEST = datetime(1970, 1, 1, tzinfo=UTC), 4.6e18
_THIS_CENTURY = (0.95e18, 4.1e18)
"""ns since 1970"""
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:.*")
_SPAN = 950.0
"""The slowest plausible rate is so many times below the fastest. So only one unit can fit."""


def unit_of(columns: Columns, fastest: float) -> str | None:
    """Of the first column of text, if it holds numbers. `fastest` is a plausible rate, in Hz."""
    if ":" in columns.texts[0][0]:
        return None
    times = np.array([float(_decimal(columns, 0, row)) for row in range(len(columns.texts[0]))])
    steps = np.diff(np.unique(times))
    usual, step = float(np.median(times)), float(np.median(steps)) if len(steps) else None
    for is_dated in (True, False):
        for unit in ("s", "ms", "us", "ns"):
            size = UNITS["time"][unit]
            rate = fastest if step is None else NANOSECONDS / (step * size)
            slowest = 0.01 if is_dated else fastest / _SPAN
            is_plausible = slowest <= rate <= (2.0 * fastest if is_dated else fastest)
            if is_plausible and (
                not is_dated or _THIS_CENTURY[0] < usual * size < _THIS_CENTURY[1]
            ):
                return unit
    problem = f"the times are {step:g} apart, which does not show their unit. Name it in the "
    raise columns.error(0, problem + 'header, as in "time [ms]", or with "units: {time: ms}".')


def stamps_of(columns: Columns, unit: str | None, nanoseconds: bool = False) -> Stamps:
    """Of the first column of text. With `nanoseconds`, the second is added."""
    rows = range(len(columns.texts[0]))
    if unit is None or ":" in columns.texts[0][0]:
        stamps = np.array([_dated(columns, row) for row in rows], np.int64)
        return past_midnight(stamps) if _TIME_OF_DAY.fullmatch(columns.texts[0][0]) else stamps
    stamps, size = np.empty(len(rows), np.int64), int(UNITS["time"][unit])
    for row in rows:
        stamp = _decimal(columns, 0, row) * size + (_decimal(columns, 1, row) if nanoseconds else 0)
        if abs(stamp) > _LATEST:
            raise columns.error(
                row, f"the time {columns.texts[0][row][:40]} is too large for {unit}"
            )
        stamps[row] = round(stamp)
    return stamps


def past_midnight(times_of_day: Stamps) -> Stamps:
    """Counted on from the first day."""
    return times_of_day + DAY * np.cumsum(np.diff(times_of_day, prepend=times_of_day[0]) < -DAY / 2)


def _decimal(columns: Columns, column: int, row: int) -> Decimal:
    text = columns.texts[column][row]
    try:
        number = Decimal(text.replace(",", "."))
        if number.is_finite() and abs(number.adjusted()) < 100:
            return number
    except InvalidOperation:
        pass
    raise columns.error(row, f'the time "{text[:40]}" is not a number')


def _dated(columns: Columns, row: int) -> int:
    """Without a zone it is UTC."""
    text = columns.texts[0][row].upper().removesuffix("UTC").strip()
    # With dots the day comes first everywhere. With slashes it does not, so those are refused.
    text = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", text)
    try:
        dated = f"1970-01-01 {text.zfill(8)}" if _TIME_OF_DAY.fullmatch(text) else text
        moment = datetime.fromisoformat(re.sub(r" (\d):", r" 0\1:", dated.replace("/", "-")))
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        if abs(stamp := since // timedelta(microseconds=1) * 1000) < _LATEST:
            return stamp
    except (ValueError, OverflowError):
        pass
    raise columns.error(row, f'expected a time like "2024-05-31 13:02:25.96", not "{text[:40]}"')
