"""A sensor's CSV file, as stamps and the rows that `logs.streams` takes."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.formats.logs import rows as layout
from trailbed.core.formats.rig_sources import GpsSource, ImuSource, TabularSource, WheelSource
from trailbed.core.formats.text_logs.columns import find_columns
from trailbed.core.formats.text_logs.log_table import LogTable
from trailbed.core.formats.text_logs.stamps import stamps_of, unit_of

_FASTEST = {ImuSource: 2500.0, WheelSource: 900.0, GpsSource: 60.0}
"""Hz, that is plausible."""
_UNSTATED_HEIGHT_FACTOR = 2.0


def read_sensor_table(
    path: Path, source: TabularSource, key: str, notes: list[str]
) -> tuple[Stamps, Floats, TabularSource]:
    """Also gives the source with the units that the file shows."""
    table = LogTable(path)
    found = find_columns(table, source, key)
    time = found.pop("time")
    read = table.read(time.columns, [each for one in found.values() for each in one.columns])
    is_split = len(time.columns) == 2
    unit = "s" if is_split else time.unit or unit_of(read, _FASTEST[type(source)])
    stamps = stamps_of(read, unit, is_split)
    if unit in ("ms", "us") and time.unit is None:
        notes.append(f"The times in {path.name} are taken to be in {unit}.")
    if table.is_cut_short:
        notes.append(f"The last row of {path.name} is cut short, and is left out.")
    if backward := int(np.sum(np.diff(stamps) < 0)):
        notes.append(f"The time in {path.name} goes back {backward:,} times. Its rows were sorted.")

    units = {quantity: one.unit for quantity, one in found.items() if one.unit}
    source = source.model_copy(update={"units": source.units | units})
    ends = np.cumsum([len(one.columns) for one in found.values()])
    values = dict(zip(found, np.hsplit(read.numbers, ends[:-1]), strict=True))
    return stamps, _ROWS[type(source)](values, source), source


def _imu_rows(values: Mapping[str, Floats], source: TabularSource) -> Floats:
    rows = np.zeros((len(values["gyro"]), layout.IMU_WIDTH))
    rows[:, layout.GYRO], rows[:, layout.ACCELEROMETER] = values["gyro"], values["accelerometer"]
    if "quaternion" in values:
        rows[:, layout.ORIENTATION] = values["quaternion"]
    elif "attitude" in values:
        angles = values["attitude"] * source.factor("attitude")
        # Beyond a turn they are degrees, whatever is said.
        is_degrees = "attitude" not in source.units and (np.abs(angles) > 6.3).any()
        known = (np.abs(angles) < 1e3).all(axis=1)
        if known.any():
            turns = Rotation.from_euler("xyz", angles[known], degrees=bool(is_degrees))
            rows[known, layout.ORIENTATION] = turns.as_quat()
    return rows


def _wheel_rows(values: Mapping[str, Floats], source: TabularSource) -> Floats:
    speeds = values["speed"]
    yaw_rates, angles = (
        values.get(each, speeds * np.nan) for each in ("yaw_rate", "steering_angle")
    )
    return np.hstack([speeds, np.zeros_like(speeds), yaw_rates, angles])


def _fix_rows(values: Mapping[str, Floats], source: TabularSource) -> Floats:
    unknown = np.full_like(values["latitude"], np.nan)
    level, upright = (
        values.get(each, unknown).clip(0.0, 1e6) * source.factor(each)
        for each in ("horizontal_error", "vertical_error")
    )
    geodetic = np.hstack(
        [values.get(each, unknown) for each in ("latitude", "longitude", "altitude")]
    )
    upright = np.where(np.isnan(upright), _UNSTATED_HEIGHT_FACTOR * level, upright)
    return fix_rows(geodetic, np.hstack([level, level, upright]), layout.AUTONOMOUS)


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
