"""Reads TUM, KITTI and EuRoC trajectories, and writes TUM, KITTI and geodetic ones."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.table import TableColumns, TextTable
from trailbed.core.formats.timestamps import data_set_stamps
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.core.recording import first_of_many_repeats
from trailbed.core.time import NANOSECONDS, format_seconds
from trailbed.core.trajectory import Trajectory

KITTI_PERIOD = NANOSECONDS // 10
ROTATION_TOLERANCE = 0.02  # of a quaternion's length, and of the entries of R R^T
_KITTI_WIDTH = 12
# The columns of the stamp, x, y, z, qx, qy, qz and qw, by the width of a TUM or EuRoC file.
_STAMPED_COLUMNS = {8: [0, 1, 2, 3, 4, 5, 6, 7], 17: [0, 1, 2, 3, 5, 6, 7, 4]}
_STAMP_NAME = r".*(time|stamp).*|ts?(_[mun]?s)?|sec(ond)?s?"
_POSITION_NAMES = [rf"(t|p|.*pos.*|p_.*|tran.*)?[_./ ]?{axis}(_m)?" for axis in "xyz"]
_QUATERNION_NAMES = [rf"(q|r|.*orient).*{axis}" for axis in "xyzw"]
_REFUSED_NAMES = {
    r"q\w*[0-4]": "does not say where w is. Name the columns qx, qy, qz and qw.",
    r".*[xyz]\W*[\[(_](mm|cm|km|ft)\W*": "is not in metres. Convert it.",
    r"(lat(itude)?|lon(gitude)?)\b.*": "is a geodetic coordinate. Give x, y and z in metres.",
    r"n(ano)?secs?": "splits the stamp in two. Give it in one column.",
}
_MAX_COORDINATE = 1e12
_GEODETIC_HEADER = (
    "time [s],latitude [deg],longitude [deg],altitude [m],zone,easting [m],northing [m],yaw [rad]\n"
)


class TrajectoryFile(NamedTuple):
    """A trajectory, and how its file held it."""

    trajectory: Trajectory
    has_stamps: bool  # False for KITTI, whose poses are given stamps at 10 Hz
    is_in_order: bool  # whether the poses are the file's rows, with none moved or left out
    extra: Floats  # for each pose, the further columns that were asked for
    notes: list[str]


def read_trajectory(path: Path) -> TrajectoryFile:
    """Read a trajectory by the names of its columns, or else by their number."""
    return trajectory_in(TextTable(path, dense=True))


def trajectory_in(table: TextTable, extra: Sequence[int] = ()) -> TrajectoryFile:
    """Read the poses in a table. Its `extra` columns are read too, with NaN for text."""
    if not (columns := _named_columns(table) or _STAMPED_COLUMNS.get(table.width)):
        return _kitti_poses(table)
    read = table.read(columns[:1], [*columns[1:], *extra], lenient=extra)
    stamps = data_set_stamps(table, read, columns[0])
    positions, quaternions = np.hsplit(_coordinates(read, columns[1:]), [3])
    length_errors = np.abs(np.linalg.norm(quaternions, axis=1) - 1)
    read.refuse_rows(length_errors > ROTATION_TOLERANCE, "the quaternion's length is not 1")
    if (repeat := first_of_many_repeats(stamps)) is not None:
        raise read.error(repeat, "most stamps repeat. Were they rounded when the file was saved?")
    # Loggers write rows out of order and repeat stamps. The last row with a stamp is kept.
    unique, last = np.unique(stamps[::-1], return_index=True)
    rows = len(stamps) - 1 - last
    poses = Trajectory(unique, positions[rows], Rotation.from_quat(quaternions[rows]).as_matrix())
    is_in_order = np.array_equal(unique, stamps)
    return TrajectoryFile(poses, True, is_in_order, read.numbers[rows, 7:], read.notes)


def in_body_axes(of_camera: Trajectory) -> Trajectory:
    """Convert poses relative to a camera's first from optical axes to x forward and z up."""
    return of_camera.of_attached(LEVEL_FROM_OPTICAL.inverse()).moved(LEVEL_FROM_OPTICAL)


