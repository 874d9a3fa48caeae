"""Drives along a painted wall, which cost nothing to render and whose truth is exact."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.calibration import (
    CameraCalibration,
    GnssCalibration,
    LidarCalibration,
    Pinhole,
    PoseCalibration,
    WheelCalibration,
)
from trailbed.core.formats.trajectories import format_tum
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import CameraFrame, GpsFix, LidarScan, RtkPose, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream
from trailbed.core.runtime.threads import library_threads
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios.engine.config.estimator_spec import parse_spec
from trailbed.system.localizer import with_map

PERIOD, PIXELS_PER_METRE, HEIGHT, WIDTH, BEAMS = 100_000_000, 24, 96, 128, 72
AT_BODY = {"body_from_sensor": Pose.identity(), "rate": 10.0}


@cache
def wall(height, seed):
    noise = np.random.default_rng(seed).normal(size=(height, 400 * PIXELS_PER_METRE))
    smooth = cv2.GaussianBlur(noise.astype(np.float32), (0, 0), 3)
    return smooth / smooth.std()


def along_x(stations):
    return np.outer(stations, [1.0, 0.0, 0.0])


def drive(stations, positions=None, *, seed=0, light=lambda grey: grey):
    """At each frame it sees the wall at that station, and by default it is there too."""
    stamps, count = np.arange(len(stations)) * PERIOD, len(stations)
    positions = along_x(stations) if positions is None else positions
    truth = Trajectory(stamps, positions, np.tile(np.eye(3), (count, 1, 1)))
    steps = np.diff(stations)
    speeds = np.append(np.where(np.abs(steps) < 5, steps, 0.0), 0.0) * 10

    def frame(i):
        first = round(stations[i] * PIXELS_PER_METRE)
        grey = light(128 + 40 * wall(HEIGHT, 0)[:, first : first + WIDTH])
        noisy = grey + np.random.default_rng([seed, i]).normal(0, 2, grey.shape)
        return CameraFrame(int(stamps[i]), noisy.clip(0, 255).astype(np.uint8), stream="camera")

    def scan(i):
        shape = wall(BEAMS, 1)[:, round(stations[i] * 4)]
        return LidarScan(int(stamps[i]), np.exp(2 + 0.5 * shape)[None], stream="lidar")

    lidar = LidarCalibration(
        **AT_BODY, elevations=(0.0,), azimuths=(0.0,) * BEAMS, sweep_time=0.0, max_range=80.0
    )
    camera = CameraCalibration(**AT_BODY, camera=Pinhole(WIDTH, HEIGHT, 100, 100, 63.5, 47.5))
    streams = {
        "wheels": (WheelCalibration(**AT_BODY), lambda i: WheelSample(int(stamps[i]), speeds[i])),
        "rtk": (PoseCalibration(**AT_BODY), lambda i: RtkPose(int(stamps[i]), truth.pose(i))),
        "lidar": (lidar, scan),
        "camera": (camera, frame),
    }
    made = {name: Stream(each, stamps, read) for name, (each, read) in streams.items()}
    return Recording(made, truth=truth)


def image_folder(folder, stations):
    recording = drive(stations)
    folder.mkdir()
    for index, frame in enumerate(recording.streams["camera"]):
        cv2.imwrite(folder / f"{index}.png", frame.image)
    (folder / "poses.tum").write_text(format_tum(recording.truth))
    return folder


def with_a_fix(recording, x):
    """A single one, at the start."""
    origin = GeodeticOrigin(latitude=40.0, longitude=-80.0, altitude=300.0)
    fix = GpsFix(0, *origin.to_geodetic(along_x([x]))[0], covariance=4.0 * np.eye(3))
    gps = Stream(GnssCalibration(**AT_BODY), np.zeros(1, np.int64), lambda _: fix)
    return replace(recording, streams={"gps": gps} | recording.streams, origin=origin)


def without(recording, stream, first, end):
    kept = np.ones(len(recording.streams[stream]), bool)
    kept[first:end] = False
    return replace(
        recording, streams=recording.streams | {stream: recording.streams[stream].select(kept)}
    )


class Repeat(NamedTuple):
    estimates: list
    errors: np.ndarray
    """m, NaN where it did not track"""


def fitted(recording, name, **settings):
    """The estimator's spec, as if it ran alone on that recording."""
    stack = SimpleNamespace(sensors=recording.kinds, localizers=())
    return parse_spec({"name": name, **settings}).fitted(stack)


def taught(teach, name="topometric", **settings):
    """The bytes of a map."""
    entry = fitted(teach, name, **settings)
    own = entry.teacher_settings(teach.kinds)
    teacher = entry.teacher(teach.calibration, own)
    with tempfile.TemporaryDirectory() as folder, library_threads():
        for measurement in teach.play(teacher.inputs(own)):
            teacher.update(measurement)
        teacher.finish()
        teacher.save_map(path := Path(folder, "map.npz"))
        return path.read_bytes()


def repeated(saved, repeat, name="topometric", **settings):
    entry = fitted(repeat, name, **settings)
    with tempfile.TemporaryDirectory() as folder, library_threads():
        (path := Path(folder, "map.npz")).write_bytes(saved)
        localizer = with_map(entry.kind, repeat.calibration, entry.settings, path)
        estimates = list(filter(None, map(localizer.update, repeat.play(entry.inputs))))
    true = repeat.truth.at(np.array([each.stamp for each in estimates])).positions
    found = [
        each.pose.translation if each.tracked_pose else np.full(3, np.nan) for each in estimates
    ]
    return Repeat(estimates, np.linalg.norm(found - true, axis=1))
