"""Writing a recording as a ROS 2 bag of standard messages, with the rig file that reads it back."""

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.calibration import (
    CameraCalibration,
    ImuCalibration,
    LidarCalibration,
    WheelCalibration,
)
from trailbed.core.formats.bags.ground_truth import ODOMETRY_TOPIC, POSE_TOPIC
from trailbed.core.formats.bags.publishing import Publication, Publisher, topic_of
from trailbed.core.formats.description import write_description
from trailbed.core.formats.rig_file import FORMAT, RIG_FILE, SINGLE_SENSORS, RecordedRig
from trailbed.core.formats.yaml_document import format_yaml
from trailbed.core.imu_noise import ImuNoise
from trailbed.core.measurements import GpsFix
from trailbed.core.recording import Recording, Stream

STORAGE, METADATA = "drive.mcap", "metadata.yaml"


def write_mcap(recording: Recording, folder: Path, progress: Callable[[float], None]) -> None:
    from rosbags.rosbag2 import StoragePlugin, Writer

    publisher, connections = Publisher(recording.calibration), dict[str, Any]()
    (start, end), scratch = recording.span, folder / Path(STORAGE).stem
    # Version 8 is the newest that ROS 2 Humble plays.
    with Writer(scratch, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        merged = heapq.merge(
            _truth(recording, publisher),
            _imu_biases(recording, publisher),
            _measurements(recording, publisher),
            key=lambda each: each[0],
        )
        for count, (received, (topic, message)) in enumerate(
            chain([(0, publisher.mounts())], merged)
        ):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, kind, typestore=publisher.types, offered_qos_profiles=_quality(topic)
                )
            writer.write(
                connections[topic], max(received, 0), publisher.types.serialize_cdr(message, kind)
            )
            if count % 100 == 0:
                progress(min((received - start) / max(end - start, 1), 1.0))
    for file in list(scratch.iterdir()):
        file.rename(folder / file.name)
    scratch.rmdir()
    (folder / RIG_FILE).write_text(format_yaml(_rig(recording, {*connections})), encoding="utf-8")
    write_description(recording, folder)


def _truth(recording: Recording, publisher: Publisher) -> Iterator[tuple[int, Publication]]:
    if (truth := recording.truth) is not None:
        twists = None
        if truth.velocities is not None:
            in_body = np.matvec(truth.rotations.mT, truth.velocities)
            twists = np.hstack([in_body, truth.angular_velocities()])
        for index, stamp in enumerate(truth.stamps.tolist()):
            twist = None if twists is None else twists[index]
            yield from ((stamp, each) for each in publisher.truth(stamp, truth.pose(index), twist))


def _imu_biases(recording: Recording, publisher: Publisher) -> Iterator[tuple[int, Publication]]:
    if (biases := recording.true_imu_biases) is not None:
        for stamp, values in zip(biases.stamps.tolist(), biases.values, strict=True):
            yield from ((stamp, each) for each in publisher.imu_biases(stamp, values))


def _measurements(recording: Recording, publisher: Publisher) -> Iterator[tuple[int, Publication]]:
    arrivals = sorted(
        chain.from_iterable(each.arrivals.tolist() for each in recording.streams.values())
    )
    with closing(recording.play(recording.streams)) as played:
        for arrival, measurement in zip(arrivals, played, strict=True):
            yield from ((arrival, each) for each in publisher.publications(measurement))


def _quality(topic: str) -> list[Any]:
    """A node that starts late must still get the static transforms."""
    from rosbags import interfaces as qos

    never = qos.QosTime(0, 0)
    history, delivery = (qos.QosHistory.KEEP_LAST, 1), qos.QosReliability.RELIABLE
    kept, alive = qos.QosDurability.TRANSIENT_LOCAL, qos.QosLiveliness.AUTOMATIC
    return [qos.Qos(*history, delivery, kept, never, never, alive, never, False)] * (
        topic == "/tf_static"
    )


def _rig(recording: Recording, topics: set[str]) -> dict[str, Any]:
    """What the messages have no place for. The clocks are known to be one."""
    rig: dict[str, Any] = {"format": FORMAT, **dict.fromkeys(SINGLE_SENSORS)}
    for name, stream in recording.streams.items():
        if (topic := topic_of(name, stream)) in topics:
            group, details = _details(name, stream, topics)
            source = {"topic": topic, "clock_offset": 0.0, **details}
            (rig if name in SINGLE_SENSORS else rig.setdefault(group, {}))[name] = source
    if recording.truth is not None:
        topic = ODOMETRY_TOPIC if ODOMETRY_TOPIC in topics else POSE_TOPIC
        rig["truth"] = {"topic": topic, "clock_offset": 0.0}
    RecordedRig.model_validate(rig)
    return rig


def _details(name: str, stream: Stream[Any], topics: set[str]) -> tuple[str, dict[str, Any]]:
    """The rig's key for further sensors of its kind, and its settings."""
    match sensor := stream.calibration:
        case ImuCalibration():
            return "imus", {key: float(getattr(sensor, key)) for key in ImuNoise.model_fields}
        case WheelCalibration():
            joints = topic_of(name, stream).replace("/twist", "/joint_states")
            return "odometers", {
                "wheelbase": sensor.wheelbase,
                "steering": joints if joints in topics else None,
            }
        case CameraCalibration():
            return "cameras", {"rectified": False}
        case LidarCalibration():
            return "lidars", {
                "elevations": list(map(math.degrees, sensor.elevations)),
                "azimuths": [math.degrees(sensor.azimuths[each]) for each in (0, -1)],
                "steps": len(sensor.azimuths),
                "sweep_time": float(sensor.sweep_time),
                "max_range": float(sensor.max_range),
            }
    return "gps_receivers" if isinstance(stream.read(0), GpsFix) else "poses", {}
