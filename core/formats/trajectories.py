"""Trajectory files: TUM, KITTI and EuRoC."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.errors import InputError
from trailbed.core.formats.table import Table, read_table
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.core.recording import first_of_many_repeats
from trailbed.core.time import NANOSECONDS, format_seconds
from trailbed.core.trajectory import Trajectory

KITTI_PERIOD = NANOSECONDS // 10
_KITTI_WIDTH = 12
_STAMPED_COLUMNS = {8: [0, 1, 2, 3, 4, 5, 6, 7], 17: [0, 1, 2, 3, 5, 6, 7, 4]}
"""By the width of a TUM or EuRoC file: where the stamp, x, y, z, qx, qy, qz and qw are."""
_STAMP_NAME = r".*(time|stamp).*|ts?(_[mun]?s)?|sec(ond)?s?"
_POSITION_NAMES = [rf"(t|p|.*pos.*|p_.*|tran.*)?[_./ ]?{axis}(_m)?" for axis in "xyz"]
_QUATERNION_NAMES = [rf"(q|r|.*orient).*{axis}" for axis in "xyzw"]
_AMBIGUOUS_NAMES = {
    r"q\w*[0-4]": "does not say where w is. Name the columns qx, qy, qz and qw.",
    r".*[xyz]\W*[\[(_](mm|cm|km|ft)\W*": "is not in metres. Convert it.",
    r"(lat(itude)?|lon(gitude)?)\b.*": "is a place on the Earth. Give x, y and z in metres.",
    r"n(ano)?secs?": "splits the stamp in two. Give it in one column.",
}
_ROTATION_TOLERANCE = 0.02
_MAX_COORDINATE = 1e12
_UNITS = {"s": NANOSECONDS, "ms": 1_000_000, "us": 1_000, "ns": 1}


@dataclass(frozen=True)
class TrajectoryFile:
    trajectory: Trajectory
    has_stamps: bool
    """False for KITTI, whose poses get made-up stamps at 10 Hz."""
    is_in_order: bool = True
    """Whether the poses are the file's rows as they stand, with none moved or left out."""
    rows: Ints | slice = field(default_factory=lambda: slice(None))
    """The row of the table that each pose came from."""


def read_trajectory(path: Path) -> TrajectoryFile:
    return trajectory_in(read_table(path))


def trajectory_in(table: Table) -> TrajectoryFile:
    """Read a trajectory by the names of its columns, or else by their number."""
    if columns := _named_columns(table) or _STAMPED_COLUMNS.get(table.width):
        return _from_stamped(table, columns)
    if table.width == _KITTI_WIDTH:
        return TrajectoryFile(_from_kitti(table), has_stamps=False)
    problem = f"has {table.width} columns, but a trajectory has 8 (TUM), 12 (KITTI) or 17 (EuRoC)"
    raise table.error(0, problem)


def in_body_axes(of_camera: Trajectory) -> Trajectory:
    """A camera's poses from its first, with x forward and z up in place of its optical axes."""
    return of_camera.of_attached(LEVEL_FROM_OPTICAL.inverse()).moved(LEVEL_FROM_OPTICAL)


def format_tum(trajectory: Trajectory) -> str:
    if not len(trajectory):
        return ""
    quaternions = Rotation.from_matrix(trajectory.rotations).as_quat(canonical=True)
    row = "{} {:.6f} {:.6f} {:.6f} {:.9f} {:.9f} {:.9f} {:.9f}\n"
    poses = np.hstack([trajectory.positions, quaternions]).tolist()
    return "".join(
        row.format(format_seconds(stamp), *pose)
        for stamp, pose in zip(trajectory.stamps.tolist(), poses, strict=True)
    )


def format_kitti(of_camera: Trajectory) -> str:
    """The poses of a camera's optical frame, each from the first."""
    relative = of_camera.moved(of_camera.pose(0).inverse())
    matrices = np.concatenate([relative.rotations, relative.positions[..., None]], axis=2)
    return "".join(" ".join(f"{x:.9e}" for x in pose.ravel()) + "\n" for pose in matrices)


