"""The simplest recording: a folder of images in name order, and a `poses.tum` with a line each."""

import math
import re
from pathlib import Path

import numpy as np

from trailbed.core.calibration import Pinhole, UncalibratedCamera
from trailbed.core.errors import InputError
from trailbed.core.formats.images import read_image
from trailbed.core.formats.trajectories import KITTI_PERIOD, read_trajectory
from trailbed.core.measurements import CameraFrame
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.core.recording import Recording, Stream, rate_of
from trailbed.core.trajectory import Trajectory

POSES, STREAM = "poses.tum", "camera"
_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp")
_LEFTOVER = re.compile(r"\.|thumbs\.db$|desktop\.ini$", re.IGNORECASE)
_FIELD_OF_VIEW = math.radians(60.0)
"""A guess, on which no localizer that accepts such a camera depends."""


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
    height, width = read_image(images[0]).shape[:2]
    focal = width / 2.0 / math.tan(_FIELD_OF_VIEW / 2.0)
    camera = UncalibratedCamera(
        body_from_sensor=LEVEL_FROM_OPTICAL,
        rate=rate_of(stamps),
        camera=Pinhole(width, height, focal, focal, (width - 1) / 2.0, (height - 1) / 2.0),
    )

    def read(index: int) -> CameraFrame:
        image = read_image(images[index])
        if image.shape[:2] != (height, width):
            size = f"{image.shape[1]}x{image.shape[0]}"
            problem = f"is {size} pixels, but the first image is {width}x{height}"
            raise InputError(problem, images[index])
        return CameraFrame(int(stamps[index]), image, stream=STREAM)

    return Recording({STREAM: Stream(camera, stamps, read)}, truth=truth, notes=tuple(notes))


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
