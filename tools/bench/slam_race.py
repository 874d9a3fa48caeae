"""stereo-slam and ORB-SLAM3 on the same image files."""

import math
import sys
import time
import warnings
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.calibration import StereoCalibration
from trailbed.core.child import Child
from trailbed.core.formats.kitti.odometry import read_sequence
from trailbed.core.formats.kitti.writing import write_sequence
from trailbed.core.formats.trajectories import read_trajectory
from trailbed.core.metrics.accuracy import absolute_error, drift
from trailbed.core.metrics.alignment import Alignment, aligned, pair_interpolated, pair_nearest
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.recording import Recording
from trailbed.core.scratch import scratch_folder
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.slam.settings import StereoSlamSettings
from trailbed.system.slam.stereo_slam import StereoSlam
from trailbed.tools.bench import orb_slam3
from trailbed.tools.bench.completion import BenchmarkError

_WARM_UP_PAIRS = 40
_LONGEST_START, _LONGEST_PAIR = 600.0, 5.0
"""s, after which the peer is taken to hang."""


class Showing(NamedTuple):
    cpu: float
    """ms per pair, on all threads together, without the reading of images."""
    coverage: float
    """The share of pairs that got a pose at the time."""
    ate: float
    """m, of those poses."""
    final_coverage: float
    final_drift: float
    """%"""
    final_ate: float
    shared_ate: float
    """m, of the final poses of the pairs that both have, after SE(3) alignment."""


class _Run(NamedTuple):
    online: Trajectory
    final: Trajectory
    """Both are of the left camera."""
    seconds: float


def race(recording: Recording, peer_runs: int = 3) -> tuple[Showing, Showing]:
    """Ours and the peer's. Each figure is a median, since no two of the peer's runs are alike."""
    stereo = Recording({"stereo": recording.streams["stereo"]})
    with scratch_folder() as scratch:
        folder, pairs = scratch, len(stereo.streams["stereo"])
        write_sequence(stereo, folder, lambda _: None)
        peers = [_run_peer(folder, pairs)]
        # Between the peer's runs, because a shared machine's speed drifts.
        ours = _run_ours(read_sequence(folder))
        peers += [_run_peer(folder, pairs) for _ in range(peer_runs - 1)]
    heats = [(_scored(ours, peer, recording), _scored(peer, ours, recording)) for peer in peers]
    with warnings.catch_warnings(action="ignore"):  # Of a figure that no run has.
        our_medians, peer_medians = np.nanmedian(heats, axis=0).tolist()
    return Showing(*our_medians), Showing(*peer_medians)


def _run_ours(exported: Recording) -> _Run:
    frames = exported.streams["stereo"]
    warm, slam = (StereoSlam(exported.calibration, StereoSlamSettings()) for _ in range(2))
    for frame in islice(frames, _WARM_UP_PAIRS):
        warm.update(frame)
    seconds, poses = 0.0, {}
    for frame in frames:
        started = time.process_time()
        estimate = slam.update(frame)
        seconds += time.process_time() - started
        if estimate is not None and estimate.pose is not None:
            poses[estimate.stamp] = estimate.pose
    started = time.process_time()
    final = slam.finish()
    seconds += time.process_time() - started
    assert final is not None
    online = Trajectory.from_poses([*poses], [*poses.values()])
    mount = slam.camera_from_body.inverse()
    return _Run(online.of_attached(mount), final.of_attached(mount), seconds)


def _run_peer(folder: Path, pairs: int) -> _Run:
    online, final = folder / "online.tum", folder / "final.tum"
    child = Child([sys.executable, "-m", orb_slam3.__name__, *map(str, (folder, online, folder))])
    try:
        has_ended = child.wait(_LONGEST_START + _LONGEST_PAIR * pairs)
        fault = child.fault if has_ended else "hung"
    finally:
        log = child.close()
    if fault is not None:
        raise BenchmarkError(f"ORB-SLAM3 {fault}. Its last words:\n{log[-500:]}")
    rows = np.loadtxt(folder / "final.txt", ndmin=2)
    rows[:, 0] /= NANOSECONDS
    # It repeats the last good stamp for a pair that it could not locate.
    np.savetxt(final, rows[np.unique(rows[:, 0], return_index=True)[1]], "%.9f")
    seconds = float((folder / "cpu-seconds.txt").read_text())
    return _Run(read_trajectory(online).trajectory, read_trajectory(final).trajectory, seconds)


def _scored(run: _Run, rival: _Run, recording: Recording) -> Showing:
    truth, pairs = recording.truth, len(recording.streams["stereo"])
    assert truth is not None
    mount = recording.calibration.sensor("stereo", StereoCalibration).body_from_sensor
    online, final, shared = (
        pair_interpolated(truth, poses.of_attached(mount.inverse()))
        for poses in (run.online, run.final, pair_nearest(rival.final, run.final).estimate)
    )
    try:
        final_drift = drift(final).translation
    except UndefinedError:
        final_drift = math.nan
    return Showing(
        cpu=1e3 * run.seconds / pairs,
        coverage=len(run.online) / pairs,
        ate=absolute_error(aligned(online, Alignment.ORIGIN)).rmse,
        final_coverage=len(run.final) / pairs,
        final_drift=final_drift,
        final_ate=absolute_error(aligned(final, Alignment.ORIGIN)).rmse,
        shared_ate=absolute_error(aligned(shared, Alignment.SE3)).rmse,
    )