def read_stamps(table: Table, column: int = 0) -> Stamps:
    """In the unit that the header names, or else that their size shows."""
    times, written = table.numbers([column])[:, 0], [row[column] for row in table.rows]
    names = " ".join(header[column] for header in table.headers)
    if named := re.search(r"[\[(_](s|ms|us|ns)\b", names):
        unit = _UNITS[named[1]]
    else:
        # Poses a week apart, or in the year 30,000, cannot be meant.
        step = np.median(np.abs(np.diff(times))) if len(times) > 1 else 0.0
        unit = 1 if times.max() > 1e17 or (step > 5e5 and times.max() < 1e15) else NANOSECONDS
    too_late = np.flatnonzero(np.abs(times) > 4.6e18 / unit)
    if len(too_late):
        raise table.error(
            too_late[0],
            f"the stamp {written[too_late[0]]} is too large for seconds. "
            'Name its unit in a header, as in "# time [ms] x y z qx qy qz qw".',
        )
    return np.array([round(Decimal(text) * unit) for text in written], dtype=np.int64)


def _from_kitti(table: Table) -> Trajectory:
    matrices = _coordinates(table, range(_KITTI_WIDTH)).reshape(-1, 3, 4)
    rotations = matrices[:, :, :3]
    skew = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    wrong = np.flatnonzero((skew > _ROTATION_TOLERANCE) | (np.linalg.det(rotations) < 0))
    if len(wrong):
        raise table.error(wrong[0], "the 12 numbers are not the rows of a 3x4 pose matrix")
    first_camera_from_camera = Trajectory(
        np.arange(len(matrices), dtype=np.int64) * KITTI_PERIOD,
        matrices[:, :, 3],
        Rotation.from_matrix(rotations).as_matrix(),
    )
    return in_body_axes(first_camera_from_camera)


def _from_stamped(table: Table, columns: list[int]) -> TrajectoryFile:
    stamps = read_stamps(table, columns[0])
    positions, quaternions = np.hsplit(_coordinates(table, columns[1:]), [3])
    wrong = np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > _ROTATION_TOLERANCE)
    if len(wrong):
        raise table.error(wrong[0], "the quaternion's length is not 1")
    # Loggers write rows out of order and repeat stamps; the last word on a stamp counts.
    unique, last = np.unique(stamps[::-1], return_index=True)
    if (repeat := first_of_many_repeats(stamps)) is not None:
        raise table.error(repeat, "most stamps repeat. Were they rounded when the file was saved?")
    rows = len(stamps) - 1 - last
    rotations: Floats = Rotation.from_quat(quaternions[rows]).as_matrix()
    trajectory = Trajectory(unique, positions[rows], rotations)
    is_in_order = np.array_equal(unique, stamps)
    return TrajectoryFile(trajectory, has_stamps=True, is_in_order=is_in_order, rows=rows)


def _named_columns(table: Table) -> list[int] | None:
    """By the first header that names a quaternion. What it leaves unnamed comes before that."""
    for header in table.headers:
        for name, (pattern, problem) in product(header, _AMBIGUOUS_NAMES.items()):
            if re.fullmatch(pattern, name):
                raise InputError(f'the column "{name}" {problem}', table.path)
        names = [re.sub(r"\s*[\[(].*", "", name) for name in header]
        quaternion = [_first_named(names, pattern) for pattern in _QUATERNION_NAMES]
        if -1 not in quaternion:
            names = ["" if column in quaternion else name for column, name in enumerate(names)]
            position = [_first_named(names, pattern) for pattern in _POSITION_NAMES]
            # Beside the time of receipt, a message's own stamp is the one that counts.
            own = _first_named(names, r".*header.stamp")
            stamp = own if own >= 0 else max(_first_named(names, _STAMP_NAME), 0)
            columns = [stamp, *([1, 2, 3] if -1 in position else position), *quaternion]
            if len(set(columns)) < len(columns):
                problem = "its header must name a time, x, y and z beside the quaternion"
                raise InputError(problem, table.path)
            return columns
    return None


def _first_named(names: list[str], pattern: str) -> int:
    return next((column for column, name in enumerate(names) if re.fullmatch(pattern, name)), -1)


def _coordinates(table: Table, columns: Iterable[int]) -> Floats:
    values = table.numbers(columns)
    too_large = np.flatnonzero(np.abs(values).max(axis=1) > _MAX_COORDINATE)
    if len(too_large):
        raise table.error(too_large[0], f"holds a value beyond the limit of {_MAX_COORDINATE:g}")
    return values
