"""Streams from the columns that `tables` writes."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.calibration import GnssCalibration, PoseCalibration
from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.asl.layout import DATA
from trailbed.core.formats.asl.sensor_files import SensorFile
from trailbed.core.formats.text import read_text
from trailbed.core.formats.text_logs.log_table import MAX_BYTES, LogTable
from trailbed.core.formats.text_logs.stamps import stamps_of
from trailbed.core.measurements import (
    Estimate,
    FixType,
    GpsFix,
    ImuSample,
    Measurement,
    RtkPose,
    WheelSample,
)
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream

_LARGEST_VALUE, _HEADER_ALONE = 1e15, 2000


def read_columns(
    path: Path, numbers: int, texts: int = 0, needed: int = 0
) -> tuple[Stamps, Floats, list[list[str]]]:
    """The stamps, so many columns of numbers, of which the first are `needed`, and of text."""
    if path.stat().st_size < _HEADER_ALONE:
        lines = read_text(path, MAX_BYTES).strip().split("\n")
        if len(lines) == 1 and lines[0].startswith("#"):
            return np.empty(0, np.int64), np.empty((0, numbers)), [[] for _ in range(texts)]
    table = LogTable(path)
    if table.width < (width := 1 + numbers + texts):
        raise InputError(f"has {table.width} columns, and needs {width}", path)
    read = table.read([0, *range(1 + numbers, width)], range(1, 1 + numbers))
    stamps = stamps_of(
        read, "s" if "." in read.texts[0][0] and "e" not in read.texts[0][0].lower() else "ns"
    )
    for row in np.flatnonzero(~(np.abs(read.numbers[:, :needed]) < _LARGEST_VALUE).all(axis=1))[:1]:
        raise read.error(row, "holds a value that is missing or not finite")
    for row in np.flatnonzero(np.diff(stamps) < 0)[:1]:
        raise read.error(row + 1, "its stamp is before that of the row above")
    return stamps, read_only(read.numbers), read.texts[1:]


def _imu(name: str, sensor: SensorFile) -> Stream[Measurement]:
    stamps, rows, _ = read_columns(sensor.path.with_name(DATA), 6)
    attitudes = {}
    if (path := sensor.path.with_name("attitude.csv")).exists():
        moments, angles, _ = read_columns(path, 3, needed=3)
        attitudes = dict(zip(moments.tolist(), angles, strict=True))

    def read(i: int) -> ImuSample:
        stamp = int(stamps[i])
        return ImuSample(stamp, rows[i, :3], rows[i, 3:], attitudes.get(stamp), stream=name)

    return Stream(sensor.imu(), stamps, read)


def _wheels(name: str, sensor: SensorFile) -> Stream[Measurement]:
    stamps, rows, _ = read_columns(sensor.path.with_name(DATA), 3, needed=1)

    def read(i: int) -> WheelSample:
        angle, yaw_rate = (float(each) if np.isfinite(each) else None for each in rows[i, 1:])
        return WheelSample(int(stamps[i]), float(rows[i, 0]), angle, yaw_rate, stream=name)

    return Stream(sensor.wheels(), stamps, read)


def _gps(name: str, sensor: SensorFile) -> Stream[Measurement]:
    path = sensor.path.with_name(DATA)
    stamps, rows, (words,) = read_columns(path, 9, texts=1, needed=9)
    if (np.abs(rows[:, :3]) > [90.0, 180.0, 1e4]).any():
        raise InputError("holds a latitude, longitude or altitude that is not on the Earth", path)
    fixes = _fix_types(words, path)

    def read(i: int) -> GpsFix:
        latitude, longitude, altitude = rows[i, :3].tolist()
        covariance = _symmetric(rows[i, 3:], 3)
        return GpsFix(
            int(stamps[i]), latitude, longitude, altitude, covariance, fixes[i], stream=name
        )

    return Stream(GnssCalibration(body_from_sensor=sensor.body_from_sensor, rate=1.0), stamps, read)


def _poses(name: str, sensor: SensorFile) -> Stream[Measurement]:
    """With a fix type they are RTK's."""
    path = sensor.path.with_name(DATA)
    stamps, rows, (words,) = read_columns(path, 28, texts=1, needed=7)
    if (np.abs(np.linalg.norm(rows[:, 3:7], axis=1) - 1.0) > 0.02).any():
        raise InputError("holds a quaternion whose length is not 1", path)
    fixes = _fix_types(words, path) if any(words) else []

    def read(i: int) -> Estimate:
        pose = Pose(
            Rotation.from_quat(rows[i, 3:7].copy(), scalar_first=True).as_matrix(), rows[i, :3]
        )
        covariance = _symmetric(rows[i, 7:], 6) if np.isfinite(rows[i, 7:]).all() else None
        if fixes:
            return RtkPose(int(stamps[i]), pose, covariance, fix=fixes[i], stream=name)
        return Estimate(int(stamps[i]), pose, covariance, stream=name)

    return Stream(PoseCalibration(body_from_sensor=sensor.body_from_sensor, rate=1.0), stamps, read)


def _fix_types(words: list[str], path: Path) -> list[FixType]:
    for word in {word.lower() for word in words} - {*FixType}:
        raise InputError(unknown("fix type", word[:40], FixType), path)
    return [FixType(word.lower()) for word in words]


def _symmetric(triangle: Floats, size: int) -> Floats:
    matrix = np.empty((size, size))
    matrix[np.triu_indices(size)] = matrix.T[np.triu_indices(size)] = triangle
    return matrix


READERS: dict[str, Callable[[str, SensorFile], Stream[Measurement]]] = {
    "imu": _imu,
    "wheels": _wheels,
    "gps": _gps,
    "rtk": _poses,
    "pose": _poses,
}
