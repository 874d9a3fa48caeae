"""A bag's images and point clouds as streams, which read each message when it is played."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.calibration import Pinhole
from trailbed.core.errors import InputError
from trailbed.core.formats.bags import messages
from trailbed.core.formats.bags.bag import Bag
from trailbed.core.formats.bags.clocks import Timing
from trailbed.core.formats.bags.payloads import image_of, points_of
from trailbed.core.formats.cameras import Images, camera_stream, stereo_stream
from trailbed.core.formats.point_clouds import lidar_stream, with_directions
from trailbed.core.formats.rig_sources import CameraSource, LidarSource, StereoSource
from trailbed.core.lens import Lens
from trailbed.core.measurements import Measurement
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream

Payload = TypeVar("Payload")


class _Info(NamedTuple):
    lens: Lens
    camera_from_rectified: Pose
    offset: float
    """m, to the right of the pair's first camera"""


class FrameStreams:
    def __init__(self, bag: Bag, timings: Mapping[str, Timing], notes: list[str]) -> None:
        """`timings` are by topic."""
        self._bag, self._timings, self._notes = bag, timings, notes

    def camera(self, name: str, source: CameraSource) -> Stream[Measurement]:
        info = None if source.info is None else self._info(source.info, source)
        if info is None:
            self._notes.append(f"{source.topic} has no CameraInfo, so it counts as uncalibrated.")
        return camera_stream(name, self._images(source.where, source.body_from_sensor, info))

    def stereo(self, source: StereoSource) -> Stream[Measurement]:
        assert source.info and source.right and source.right_info  # noqa: PT018
        left, right = self._info(source.info, source), self._info(source.right_info, source)
        if left is None or right is None:
            problem = f"{source.right_info if left else source.info} holds no calibration"
            raise InputError(
                f'{problem}. With "stereo: null" in a rig, it is left out.', self._bag.path
            )
        body_from_right = source.body_from_sensor @ self._left_from_right(source, left, right)
        return stereo_stream(
            self._images(source.where, source.body_from_sensor, left),
            self._images(source.right, body_from_right, right),
            self._notes,
        )

    def lidar(self, name: str, source: LidarSource) -> tuple[LidarSource, Stream[Measurement]]:
        stamps, delays, read, _ = self._payloads(source.where, points_of)
        source = with_directions(source, len(stamps), read)
        stream = lidar_stream(name, source, source.body_from_sensor, stamps, read)
        return source, replace(stream, delays=delays)

    def _images(self, topic: str, mount: Pose, info: _Info | None) -> Images:
        return Images(*self._payloads(topic, image_of), mount, None if info is None else info.lens)

    def _payloads(
        self, topic: str, unpack: Callable[[Any, str], Payload]
    ) -> tuple[Stamps, Stamps, Callable[[int], Payload], Callable[[int], str]]:
        (stamps, delays), cursor = self._timings[topic], self._bag.cursor(topic)
        stamps, numbers = np.unique(stamps, return_index=True)
        if repeats := len(delays) - len(numbers):
            self._notes.append(f"Messages on {topic} left out for repeating a stamp: {repeats}.")

        def name(index: int) -> str:
            return f"{self._bag.path}: message {numbers[index] + 1} on {topic}"

        def read(index: int) -> Payload:
            return unpack(cursor.message(int(numbers[index])), name(index))

        return stamps, delays[numbers], read, name

    def _info(self, topic: str, source: CameraSource) -> _Info | None:
        """None for the zeros of a camera that was never calibrated."""
        row = self._bag.logs[topic].rows[-1]
        matrix, projection = row[messages.INFO_K].reshape(3, 3), row[messages.INFO_P].reshape(3, 4)
        model = int(row[messages.INFO_MODEL])
        turn: Floats
        if source.rectified and projection[0, 0]:
            lens, turn = Lens(_pinhole(projection, row)), np.eye(3)
        else:
            distortion = () if source.rectified else tuple(row[messages.INFO_D].tolist())
            if model < 0 and any(distortion):
                raise InputError(f"the distortion model on {topic} is not known", self._bag.path)
            is_fisheye = not source.rectified and model >= messages.FIRST_FISHEYE
            lens, turn = Lens(_pinhole(matrix, row), distortion, is_fisheye), _turn(row)
        if not lens.is_sound:
            return None
        offset = -projection[0, 3] / projection[0, 0] if projection[0, 0] > 0.0 else 0.0
        return _Info(lens, Pose(turn.T, np.zeros(3)), float(offset))

    def _left_from_right(self, source: StereoSource, left: _Info, right: _Info) -> Pose:
        """By the projections' baseline, or else by the transforms."""
        # Some drivers give it the wrong sign.
        if 0.0 < (baseline := right.offset - left.offset) < 100.0:
            along = Pose(np.eye(3), np.array([baseline, 0.0, 0.0]))
            return left.camera_from_rectified @ along @ right.camera_from_rectified.inverse()
        self._bag.decode(self._bag.transform_topics("tf"))
        frames = (self._bag.logs[str(topic)].frame for topic in (source.topic, source.right))
        if (found := self._bag.frames.find(*frames)) is None or not found.translation.any():
            problem = f"neither {source.right_info} nor the transforms give a baseline to the right"
            raise InputError(
                f'{problem}. With "stereo: null" in a rig, it is left out.', self._bag.path
            )
        return found


def _pinhole(matrix: Floats, row: Floats) -> Pinhole:
    binning = row[messages.INFO_BINNING].clip(1.0)
    width, height = (row[messages.INFO_SIZE] // binning).astype(np.int64).tolist()
    fx, fy, cx, cy = (matrix[[0, 1, 0, 1], [0, 1, 2, 2]] / np.tile(binning, 2)).tolist()
    return Pinhole(width, height, fx, fy, cx, cy)


def _turn(row: Floats) -> Floats:
    """The rectified frame from the camera's. A single camera may leave it at zero."""
    turn = row[messages.INFO_R].reshape(3, 3)
    is_rotation = (np.abs(turn) <= 1.01).all() and np.linalg.det(turn) > 0.9
    return Rotation.from_matrix(turn.copy()).as_matrix() if is_rotation else np.eye(3)
