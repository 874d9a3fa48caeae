"""A real camera's images as a stream that fits our pinhole model, rectified where it must be."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Image, Ints, Stamps
from trailbed.core.calibration import (
    CameraCalibration,
    Pinhole,
    StereoCalibration,
    UncalibratedCamera,
)
from trailbed.core.errors import InputError
from trailbed.core.formats.images import to_grey
from trailbed.core.lens import Lens, remapping
from trailbed.core.measurements import CameraFrame, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream, rate_of
from trailbed.core.time import to_stamp

_GUESSED_FIELD_OF_VIEW = math.radians(60.0)
"""No localizer that accepts an uncalibrated camera depends on it."""
_SAME_MOMENT = to_stamp(0.005)
_SIDE_BY_SIDE = math.cos(math.radians(30.0))
_EXACT = 1e-9


class Images(NamedTuple):
    """One camera's, as they are stored."""

    stamps: Stamps
    """In rising order."""
    delays: Stamps
    read: Callable[[int], Image]
    name: Callable[[int], str]
    """Of each, for an error."""
    body_from_camera: Pose
    lens: Lens | None

    def sized(self, index: int, camera: Pinhole) -> Image:
        image = self.read(index)
        if image.shape[:2] != (camera.height, camera.width):
            size, wanted = f"{image.shape[1]}x{image.shape[0]}", f"{camera.width}x{camera.height}"
            whose = "the first image is" if self.lens is None else "its calibration is for"
            raise InputError(f"is {size} pixels, but {whose} {wanted}", self.name(index))
        return image


def camera_stream(name: str, images: Images) -> Stream[CameraFrame]:
    stamps, lens = images.stamps, images.lens or _guessed_lens(images.read(0))
    kind = UncalibratedCamera if images.lens is None else CameraCalibration
    calibration = kind(
        body_from_sensor=images.body_from_camera,
        rate=rate_of(stamps),
        camera=lens.camera,
        distortion=lens.plain_distortion or (0.0,) * 4,
    )
    straighten = None if lens.plain_distortion else remapping(lens, np.eye(3), lens.camera)

    def read(index: int) -> CameraFrame:
        image = images.sized(index, lens.camera)
        return CameraFrame(
            int(stamps[index]), straighten(image) if straighten else image, stream=name
        )

    return Stream(calibration, stamps, read, images.delays)


def stereo_stream(left: Images, right: Images, notes: list[str]) -> Stream[StereoFrame]:
    """Grey pairs with parallel axes. Both cameras need a lens."""
    assert left.lens is not None
    assert right.lens is not None
    lenses, pairs = (left.lens, right.lens), _pairs(left, right, notes)
    stamps, delays = (
        left.stamps[pairs[0]],
        np.maximum(left.delays[pairs[0]], right.delays[pairs[1]]),
    )
    left_from_right = left.body_from_camera.inverse() @ right.body_from_camera
    baseline = float(np.linalg.norm(left_from_right.translation))
    if not left_from_right.translation[0] > _SIDE_BY_SIDE * baseline:
        raise InputError("its camera does not sit to the right of the left one", right.name(0))
    calibration = StereoCalibration(
        body_from_sensor=left.body_from_camera,
        rate=rate_of(stamps),
        camera=left.lens.camera,
        baseline=baseline,
    )
    ideal = np.eye(4) + baseline * np.eye(4, k=3)
    remappings = []
    if (
        lenses[0] == lenses[1]
        and (distortion := left.lens.plain_distortion)
        and (np.abs(left_from_right.matrix() - ideal).max() < _EXACT)
    ):
        calibration = replace(calibration, distortion=distortion)
    else:
        calibration, turns = _rectified(calibration, right.lens.camera, left_from_right)
        remappings = [
            remapping(*each, calibration.camera) for each in zip(lenses, turns, strict=True)
        ]

    def read(index: int) -> StereoFrame:
        both = zip((left, right), pairs[:, index].tolist(), lenses, strict=True)
        greys = [to_grey(images.sized(number, lens.camera)) for images, number, lens in both]
        for side, remap in enumerate(remappings):
            greys[side] = remap(greys[side])
        return StereoFrame(int(stamps[index]), *greys)

    return Stream(calibration, stamps, read, delays)


def _guessed_lens(image: Image) -> Lens:
    height, width = image.shape[:2]
    focal = width / 2.0 / math.tan(_GUESSED_FIELD_OF_VIEW / 2.0)
    return Lens(Pinhole(width, height, focal, focal, (width - 1) / 2.0, (height - 1) / 2.0))


def _pairs(left: Images, right: Images, notes: list[str]) -> Ints:
    """(2, pairs): the numbers of the images that were taken together."""
    if not len(left.stamps) or not len(right.stamps):
        return np.empty((2, 0), np.int64)
    partners = np.searchsorted(right.stamps, left.stamps - _SAME_MOMENT).clip(
        0, len(right.stamps) - 1
    )
    paired = np.flatnonzero(np.abs(right.stamps[partners] - left.stamps) <= _SAME_MOMENT)
    if not len(paired):
        problem = "no image of this camera is within 5 ms of one of the left, so they are no pair"
        raise InputError(problem, right.name(0))
    if (unpaired := len(left.stamps) + len(right.stamps) - 2 * len(paired)) > 0:
        notes.append(f"Images left out for lack of a partner: {unpaired}.")
    return np.array([paired, partners[paired]])


def _rectified(
    left: StereoCalibration, right: Pinhole, left_from_right: Pose
) -> tuple[StereoCalibration, tuple[Floats, Floats]]:
    """With x along the baseline, and z between the two. Then each camera's turn into that frame."""
    across = left_from_right.translation / left.baseline
    down = np.cross(np.eye(3)[2] + left_from_right.rotation[:, 2], across)
    down /= np.linalg.norm(down)
    rectified_from_left = np.array([across, down, np.cross(across, down)])
    own = left.camera
    focal = (own.fx + own.fy + right.fx + right.fy) / 4.0
    camera = replace(
        own, fx=focal, fy=focal, cx=(own.cx + right.cx) / 2, cy=(own.cy + right.cy) / 2
    )
    mount = left.body_from_sensor @ Pose(rectified_from_left.T, np.zeros(3))
    turns = rectified_from_left, rectified_from_left @ left_from_right.rotation
    return replace(left, camera=camera, body_from_sensor=mount), turns
