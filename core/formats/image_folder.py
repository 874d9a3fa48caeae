"""Reads the simplest recording: images in name order, and a `poses.tum` with a line for each."""

import re
from pathlib import Path

import numpy as np

from trailbed.core.errors import InputError
from trailbed.core.formats.camera_streams import ImageSequence, camera_stream
from trailbed.core.formats.files import list_folder
from trailbed.core.formats.trajectories import KITTI_PERIOD, read_trajectory
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.core.recording import Recording

POSES = "poses.tum"
STREAM = "camera"
_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp")
_HIDDEN = re.compile(r"\.|thumbs\.db$|desktop\.ini$", re.IGNORECASE)


def is_image_folder(folder: Path) -> bool:
    """Detect images that have poses or are alone: a folder of scenarios may hold a picture too."""
    images, poses, others = _contents(folder)
    return bool(images) and (poses is not None or not others)


def read_image_folder(folder: Path) -> Recording:
    (files, poses, _), truth, notes = _contents(folder), None, []
    if poses is None:
        stamps = np.arange(len(files), dtype=np.int64) * KITTI_PERIOD
        notes.append(f"There is no {POSES}, so nothing can be scored. Images count as 0.1 s apart.")
    else:
        file = read_trajectory(poses)
        truth, stamps = file.trajectory, file.trajectory.stamps
        if not file.is_in_order:
            problem = "its stamps must increase from line to line, as each is an image's"
            raise InputError(problem, poses)
        if len(truth) != len(files):
            problem = f"has {len(truth)} poses for {len(files)} images. Each needs a line."
            raise InputError(problem, poses)
    images = ImageSequence.from_files(files, stamps, LEVEL_FROM_OPTICAL, lens=None)
    return Recording({STREAM: camera_stream(STREAM, images)}, truth=truth, notes=tuple(notes))


def _contents(folder: Path) -> tuple[list[Path], Path | None, int]:
    """Return the images in order, the file of poses, and the number of files that are no image."""
    files = [path for path in list_folder(folder) if not _HIDDEN.match(path.name)]
    images = sorted((path for path in files if path.suffix.lower() in _SUFFIXES), key=_natural_key)
    poses = next((path for path in files if path.name.lower() == POSES), None)
    return images, poses, len(files) - len(images)


def _natural_key(path: Path) -> tuple[list[str | int | float], str]:
    """Sort 9 before 10. A name that ends in one decimal number is sorted as a time."""
    if timed := re.fullmatch(r"([^0-9]*)([0-9]+\.[0-9]+)", path.stem.lower()):
        return [timed[1], float(timed[2]), ""], path.name
    parts = re.split(r"([0-9]+)", path.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
