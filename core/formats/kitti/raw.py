"""A synchronised and rectified raw drive. Its body frame is the OXTS unit's."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.calibration import CameraCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.kitti.common import (
    IMAGE_SUFFIXES,
    CalibrationFile,
    ImagePairs,
    numbered_files,
    stamps_of,
)
from trailbed.core.formats.kitti.extras import (
    COLOUR_STREAMS,
    LIDAR_STREAM,
    colour_stream,
    velodyne_stream,
)
from trailbed.core.formats.kitti.oxts import COLUMNS, recording_from_oxts
from trailbed.core.formats.table import MAX_BYTES, read_table
from trailbed.core.formats.text import read_text
from trailbed.core.measurements import Measurement
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import Recording, Stream

_CAMERAS = "calib_cam_to_cam.txt"
_DATE_AND_TIME = re.compile(r"((?:19|2[01])\d\d-\d\d-\d\d)[ T]+(\d\d:\d\d:\d\d(?:\.\d+)?)")


def is_drive(folder: Path) -> bool:
    return any((folder / name).is_dir() for name in ("image_00", "image_02", "oxts"))


def read_drive(folder: Path) -> Recording:
    if (folder / "oxts").is_dir():
        recording = recording_from_oxts(*_read_oxts(folder / "oxts"))
    else:
        recording = Recording({}, notes=("There is no oxts folder, so nothing can be scored.",))
    notes = list(recording.notes)
    streams = {**recording.streams, **_camera_streams(folder, notes)}
    if (scans := folder / "velodyne_points").is_dir():
        files = numbered_files(scans / "data", ".bin")
        stamps = _read_timestamps(scans / "timestamps.txt", [*files])
        streams[LIDAR_STREAM] = velodyne_stream([*files.values()], stamps, _body_from_lidar(folder))
    return replace(recording, streams=streams, notes=tuple(notes))


def _camera_streams(drive: Path, notes: list[str]) -> dict[str, Stream[Measurement]]:
    """Without the grey pair, the colour pair stands in for it."""
    folders, streams = (
        [drive / f"image_0{number}" for number in range(4)],
        dict[str, Stream[Measurement]](),
    )
    if not any(map(Path.is_dir, folders[::2])):
        return streams
    cameras, mount = _calibration_file(drive, _CAMERAS), LEVEL_FROM_OPTICAL
    if (drive / "oxts").is_dir():
        mount = _body_from_lidar(drive) @ _camera_from_lidar(drive).inverse()
    left = 0 if folders[0].is_dir() else 2
    if left == 0 or folders[3].is_dir():
        pairs = ImagePairs(folders[left] / "data", folders[left + 1] / "data")
        stamps = _read_timestamps(folders[left] / "timestamps.txt", pairs.frames)
        projections = cameras.projections(f"P_rect_0{left}", f"P_rect_0{left + 1}")
        streams["stereo"] = pairs.stream(stamps, projections, mount)
        notes += pairs.notes
        _require_rectified_size(streams["stereo"], cameras, left, folders[left])
    for number, name in enumerate(COLOUR_STREAMS, 2):
        if folders[number].is_dir():
            files = numbered_files(folders[number] / "data", *IMAGE_SUFFIXES)
            stamps = _read_timestamps(folders[number] / "timestamps.txt", [*files])
            projection = cameras.matrix(f"P_rect_0{number}", 3, 4)
            streams[name] = colour_stream(name, [*files.values()], stamps, projection, mount)
            _require_rectified_size(streams[name], cameras, number, folders[number])
    return streams


def _require_rectified_size(
    stream: Stream[Measurement], cameras: CalibrationFile, number: int, folder: Path
) -> None:
    assert isinstance(stream.calibration, CameraCalibration)
    camera, key = stream.calibration.camera, f"S_rect_0{number}"
    if key in cameras and (size := cameras.matrix(key, 1, 2)[0].tolist()) != [
        camera.width,
        camera.height,
    ]:
        problem = (
            f"has images of {camera.width}x{camera.height}, but {key} is {size[0]:g}x{size[1]:g}"
        )
        raise InputError(f'{problem}. Use the "synced+rectified" download, as it is.', folder)


def _calibration_file(drive: Path, name: str) -> CalibrationFile:
    places = [folder / name for folder in (drive, drive.parent, drive.resolve().parent)]
    return CalibrationFile(next((place for place in places if place.exists()), places[-1]))


def _camera_from_lidar(drive: Path) -> Pose:
    """Camera 0, rectified."""
    rectification = _calibration_file(drive, _CAMERAS).matrix("R_rect_00", 3, 3)
    return (
        Pose(rectification, np.zeros(3)) @ _calibration_file(drive, "calib_velo_to_cam.txt").pose()
    )


def _body_from_lidar(drive: Path) -> Pose:
    if (drive / "oxts").is_dir():
        return _calibration_file(drive, "calib_imu_to_velo.txt").pose().inverse()
    return LEVEL_FROM_OPTICAL @ _camera_from_lidar(drive)


def _read_oxts(folder: Path) -> tuple[Stamps, Floats]:
    files = numbered_files(folder / "data", ".txt")
    rows = []
    for table in map(read_table, files.values()):
        row = table.numbers(range(table.width))[0]
        if len(row) != COLUMNS:
            raise table.error(0, f"has {len(row)} columns, but an oxts row has {COLUMNS}")
        if abs(row[0]) > 90.0 or abs(row[1]) > 180.0 or abs(row[2]) > 1e4:
            raise table.error(0, "does not start with a latitude, a longitude and an altitude")
        rows.append(row)
    return _read_timestamps(folder / "timestamps.txt", list(files)), np.array(rows)


def _read_timestamps(path: Path, frames: list[int]) -> Stamps:
    """The files name no time zone. They are read as UTC, so stamps are the same everywhere."""
    listed = []
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        if not line.strip():
            continue
        try:
            parts = _DATE_AND_TIME.fullmatch(line.strip().upper().replace(",", "."))
            listed.append(np.datetime64("T".join(parts.groups()) if parts else "?", "ns"))
        except ValueError:
            problem = f'expected a time like "2011-09-26 13:02:25.96", not "{line[:40]}"'
            raise InputError(problem, path, number) from None
    return stamps_of(frames, np.array(listed, "datetime64[ns]").astype(np.int64), path)
