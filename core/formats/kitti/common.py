"""What both KITTI layouts have: calibration files and folders of rectified images."""

from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats, Image, Stamps
from trailbed.core.calibration import Pinhole, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.images import read_grey
from trailbed.core.formats.text import MEGABYTE, read_text
from trailbed.core.measurements import StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream, rate_of

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg")


class CalibrationFile:
    """Lines of `name: numbers`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._entries: dict[str, tuple[int, str]] = {}
        for number, line in enumerate(read_text(path, MEGABYTE).split("\n"), 1):
            name, _, values = line.partition(":")
            self._entries[name.strip().lower()] = (number, values)

    def matrix(self, name: str, rows: int, columns: int) -> Floats:
        if name.lower() not in self._entries:
            raise InputError(f'there is no line "{name}:"', self.path)
        line, text = self._entries[name.lower()]
        try:
            matrix = np.array(text.replace(",", ".").split(), np.float64).reshape(rows, columns)
        except ValueError:
            matrix = None
        if matrix is None or not np.isfinite(matrix).all():
            raise InputError(f"{name} must be {rows * columns} numbers", self.path, line)
        return matrix

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._entries

    def pose(self) -> Pose:
        return Pose(self.matrix("R", 3, 3), self.matrix("T", 1, 3)[0])

    def projections(self, left_name: str, right_name: str) -> tuple[Floats, Floats]:
        left, right = self.matrix(left_name, 3, 4), self.matrix(right_name, 3, 4)
        if min(left[0, 0], left[1, 1]) <= 0 or right[0, 3] >= left[0, 3]:
            raise InputError(
                f"{left_name} and {right_name} must have a positive focal length and baseline",
                self.path,
                self._entries[right_name.lower()][0],
            )
        return left, right


def pinhole_of(projection: Floats, shape: tuple[int, ...]) -> Pinhole:
    return Pinhole(shape[1], shape[0], *projection[[0, 1, 0, 1], [0, 1, 2, 2]].tolist())


def at_its_centre(projection: Floats, body_from_first: Pose) -> Pose:
    offset = np.linalg.lstsq(projection[:, :3], projection[:, 3])[0]
    return body_from_first @ Pose(np.eye(3), -offset)


def numbered_files(folder: Path, *suffixes: str) -> dict[int, Path]:
    """The files that are named by their frame number, in order."""
    if not folder.is_dir():
        raise InputError("there is no such folder", folder)
    files = {
        int(path.stem): path
        for path in folder.iterdir()
        if path.stem.isdecimal() and path.suffix.lower() in suffixes
    }
    if not files:
        raise InputError(f"holds no numbered {suffixes[0]} files", folder)
    return dict(sorted(files.items()))


def stamps_of(frames: list[int], listed: Stamps, source: Path) -> Stamps:
    """Each frame's stamp, from a file that lists either all frames from 0 or just these."""
    if len(listed) == len(frames):
        stamps = listed
    elif frames[-1] < len(listed):
        stamps = listed[frames]
    else:
        raise InputError(f"has {len(listed)} stamps, too few for frame {frames[-1]}", source)
    backward = np.flatnonzero(np.diff(stamps) <= 0)
    if len(backward):
        frame = frames[backward[0] + 1]
        raise InputError(f"the stamp of frame {frame} is not after the one before it", source)
    return stamps


class ImagePairs:
    """The frames that have both a left and a right image."""

    def __init__(self, left_folder: Path, right_folder: Path) -> None:
        self._left = numbered_files(left_folder, *IMAGE_SUFFIXES)
        self._right = numbered_files(right_folder, *IMAGE_SUFFIXES)
        self.frames = [frame for frame in self._left if frame in self._right]
        if not self.frames:
            raise InputError(f"has no frame in common with {left_folder.name}", right_folder)
        unpaired = len(self._left) + len(self._right) - 2 * len(self.frames)
        self.notes = (f"Images left out for lack of a partner: {unpaired}.",) if unpaired else ()
        self._shape = read_grey(self._left[self.frames[0]]).shape

    def stream(
        self, stamps: Stamps, projections: tuple[Floats, Floats], body_from_first: Pose
    ) -> Stream[StereoFrame]:
        """`body_from_first` is the mount of camera 0, from which every projection counts."""
        left, right = projections
        camera = pinhole_of(left, self._shape)
        calibration = StereoCalibration(
            body_from_sensor=at_its_centre(left, body_from_first),
            rate=rate_of(stamps),
            camera=camera,
            baseline=float(left[0, 3] - right[0, 3]) / camera.fx,
        )

        def read(index: int) -> StereoFrame:
            frame = self.frames[index]
            images = self._read(self._left[frame]), self._read(self._right[frame])
            return StereoFrame(int(stamps[index]), *images)

        return Stream(calibration, stamps, read)

    def _read(self, path: Path) -> Image:
        image = read_grey(path)
        if image.shape != self._shape:
            size, first = ("{1}x{0}".format(*shape) for shape in (image.shape, self._shape))
            raise InputError(f"is {size} pixels, but the first image is {first}", path)
        return image
