"""The simplest recording: a folder of images in name order, and a `poses.tum` with a line each."""

import re
from pathlib import Path

import numpy as np

from trailbed.core.errors import InputError
from trailbed.core.formats.cameras import Images, camera_stream
from trailbed.core.formats.images import read_image
from trailbed.core.formats.trajectories import KITTI_PERIOD, read_trajectory
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.core.recording import Recording
from trailbed.core.trajectory import Trajectory

POSES, STREAM = "poses.tum", "camera"
_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp")
_LEFTOVER = re.compile(r"\.|thumbs\.db$|desktop\.ini$", re.IGNORECASE)


def is_image_folder(folder: Path) -> bool:
    """Without poses it must hold nothing else: a folder of scenarios may hold a picture too."""
    count = len(_images(folder))
    return count > 0 and (_poses_file(folder) is not None or count == len(_visible_files(folder)))


def read_image_folder(folder: Path) -> Recording:
    images, poses, notes = _images(folder), _poses_file(folder), []
    truth = None if poses is None else _read_poses(poses, len(images))
    if truth is None:
        stamps = np.arange(len(images), dtype=np.int64) * KITTI_PERIOD
        notes.append(f"There is no {POSES}, so nothing can be scored. Images count as 0.1 s apart.")
    else:
        stamps = truth.stamps
    found = Images(
        stamps,
        np.zeros_like(stamps),
        lambda index: read_image(images[index]),
        lambda index: str(images[index]),
        LEVEL_FROM_OPTICAL,
        lens=None,
    )
    return Recording({STREAM: camera_stream(STREAM, found)}, truth=truth, notes=tuple(notes))


def _read_poses(path: Path, image_count: int) -> Trajectory:
    read = read_trajectory(path)
    if not read.is_in_order:
        raise InputError("its stamps must increase from line to line, as each is an image's", path)
    if len(read.trajectory) != image_count:
        problem = f"has {len(read.trajectory)} poses for {image_count} images. Each needs a line."
        raise InputError(problem, path)
    return read.trajectory


def _visible_files(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if not _LEFTOVER.match(path.name)]
    except OSError:
        return []


def _poses_file(folder: Path) -> Path | None:
    return min(
        (path for path in _visible_files(folder) if path.name.lower() == POSES), default=None
    )


def _images(folder: Path) -> list[Path]:
    files = [path for path in _visible_files(folder) if path.suffix.lower() in _SUFFIXES]
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[str | int | float], str]:
    """As a person counts: 9 comes before 10. A name that ends in one decimal number is a time."""
    if timed := re.fullmatch(r"([^0-9]*)([0-9]+\.[0-9]+)", path.stem.lower()):
        return [timed[1], float(timed[2]), ""], path.name
    parts = re.split(r"([0-9]+)", path.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
