"""The occupancy map's speed and memory beside OctoMap's, on the same scans, one thread each."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.calibration import StereoCalibration
from trailbed.core.formats.recordings import open_recording
from trailbed.core.measurements import StereoFrame
from trailbed.core.recording import Recording
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.system.mapping.occupancy import OccupancyMap, OccupancySettings
from trailbed.system.stereo import disparity
from trailbed.system.stereo.cloud import point_cloud
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.measuring import in_fresh_process, peak_bytes, seconds_for

_Scan = tuple[Floats, Points]
_Insert = Callable[[Floats, Points], object]
_SCANS, _RANGE = 8, 10.0
_FURTHEST = 1000.0
"""m. OctoMap complains of each point beyond its keys."""
_STRETCH, _STRIDE = 500.0, 4.0
"""m, along which the scans are laid again and again to fill a map, and from one to the next"""
_PEAK_RESET = Path("/proc/self/clear_refs")
"""Only Linux has it."""


def measure_insertion(real: Sequence[Path]) -> list[Figure]:
    """Every pixel of a pair is a point."""
    plan = Plan.model_validate({"seed": SEED_FOR_COSTS, "route": {"shape": "open", "length": 30}})
    drives = [(path.resolve().name, open_recording(path)) for path in real]
    figures = []
    for name, recording in [*drives, ("forest", simulate(plan).recording)]:
        scans = _scans_of(recording)
        for mode, target in {"exact": 3.0, "merged": 10.0}.items():
            ours, peer = _race(scans, merge=mode == "merged")
            figures += [
                Figure(f"{name}, {mode}: time per scan, ours", 1e3 * ours, "ms"),
                Figure(f"{name}, {mode}: against OctoMap", peer / ours, "x", at_least=target),
            ]
        if _PEAK_RESET.exists():
            ours, peer = (
                in_fresh_process(partial(_peak_growth, scans, is_peer)) for is_peer in (False, True)
            )
            figures += [
                Figure(f"{name}: peak memory for {_STRETCH:g} m, ours", ours / 1e6, "MB"),
                Figure(f"{name}: that over OctoMap's", ours / peer, "x", below=1.0),
            ]
    return figures


def _scans_of(recording: Recording) -> list[_Scan]:
    """Each from the sensor's own place, along the body's axes."""
    stereo = recording.calibration.sensor("stereo", StereoCalibration)
    frames, mount, scans = recording.streams["stereo"], stereo.body_from_sensor, []
    for index in np.linspace(0, len(frames) - 1, _SCANS).astype(int).tolist():
        frame = cast(StereoFrame, frames.read(index))
        points = point_cloud(disparity(frame.left, frame.right), stereo, reach=_FURTHEST)
        scans.append((mount.translation.copy(), mount.apply(points)))
    return scans


def _contestant(is_peer: bool, merge: bool) -> _Insert:
    import octomap

    settings = OccupancySettings()
    if not is_peer:
        ours = OccupancyMap(settings)
        return lambda sensor, points: ours.insert(sensor, points, _RANGE, merge=merge)
    tree = octomap.OcTree(settings.resolution)
    tree.setClampingThresMin(settings.clamp_min)
    tree.setClampingThresMax(settings.clamp_max)
    return lambda sensor, points: tree.insertPointCloud(points, sensor, _RANGE, discretize=merge)


def _race(scans: Sequence[_Scan], merge: bool) -> tuple[float, float]:
    """Seconds per scan. They take turns, because a shared machine's speed drifts."""
    _contestant(False, merge)(*scans[0])  # Loads the kernels.
    contestants, seconds = [_contestant(False, merge), _contestant(True, merge)], np.zeros(2)
    for scan in scans:
        for index, insert in enumerate(contestants):
            seconds[index] += seconds_for(partial(insert, *scan), time.thread_time)
    return seconds[0] / len(scans), seconds[1] / len(scans)


def _peak_growth(scans: Sequence[_Scan], is_peer: bool) -> float:
    """Bytes, by which a long map raises the process's peak above where it stood."""
    sensor, points = scans[0]
    _contestant(is_peer, merge=True)(sensor, points[:1])
    insert, moved = _contestant(is_peer, merge=True), np.ones((max(len(s[1]) for s in scans), 3))
    _PEAK_RESET.write_text("5")
    before = peak_bytes()
    for index, distance in enumerate(np.arange(0.0, _STRETCH, _STRIDE)):
        (sensor, points), shift = scans[index % len(scans)], np.array([distance, 0.0, 0.0])
        insert(sensor + shift, np.add(points, shift, out=moved[: len(points)]))
    return peak_bytes() - before
