"""A sequence of the odometry benchmark. Its body frame is at the left camera's centre."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Stamps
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
from trailbed.core.formats.table import read_table
from trailbed.core.formats.trajectories import KITTI_PERIOD, read_stamps, read_trajectory
from trailbed.core.measurements import Measurement
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import Recording, Stream
from trailbed.core.trajectory import Trajectory

POSES = "poses.txt"


def is_sequence(folder: Path) -> bool:
    return (folder / "image_0").is_dir() or (folder / "image_2").is_dir()


def read_sequence(folder: Path) -> Recording:
    """Without the grey pair, the colour pair stands in for it."""
    calibration, left = (
        CalibrationFile(folder / "calib.txt"),
        0 if (folder / "image_0").is_dir() else 2,
    )
    projections = calibration.projections(f"P{left}", f"P{left + 1}")
    pairs = ImagePairs(folder / f"image_{left}", folder / f"image_{left + 1}")
    notes, times = list(pairs.notes), folder / "times.txt"
    listed = read_stamps(read_table(times)) if times.exists() else None
    if listed is None:
        notes.append("There is no times.txt, so the frames are taken to be 0.1 s apart.")

    def stamped(frames: list[int]) -> Stamps:
        return (
            np.array(frames, np.int64) * KITTI_PERIOD
            if listed is None
            else stamps_of(frames, listed, times)
        )

    stamps = stamped(pairs.frames)
    streams: dict[str, Stream[Measurement]] = {
        "stereo": pairs.stream(stamps, projections, LEVEL_FROM_OPTICAL)
    }
    for number, name in enumerate(COLOUR_STREAMS, 2):
        if (images := folder / f"image_{number}").is_dir():
            files, projection = (
                numbered_files(images, *IMAGE_SUFFIXES),
                calibration.matrix(f"P{number}", 3, 4),
            )
            streams[name] = colour_stream(
                name, [*files.values()], stamped([*files]), projection, LEVEL_FROM_OPTICAL
            )
    if (scans := folder / "velodyne").is_dir() and "Tr" in calibration:
        files, mount = (
            numbered_files(scans, ".bin"),
            LEVEL_FROM_OPTICAL @ Pose.from_matrix(calibration.matrix("Tr", 3, 4)),
        )
        streams[LIDAR_STREAM] = velodyne_stream([*files.values()], stamped([*files]), mount)
    elif scans.is_dir():
        notes.append('The lidar is left out, as calib.txt has no "Tr" for its mount.')

    truth = _read_truth(folder, pairs.frames, stamps)
    if truth is None:
        notes.append(
            f"There is no {POSES} or ../../poses/{folder.name}.txt, so nothing can be scored."
        )
    return Recording(streams, truth=truth, notes=tuple(notes))


def _read_truth(folder: Path, frames: list[int], stamps: Stamps) -> Trajectory | None:
    places = (
        folder / POSES,
        *(path.parent.parent / "poses" / f"{path.name}.txt" for path in (folder, folder.resolve())),
    )
    if (path := next((place for place in places if place.exists()), None)) is None:
        return None
    poses = read_trajectory(path).trajectory
    if len(poses) != len(frames):
        if frames[-1] >= len(poses):
            raise InputError(f"has {len(poses)} poses, too few for frame {frames[-1]}", path)
        poses = poses.select(np.array(frames))
    return replace(poses, stamps=stamps)
