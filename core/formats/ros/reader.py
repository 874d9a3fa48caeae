"""Reads a bag as a recording: topics, extrinsics, clocks, streams and ground truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.errors import InputError
from trailbed.core.formats import rig_file
from trailbed.core.formats.camera_streams import ImageSequence, camera_stream, stereo_stream
from trailbed.core.formats.checks.sanity import has_velocities
from trailbed.core.formats.logs.streams import assemble_recording, stream_from_rows
from trailbed.core.formats.point_clouds import lidar_stream
from trailbed.core.formats.rig_file import CameraSource, LogSource, RecordedRig, WheelSource
from trailbed.core.formats.ros import decoding
from trailbed.core.formats.ros.bag import Bag, MessageCursor, open_bag
from trailbed.core.formats.ros.clocks import TopicTiming, synchronize
from trailbed.core.formats.ros.tf_tree import frame_name
from trailbed.core.formats.ros.topics import TRUE_BIAS_TOPICS, choose_topics
from trailbed.core.formats.yaml_document import KeyPath
from trailbed.core.imu_errors import ImuBiases
from trailbed.core.lie import rpy_from_rotation
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream
from trailbed.core.trajectory import Trajectory
from trailbed.core.undistortion import Lens

_WITHOUT_STEREO = 'With "stereo: null" in a rig, it is left out.'


def read_bag(path: Path, rig: RecordedRig) -> tuple[Recording, RecordedRig]:
    """Return the recording, and the rig with the topics, extrinsics and origin that were found."""
    bag, notes = open_bag(path), list[str]()
    sources = choose_topics(bag, rig, notes)
    offsets = {topic: each.clock_offset for each in sources.values() for topic in each.topics}
    has_bias_topics = {*TRUE_BIAS_TOPICS} <= {*bag.topics_of_type("Vector3Stamped")}
    if has_biases := has_bias_topics and ("truth",) in sources and ("imu",) in sources:
        offsets |= dict.fromkeys(TRUE_BIAS_TOPICS, sources["truth",].clock_offset)
    bag.decode([*offsets, *bag.transform_topics("tf_static")])
    sources = _with_extrinsics(bag, sources, rig.body_frame, notes)
    infos = bag.topics_of_type("CameraInfo")
    timed = {topic: offset for topic, offset in offsets.items() if topic not in infos}
    streams = _BagStreams(bag, synchronize(bag.logs, timed, notes), notes)
    found = {keys: streams.stream(str(keys[-1]), source) for keys, source in sources.items()}
    recording, rig = assemble_recording(path, rig, found, notes)
    if recording.truth is not None:
        truth = streams.with_true_velocities(recording.truth, sources["truth",])
        biases = streams.true_biases() if has_biases else None
        recording = replace(recording, truth=truth, true_imu_biases=biases)
    return recording, rig


def _with_extrinsics(
    bag: Bag, sources: Mapping[KeyPath, LogSource], body: str, notes: list[str]
) -> dict[KeyPath, LogSource]:
    """Fill in each position and orientation that the rig leaves open from the tf tree."""
    completed = dict(sources)
    for keys, source in sources.items():
        if source.position and source.orientation:
            continue
        frame = frame_name(bag.logs[source.where].frame)
        if frame and bag.tf.lookup(body, frame) is None:
            # /tf is read only now, because it often has more messages than all sensors together.
            bag.decode(bag.transform_topics("tf"))
        default = Pose.identity() if isinstance(source, rig_file.PoseSource | WheelSource) else None
        if (body_from_sensor := bag.tf.lookup(body, frame) if frame else default) is not None:
            pose = body_from_sensor @ source.level_from_sensor.inverse()
            position = source.position or _rounded(*pose.translation)
            angles = source.orientation or _rounded(*rpy_from_rotation(pose.rotation))
            completed[keys] = source.model_copy(
                update={"position": position, "orientation": angles}
            )
        elif source.position is None and source.orientation is None:
            lack = f"no fixed transform from {body} to {frame}" if frame else "no frame for it"
            notes.append(
                f"\"{keys[-1]}\" is taken to be at the body's origin, with the body's axes: the "
                f'bag has {lack}, and the rig no "position" or "orientation".'
            )
    is_incomplete = any(source.position is None for source in completed.values())
    if is_incomplete and bag.tf.frames and frame_name(body) not in bag.tf.frames:
        advice = 'Name the body\'s frame as "body_frame" in a rig file.'
        notes.append(f'The transforms have no frame "{body}". {advice}')
    return completed


def _rounded(*values: float) -> tuple[float, ...]:
    """Remove the rounding errors of chained transforms, as these are written out for people."""
    return tuple(round(float(value), 12) + 0.0 for value in values)


@dataclass(frozen=True)
class _BagStreams:
    """Makes streams of decoded, synchronized topics. Images and clouds are read as they play."""

    bag: Bag
    timings: Mapping[str, TopicTiming]
    notes: list[str]

    def stream(self, name: str, source: LogSource) -> tuple[LogSource, Stream[Any]]:
        """Return the source with any lidar directions that were found, and its stream."""
        topic, body_from_sensor = source.where, source.body_from_sensor
        match source:
            case rig_file.StereoSource():
                return source, self._stereo(name, source)
            case CameraSource():
                info = None if source.info is None else self._info(source.info, source)
                if info is None:
                    self.notes.append(f"{topic} has no CameraInfo, so it counts as uncalibrated.")
                images = self._images(topic, body_from_sensor, info.lens if info else None)
                return source, camera_stream(name, images)
            case rig_file.LidarSource():
                stamps, delays, read, _ = self._payloads(topic, decoding.points_of)
                source, scans = lidar_stream(name, source, body_from_sensor, stamps, read)
                return source, replace(scans, delays=delays)
            case WheelSource():
                rows = self._wheel_rows(source)
            case _:
                rows = self.bag.logs[topic].rows
        return source, stream_from_rows(name, source, *self.timings[topic], rows, self.notes)

    def true_biases(self) -> ImuBiases | None:
        """Return None unless the two topics hold finite values at the same stamps."""
        stamps, others = (self.timings[topic].stamps for topic in TRUE_BIAS_TOPICS)
        if not np.array_equal(stamps, others):
            return None
        stamps, rows = np.unique(stamps, return_index=True)
        values = np.hstack([self.bag.logs[topic].rows[rows] for topic in TRUE_BIAS_TOPICS])
        return ImuBiases(stamps, values) if np.isfinite(values).all() else None

    def with_true_velocities(self, truth: Trajectory, source: LogSource) -> Trajectory:
        """Add the velocities of an Odometry, whose twist is its child frame's, in those axes."""
        if self.bag.topics[source.where].message_type != "Odometry":
            return truth
        stamps, firsts = np.unique(self.timings[source.where].stamps, return_index=True)
        rows = self.bag.logs[source.where].rows[firsts[np.searchsorted(stamps, truth.stamps)]]
        linear, angular = rows[:, decoding.LINEAR_VELOCITY], rows[:, decoding.ANGULAR_VELOCITY]
        if not has_velocities(linear, truth):
            return truth
        body_from_child = source.body_from_sensor
        has_rates = np.isfinite(angular).all() and angular.any()
        rates = angular @ body_from_child.rotation.T if has_rates else truth.angular_velocities()
        in_body = linear @ body_from_child.rotation.T - np.cross(rates, body_from_child.translation)
        return replace(truth, velocities=np.matvec(truth.rotations, in_body))

    def _wheel_rows(self, source: WheelSource) -> Floats:
        stamps = self.timings[source.where].stamps
        angles = np.full(len(stamps), np.nan)
        if (topic := source.steering) is not None:
            joints, times = self.bag.logs[topic].rows[:, 0], self.timings[topic].stamps
            order = np.argsort(times, kind="stable")
            if len(known := order[np.isfinite(joints[order])]):
                angles = np.interp(stamps - stamps[0], times[known] - stamps[0], joints[known])
        return np.column_stack([self.bag.logs[source.where].rows[:, decoding.PLANAR_TWIST], angles])

    def _stereo(self, name: str, source: rig_file.StereoSource) -> Stream[Any]:
        assert source.info and source.right and source.right_info  # noqa: PT018
        left, right = self._info(source.info, source), self._info(source.right_info, source)
        if left is None or right is None:
            problem = f"{source.right_info if left else source.info} holds no calibration"
            raise InputError(f"{problem}. {_WITHOUT_STEREO}", self.bag.path)
        # Some drivers give the projection's baseline the wrong sign. The tf tree is used then.
        if 0.0 < (baseline := right.offset - left.offset) < 100.0:
            shifted = left.camera_from_rectified @ Pose(np.eye(3), np.array([baseline, 0.0, 0.0]))
            left_from_right: Pose | None = shifted @ right.camera_from_rectified.inverse()
        else:
            self.bag.decode(self.bag.transform_topics("tf"))
            frames = (self.bag.logs[topic].frame for topic in (source.where, source.right))
            left_from_right = self.bag.tf.lookup(*frames)
        if left_from_right is None or not left_from_right.translation.any():
            problem = f"neither {source.right_info} nor the transforms give a baseline to the right"
            raise InputError(f"{problem}. {_WITHOUT_STEREO}", self.bag.path)
        lefts = self._images(source.where, source.body_from_sensor, left.lens)
        rights = self._images(source.right, source.body_from_sensor @ left_from_right, right.lens)
        return stereo_stream(name, lefts, rights, self.notes)

    def _info(self, topic: str, source: CameraSource) -> decoding.CameraInfo | None:
        row = self.bag.logs[topic].rows[-1]
        return decoding.camera_info_of(row, bool(source.rectified), topic, self.bag.path)

    def _images(self, topic: str, body_from_camera: Pose, lens: Lens | None) -> ImageSequence:
        return ImageSequence(*self._payloads(topic, decoding.image_of), body_from_camera, lens)

    def _payloads(
        self, topic: str, decode: Callable[[Any, str], Any]
    ) -> tuple[Stamps, Stamps, Callable[[int], Any], Callable[[int], str]]:
        """Return the distinct stamps, their delays, and functions to read and to name a message."""
        (stamps, delays), cursor = self.timings[topic], MessageCursor(self.bag, topic)
        stamps, numbers = np.unique(stamps, return_index=True)
        if repeats := len(delays) - len(numbers):
            self.notes.append(f"Messages on {topic} left out for repeating a stamp: {repeats}.")

        def source(index: int) -> str:
            return f"{self.bag.path}: message {numbers[index] + 1} on {topic}"

        def read(index: int) -> Any:
            return decode(cursor.message(int(numbers[index])), source(index))

        return stamps, delays[numbers], read, source