def format_tum(trajectory: Trajectory) -> str:
    if not len(trajectory):
        return ""
    quaternions = Rotation.from_matrix(trajectory.rotations).as_quat(canonical=True)
    row = "{} {:.6f} {:.6f} {:.6f} {:.9f} {:.9f} {:.9f} {:.9f}\n"
    return _stamped_rows(row, trajectory, np.hstack([trajectory.positions, quaternions]))


def format_kitti(of_camera: Trajectory) -> str:
    """Format the poses of a camera's optical frame, relative to the first."""
    relative = of_camera.moved(of_camera.pose(0).inverse())
    matrices = np.concatenate([relative.rotations, relative.positions[..., None]], axis=2)
    return "".join(" ".join(f"{x:.9e}" for x in pose.ravel()) + "\n" for pose in matrices)


def format_geodetic(trajectory: Trajectory, origin: GeodeticOrigin) -> str:
    """Format geodetic and UTM coordinates as CSV. Yaw is anticlockwise from the UTM grid's east."""
    geodetic, utm = origin.to_geodetic(trajectory.positions), origin.to_utm(trajectory.positions)
    ahead = origin.to_utm(trajectory.positions + trajectory.rotations[:, :, 0]) - utm
    values = np.column_stack([geodetic, utm[:, :2], np.arctan2(ahead[:, 1], ahead[:, 0])])
    row = "{},{:.9f},{:.9f},{:.4f}," + str(origin.utm_zone) + ",{:.4f},{:.4f},{:.6f}\n"
    return _GEODETIC_HEADER + _stamped_rows(row, trajectory, values)


def _stamped_rows(template: str, trajectory: Trajectory, values: Floats) -> str:
    rows = zip(trajectory.stamps.tolist(), values.tolist(), strict=True)
    return "".join(template.format(format_seconds(stamp), *row) for stamp, row in rows)


def _kitti_poses(table: TextTable) -> TrajectoryFile:
    if table.width != _KITTI_WIDTH:
        widths = "8 (TUM), 12 (KITTI) or 17 (EuRoC)"
        raise table.error(f"has {table.width} columns, but a trajectory has {widths}")
    read = table.read([], range(_KITTI_WIDTH))
    matrices = _coordinates(read, range(_KITTI_WIDTH)).reshape(-1, 3, 4)
    rotations = matrices[:, :, :3]
    skew = np.abs(rotations @ rotations.mT - np.eye(3)).max(axis=(1, 2))
    is_wrong = (skew > ROTATION_TOLERANCE) | (np.linalg.det(rotations) < 0)
    read.refuse_rows(is_wrong, "the 12 numbers are not the rows of a 3x4 pose matrix")
    stamps = np.arange(len(matrices), dtype=np.int64) * KITTI_PERIOD
    poses = Trajectory(stamps, matrices[:, :, 3], Rotation.from_matrix(rotations).as_matrix())
    return TrajectoryFile(in_body_axes(poses), False, True, np.empty((len(poses), 0)), read.notes)


def _named_columns(table: TextTable) -> list[int] | None:
    """Use the first header that names a quaternion. An unnamed stamp and position come first."""
    for header in table.headers:
        for name, (pattern, problem) in product(header, _REFUSED_NAMES.items()):
            if re.fullmatch(pattern, name):
                raise InputError(f'the column "{name}" {problem}', table.path)
        names = [re.sub(r"\s*[\[(].*", "", name) for name in header]
        quaternion = [_first_named(names, pattern) for pattern in _QUATERNION_NAMES]
        if -1 not in quaternion:
            names = ["" if column in quaternion else name for column, name in enumerate(names)]
            position = [_first_named(names, pattern) for pattern in _POSITION_NAMES]
            # A message's own stamp is preferred to its receive time.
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


def _coordinates(read: TableColumns, columns: Sequence[int]) -> Floats:
    values = read.numbers[:, : len(columns)]
    for row, at in np.argwhere(~(np.abs(values) <= _MAX_COORDINATE))[:1].tolist():
        problem = f'"{values[row, at]:g}" is not a finite number of at most {_MAX_COORDINATE:g}'
        raise read.error(row, f"column {columns[at] + 1}: {problem}")
    return values
