"""A sensor's CSV file, as stamps and the rows that `logs.streams` takes."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.formats.file_versions import Version, versions_of
from trailbed.core.formats.logs import rows as layout
from trailbed.core.formats.rig_sources import GpsSource, ImuSource, TabularSource, WheelSource
from trailbed.core.formats.text_logs.columns import find_columns
from trailbed.core.formats.text_logs.log_table import Heading, LogTable
from trailbed.core.formats.text_logs.stamps import stamps_of, unit_of
from trailbed.core.recording import first_of_many_repeats
from trailbed.core.time import NANOSECONDS

_FASTEST = {ImuSource: 2500.0, WheelSource: 1050.0, GpsSource: 105.0}
"""Hz, that is plausible."""


class SensorTables:
    """Of one recording. Sensors that share a column of times share its unit."""

    def __init__(self, notes: list[str]) -> None:
        self._notes, self._time_units = notes, dict[tuple[Path, int], str | None]()

    def read(
        self, path: Path, source: TabularSource, key: str
    ) -> tuple[Stamps, Floats, TabularSource]:
        """Also gives the source with the units that the file shows."""
        # What is parsed is kept until it changes, as a run checks a log before it plays it.
        (file,) = versions_of([path])
        found = find_columns(_heading(file), source, key)
        time = found.pop("time")
        clock = path, time.columns[0]
        stated = "s" if len(time.columns) == 2 else time.unit or self._time_units.get(clock)
        wanted = tuple(each for one in found.values() for each in one.columns)
        read = _parsed(file, tuple(time.columns), wanted, stated, _FASTEST[type(source)])
        self._time_units[clock] = read.time_unit
        self._notes += read.notes

        units = {quantity: one.unit for quantity, one in found.items() if one.unit}
        ends = np.cumsum([len(one.columns) for one in found.values()])
        values = dict(zip(found, np.hsplit(read.numbers, ends[:-1]), strict=True))
        if "attitude" in values and "attitude" not in units and _is_in_degrees(values):
            units["attitude"] = "deg"
        source = source.model_copy(update={"units": source.units | units})
        return read.stamps, _ROWS[type(source)](values, source), source


class _Parsed(NamedTuple):
    stamps: Stamps
    numbers: Floats
    time_unit: str | None
    notes: list[str]


@lru_cache(maxsize=8)
def _heading(file: Version) -> Heading:
    return LogTable(file.path).heading


@lru_cache(maxsize=8)
def _parsed(
    file: Version,
    time: tuple[int, ...],
    wanted: tuple[int, ...],
    stated: str | None,
    fastest: float,
) -> _Parsed:
    table, name, notes = LogTable(file.path), file.path.name, []
    read = table.read(time, wanted)
    unit = stated or unit_of(read, fastest)
    stamps = read_only(stamps_of(read, unit, nanoseconds=len(time) == 2))
    if (row := first_of_many_repeats(stamps)) is not None:
        raise read.error(
            row,
            'most times repeat. Were they rounded when it was saved? "columns: {time: ...}" in a '
            "rig file names another column, or two for seconds and nanoseconds.",
        )
    is_plain = unit == "ns" or (unit == "s" and (stamps % NANOSECONDS).any())
    if unit and not stated and not is_plain:
        notes.append(f'The times in {name} are taken to be in {unit}. "units" can state another.')
    if table.is_cut_short:
        notes.append(f"The last row of {name} is cut short, and is left out.")
    if backward := int(np.sum(np.diff(stamps) < 0)):
        notes.append(f"The time in {name} goes back {backward:,} times. Its rows were sorted.")
    return _Parsed(stamps, read_only(read.numbers), unit, notes)


def _is_in_degrees(values: Mapping[str, Floats]) -> bool:
    """Angles beyond a turn are, and so are those that only then tilt as the accelerometers do."""
    both = np.hstack([values["attitude"], values["accelerometer"]])
    angles, forces = np.hsplit(both[(np.abs(both) < 1e6).all(axis=1)], 2)
    if (np.abs(angles) > 6.3).any() or not len(angles):
        return bool(len(angles))
    ups = (
        Rotation.from_euler("xyz", angles, degrees=each).as_matrix()[:, 2] for each in (False, True)
    )
    as_radians, as_degrees = (np.vecdot(each, forces).sum() for each in ups)
    return bool(as_degrees - as_radians > 0.01 * abs(as_degrees))


def _imu_rows(values: Mapping[str, Floats], source: TabularSource) -> Floats:
    rows = np.zeros((len(values["gyro"]), layout.IMU_WIDTH))
    rows[:, layout.GYRO], rows[:, layout.ACCELEROMETER] = values["gyro"], values["accelerometer"]
    rows[:, [layout.ORIENTATION_VARIANCE]] = values.get("orientation_variance", 0.0)
    if "quaternion" in values:
        rows[:, layout.ORIENTATION] = values["quaternion"]
    elif "attitude" in values:
        angles = values["attitude"] * source.factor("attitude")
        if (known := (np.abs(angles) < 1e3).all(axis=1)).any():
            rows[known, layout.ORIENTATION] = Rotation.from_euler("xyz", angles[known]).as_quat()
    return rows


def _wheel_rows(values: Mapping[str, Floats], source: TabularSource) -> Floats:
    speeds = values["speed"]
    yaw_rates, angles = (
        values.get(each, speeds * np.nan) for each in ("yaw_rate", "steering_angle")
    )
    return np.hstack([speeds, np.zeros_like(speeds), yaw_rates, angles])


def _fix_rows(values: Mapping[str, Floats], source: TabularSource) -> Floats:
    assert isinstance(source, GpsSource)
    unknown = np.full_like(values["latitude"], np.nan)
    level, upright = (
        values.get(each, unknown).clip(0.0, 1e6) * source.factor(each)
        for each in ("horizontal_error", "vertical_error")
    )
    geodetic = np.hstack(
        [values.get(each, unknown) for each in ("latitude", "longitude", "altitude")]
    )
    upright = np.where(np.isnan(upright), source.height_factor * level, upright)
    deviations = np.hstack([level, level, upright])
    if "variances" in values:
        deviations = np.sqrt(values["variances"].clip(0.0, 1e12))
    statuses = values["status"][:, 0] if "status" in values else layout.AUTONOMOUS
    return fix_rows(geodetic, deviations, statuses)


def fix_rows(geodetic: Floats, deviations: Floats, statuses: Floats | int) -> Floats:
    """The deviations are east, north and up, and NaN if they are unknown."""
    rows = np.zeros((len(geodetic), layout.FIX_WIDTH))
    rows[:, layout.GEODETIC], rows[:, layout.FIX_STATUS] = geodetic, statuses
    rows[:, layout.FIX_COVARIANCE][:, ::4] = deviations**2
    rows[:, layout.FIX_COVARIANCE_TYPE] = layout.KNOWN_COVARIANCE
    return rows


_ROWS: dict[type, Callable[[Mapping[str, Floats], TabularSource], Floats]] = {
    ImuSource: _imu_rows,
    WheelSource: _wheel_rows,
    GpsSource: _fix_rows,
}
