"""Makes pinhole streams of recorded images: undistortion, stereo pairing and rectification."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from trailbed.core import calibration as sensors
from trailbed.core.arrays import Floats, Image, Ints, Stamps
from trailbed.core.calibration import Pinhole, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.images import read_image, to_grey
from trailbed.core.measurements import CameraFrame, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream, median_rate
from trailbed.core.time import to_stamp
from trailbed.core.undistortion import Lens, image_rectifier

# No localizer that accepts an uncalibrated camera depends on it.
_GUESSED_FIELD_OF_VIEW = math.radians(60.0)
_PAIRING_TOLERANCE = to_stamp(0.005)
_MAX_BASELINE_ANGLE = math.radians(30.0)  # from the left camera's x axis
_RECTIFIED_TOLERANCE = 1e-9


class ImageSequence(NamedTuple):
    """One camera's images, as they are stored."""

    stamps: Stamps  # in rising order
    delays: Stamps
    read: Callable[[int], Image]
    source: Callable[[int], str]  # names an image in an error
    body_from_camera: Pose
    lens: Lens | None

    @classmethod
    def from_files(
        cls, files: Sequence[Path], stamps: Stamps, body_from_camera: Pose, lens: Lens | None
    ) -> Self:
        read, source = (lambda i: read_image(files[i])), (lambda i: str(files[i]))
        return cls(stamps, np.zeros_like(stamps), read, source, body_from_camera, lens)

    def read_checked(self, index: int, camera: Pinhole) -> Image:
        """Read an image, and refuse it unless it has the camera's size."""
        image = self.read(index)
        if image.shape[:2] != (camera.height, camera.width):
            size, wanted = f"{image.shape[1]}x{image.shape[0]}", f"{camera.width}x{camera.height}"
            whose = "the first image is" if self.lens is None else "its calibration is for"
            raise InputError(f"is {size} pixels, but {whose} {wanted}", self.source(index))
        return image


def camera_stream(name: str, images: ImageSequence) -> Stream[CameraFrame]:
    """Make a camera's stream. Distortion that a `CameraCalibration` cannot hold is removed."""
    stamps, lens = images.stamps, images.lens or _guessed_lens(images.read(0))
    kind = sensors.UncalibratedCamera if images.lens is None else sensors.CameraCalibration
    calibration = kind(
        body_from_sensor=images.body_from_camera,
        rate=median_rate(stamps),
        camera=lens.camera,
        distortion=lens.radial_tangential or (0.0,) * 4,
    )
    remap = None if lens.radial_tangential else image_rectifier(lens, np.eye(3), lens.camera)

    def read(index: int) -> CameraFrame:
        image = images.read_checked(index, lens.camera)
        return CameraFrame(int(stamps[index]), remap(image) if remap else image, stream=name)

    return Stream(calibration, stamps, read, images.delays)


def stereo_stream(
    name: str, left: ImageSequence, right: ImageSequence, notes: list[str]
) -> Stream[StereoFrame]:
    """Pair two calibrated cameras' images by stamp, in grey, and rectify them if they need it."""
    assert left.lens and right.lens  # noqa: PT018
    lenses, pairs = (left.lens, right.lens), _pair_by_stamp(left, right, notes)
    stamps = left.stamps[pairs[0]]
    left_from_right = left.body_from_camera.inverse() @ right.body_from_camera
    baseline = float(np.linalg.norm(left_from_right.translation))
    if not left_from_right.translation[0] > math.cos(_MAX_BASELINE_ANGLE) * baseline:
        raise InputError("its camera does not sit to the right of the left one", right.source(0))
    calibration = StereoCalibration(
        body_from_sensor=left.body_from_camera,
        rate=median_rate(stamps),
        camera=left.lens.camera,
        baseline=baseline,
    )
    ideal = np.eye(4) + baseline * np.eye(4, k=3)
    is_parallel = np.abs(left_from_right.matrix() - ideal).max() < _RECTIFIED_TOLERANCE
    if is_parallel and left.lens == right.lens and (distortion := left.lens.radial_tangential):
        calibration, remaps = replace(calibration, distortion=distortion), []
    else:
        calibration, rotations = _rectify(calibration, right.lens.camera, left_from_right)
        remaps = [
            image_rectifier(lenses[side], rotations[side], calibration.camera) for side in (0, 1)
        ]

    def read(index: int) -> StereoFrame:
        both = zip((left, right), pairs[:, index].tolist(), lenses, strict=True)
        greys = [to_grey(images.read_checked(number, lens.camera)) for images, number, lens in both]
        for side, remap in enumerate(remaps):
            greys[side] = remap(greys[side])
        return StereoFrame(int(stamps[index]), *greys, stream=name)

    delays = np.maximum(left.delays[pairs[0]], right.delays[pairs[1]])
    return Stream(calibration, stamps, read, delays)


def _guessed_lens(image: Image) -> Lens:
    height, width = image.shape[:2]
    focal = width / 2.0 / math.tan(_GUESSED_FIELD_OF_VIEW / 2.0)
    return Lens(Pinhole(width, height, focal, focal, (width - 1) / 2.0, (height - 1) / 2.0))


def _pair_by_stamp(left: ImageSequence, right: ImageSequence, notes: list[str]) -> Ints:
    """Return the indices, as (2, pairs), of the images that were taken together."""
    if not len(left.stamps) or not len(right.stamps):
        return np.empty((2, 0), np.int64)
    partners = np.searchsorted(right.stamps[:-1], left.stamps - _PAIRING_TOLERANCE)
    paired = np.flatnonzero(np.abs(right.stamps[partners] - left.stamps) <= _PAIRING_TOLERANCE)
    if not len(paired):
        problem = "no image of this camera is within 5 ms of one of the left, so they are no pair"
        raise InputError(problem, right.source(0))
    if (unpaired := len(left.stamps) + len(right.stamps) - 2 * len(paired)) > 0:
        notes.append(f"Images left out for lack of a partner: {unpaired}.")
    return np.array([paired, partners[paired]])


def _rectify(
    stereo: StereoCalibration, right: Pinhole, left_from_right: Pose
) -> tuple[StereoCalibration, tuple[Floats, Floats]]:
    """Return the rectified calibration, and each camera's rotation into the rectified frame.

    That frame has x along the baseline, and z midway between the two optical axes.
    """
    x = left_from_right.translation / stereo.baseline
    y = np.cross(np.eye(3)[2] + left_from_right.rotation[:, 2], x)
    y /= np.linalg.norm(y)
    rectified_from_left, left = np.array([x, y, np.cross(x, y)]), stereo.camera
    focal = (left.fx + left.fy + right.fx + right.fy) / 4.0
    cx, cy = (left.cx + right.cx) / 2, (left.cy + right.cy) / 2
    camera = replace(left, fx=focal, fy=focal, cx=cx, cy=cy)
    body_from_rectified = stereo.body_from_sensor @ Pose(rectified_from_left.T, np.zeros(3))
    rotations = rectified_from_left, rectified_from_left @ left_from_right.rotation
    return replace(stereo, camera=camera, body_from_sensor=body_from_rectified), rotations
