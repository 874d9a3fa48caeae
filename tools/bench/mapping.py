"""Occupancy mapping: scan insertion beside OctoMap, and the rate from stereo pair to map."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.calibration import StereoCalibration
from trailbed.core.formats.recordings import open_recording
from trailbed.core.measurements import Estimate, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.runtime.threads import thread_count
from trailbed.system.mapping import OccupancyMap, OccupancySettings
from trailbed.system.mapping.octomap import OctoMapper, OctoMapperSettings
from trailbed.system.stereo import disparity
from trailbed.system.stereo.cloud import point_cloud
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import open_route, recording_of
from trailbed.tools.bench.timing import in_fresh_process, interleaved, peak_bytes

_Scan = tuple[Floats, Points]  # the viewpoint and the points, in the body frame
_Insert = Callable[[Floats, Points], object]

_SCANS = 8
_MAX_RANGE = 10.0  # m
_MAX_DEPTH = 1000.0  # m. OctoMap prints an error for each point beyond its keys.
_MAP_LENGTH = 500.0  # m, along which the scans are repeated to fill a map
_SCAN_SPACING = 4.0  # m
_PEAK_RESET = Path("/proc/self/clear_refs")  # only on Linux
_LAPS = 10
_FRAMES_PER_ROUND = 16


def measure_insertion(real: Sequence[Path]) -> Iterator[Figure]:
    """Insert the same scans into our map and OctoMap's, on one thread. Every pixel is a point."""
    drives = [(path.resolve().name, open_recording(path)) for path in real]
    for name, recording in [*drives, ("forest", recording_of(route=open_route(30)))]:
        scans = list(_scans(recording))
        for mode, merge, target in ("exact", False, 3.0), ("merged", True, 10.0):
            _our_map(merge)(*scans[0])  # Loads the kernels.
            maps = _our_map(merge), _peer_map(merge)
            rounds = ([partial(insert, *scan) for insert in maps] for scan in scans)
            ours, peer = interleaved(rounds, time.thread_time).mean(axis=0)
            yield Figure(f"{name}, {mode}: time per scan, ours", 1e3 * ours, "ms")
            yield Figure(f"{name}, {mode}: against OctoMap", peer / ours, "x", at_least=target)
        if _PEAK_RESET.exists():
            tasks = (partial(_peak_growth, scans, new_map) for new_map in (_our_map, _peer_map))
            ours, peer = map(in_fresh_process, tasks)
            yield Figure(f"{name}: peak memory for {_MAP_LENGTH:g} m, ours", ours / 1e6, "MB")
            yield Figure(f"{name}: that over OctoMap's", ours / peer, "x", below=1.0)


def _scans(recording: Recording) -> Iterator[_Scan]:
    stereo = recording.calibration.sensor("stereo", StereoCalibration)
    frames, body_from_camera = recording.streams["stereo"], stereo.body_from_sensor
    for index in np.linspace(0, len(frames) - 1, _SCANS).astype(int).tolist():
        frame = cast(StereoFrame, frames.read(index))
        points = point_cloud(disparity(frame.left, frame.right), stereo, reach=_MAX_DEPTH)
        yield body_from_camera.translation.copy(), body_from_camera.apply(points)


def _our_map(merge: bool) -> _Insert:
    return partial(OccupancyMap().insert, max_range=_MAX_RANGE, merge=merge)


def _peer_map(merge: bool) -> _Insert:
    import octomap

    settings = OccupancySettings()
    tree = octomap.OcTree(settings.resolution)
    tree.setClampingThresMin(settings.clamp_min)
    tree.setClampingThresMax(settings.clamp_max)
    return lambda eye, points: tree.insertPointCloud(points, eye, _MAX_RANGE, discretize=merge)


def _peak_growth(scans: Sequence[_Scan], new_map: Callable[[bool], _Insert]) -> float:
    """Return the bytes by which a long map, with merged insertion, raises the process's peak."""
    viewpoint, points = scans[0]
    new_map(True)(viewpoint, points[:1])
    insert, moved = new_map(True), np.ones((max(len(each) for _, each in scans), 3))
    _PEAK_RESET.write_text("5")
    before = peak_bytes()
    for index, distance in enumerate(np.arange(0.0, _MAP_LENGTH, _SCAN_SPACING)):
        (viewpoint, points), shift = scans[index % len(scans)], np.array([distance, 0.0, 0.0])
        insert(viewpoint + shift, np.add(points, shift, out=moved[: len(points)]))
    return peak_bytes() - before


def measure_mapping(length: float = 40.0) -> Iterator[Figure]:
    """Map one stretch of forest repeatedly, side by side, so that only the map's size changes.

    The last lap on the long map is interleaved with the first on a new one.
    """
    recording = recording_of(route=open_route(length))
    assert recording.truth is not None
    frames = list(recording.play(["stereo"]))
    poses = recording.truth.at(np.array([frame.stamp for frame in frames]))
    indices = range(len(frames))

    def seconds_per_scan(mapper: OctoMapper, lap: int, part: range) -> float:
        delay, offset = lap * (frames[-1].stamp + 1), Pose.from_rpy([0, 30.0 * lap, 0])
        started, scans = time.perf_counter(), mapper.scans
        for index in part:
            stamp = frames[index].stamp + delay
            mapper.update(replace(frames[index], stamp=stamp))
            mapper.update(Estimate(stamp, offset @ poses.pose(index), stream="truth"))
        return (time.perf_counter() - started) / max(mapper.scans - scans, 1)

    settings = OctoMapperSettings(poses="truth")
    old, new = (OctoMapper(recording.calibration, settings) for _ in range(2))
    rate = 1.0 / float(np.median([seconds_per_scan(old, lap, indices) for lap in range(_LAPS - 1)]))
    parts = (indices[first:][:_FRAMES_PER_ROUND] for first in indices[::_FRAMES_PER_ROUND])
    rounds = [(seconds_per_scan(new, 0, p), seconds_per_scan(old, _LAPS - 1, p)) for p in parts]
    growth = float(np.median([last / first for first, last in rounds]))
    yield Figure(f"pair to map at 1024x544, {thread_count()} threads", rate, "Hz", at_least=15.0)
    yield Figure(f"time per scan when {_LAPS} times as long", growth, "x", below=1.2)
