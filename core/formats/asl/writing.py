"""Writing a recording as an ASL folder."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.calibration import (
    CameraCalibration,
    LidarCalibration,
    PoseCalibration,
    StereoCalibration,
)
from trailbed.core.formats.asl import table_writing
from trailbed.core.formats.asl.layout import DATA, ROOT, TRUTH
from trailbed.core.formats.asl.sensor_files import write_sensor_file
from trailbed.core.formats.description import write_description
from trailbed.core.formats.images import write_png
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, RtkPose, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream, rate_of
from trailbed.core.threads import parallel_batches
from trailbed.core.trajectory import Trajectory

_TABLES: dict[str, Callable[[Path, Iterable[Any]], None]] = {
    "imu": table_writing.write_imu,
    "wheels": table_writing.write_wheels,
    "gps": table_writing.write_gps,
    "rtk": table_writing.write_poses,
    "pose": table_writing.write_poses,
}


def write_asl(recording: Recording, folder: Path, progress: Callable[[float], None]) -> None:
    """The stereo pair is `cam0` and `cam1`. Other sensors are numbered by kind, in their order."""
    root, numbers = folder / ROOT, Counter[str]()
    root.mkdir()
    in_files = CameraCalibration | LidarCalibration
    total = sum(
        len(each) for each in recording.streams.values() if isinstance(each.calibration, in_files)
    )
    written = count(1)

    def tally() -> None:
        progress(next(written) / total)

    def new_folder(prefix: str) -> Path:
        numbers[prefix] += 1
        (path := root / f"{prefix}{numbers[prefix] - 1}").mkdir()
        return path

    for name, stream in sorted(recording.streams.items(), key=lambda item: item[0] != "stereo"):
        sensor = stream.calibration
        if isinstance(sensor, StereoCalibration):
            left, right = new_folder("cam"), new_folder("cam")
            to_the_right = Pose.from_rpy([sensor.baseline, 0.0, 0.0])
            partner = replace(sensor, body_from_sensor=sensor.body_from_sensor @ to_the_right)
            _describe(left, "camera", name, stream)
            _describe(right, "camera", name, replace(stream, calibration=partner))
            _write_files(stream, {left: "left", right: "right"}, tally)
        elif isinstance(sensor, CameraCalibration):
            _describe(path := new_folder("cam"), "camera", name, stream)
            _write_files(stream, {path: "image"}, tally)
        elif isinstance(sensor, LidarCalibration):
            _describe(path := new_folder("lidar"), "lidar", name, stream)
            _write_files(stream, {path: "ranges"}, tally)
        else:
            kind = _kind_of_table(name, stream)
            _describe(path := new_folder(kind), kind, name, stream)
            _TABLES[kind](path, stream)

    if recording.truth is not None:
        _write_truth(root / TRUTH, recording.truth, recording.true_imu_biases)
    write_description(recording, root)


def _write_truth(folder: Path, truth: Trajectory, biases: ImuBiases | None) -> None:
    folder.mkdir()
    (folder / DATA).write_bytes(table_writing.format_euroc(truth, biases).encode())
    at_body = PoseCalibration(body_from_sensor=Pose.identity(), rate=rate_of(truth.stamps))
    has_biases = biases is not None
    write_sensor_file(folder, "visual-inertial", "truth", at_body, has_imu_biases=has_biases)


def _kind_of_table(name: str, stream: Stream[Measurement]) -> str:
    if not len(stream):
        return name if name in _TABLES else "pose"
    kinds = {ImuSample: "imu", WheelSample: "wheels", GpsFix: "gps", RtkPose: "rtk"}
    return kinds.get(type(stream.read(0)), "pose")


def _describe(folder: Path, kind: str, name: str, stream: Stream[Measurement]) -> None:
    write_sensor_file(folder, kind, name, stream.calibration)
    if np.any(stream.delays):
        rows = zip(stream.stamps.tolist(), stream.arrivals.tolist(), strict=True)
        table_writing.write_csv(folder / "arrivals.csv", ["arrival [ns]"], rows)


def _write_files(
    stream: Stream[Measurement], parts: dict[Path, str], done: Callable[[], None]
) -> None:
    """A file per measurement in each folder, of the attribute that `parts` names for it."""
    is_lidar = isinstance(stream.calibration, LidarCalibration)
    stamps = stream.stamps.tolist()
    names = [f"{stamp}.npy" if is_lidar else f"{stamp}.png" for stamp in stamps]
    for folder in parts:
        (folder / "data").mkdir()
        table_writing.write_csv(folder / DATA, ["filename"], zip(stamps, names, strict=True))

    def write(index: int) -> None:
        measurement = stream.read(index)
        for folder, part in parts.items():
            save = np.save if is_lidar else write_png
            save(folder / "data" / names[index], getattr(measurement, part))

    for _ in parallel_batches(write, range(len(stream))):
        done()
