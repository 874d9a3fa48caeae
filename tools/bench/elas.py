"""ELAS's accuracy and speed beside libelas's, one thread each."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.images import read_full_grey, read_grey
from trailbed.core.measurements import StereoFrame
from trailbed.core.metrics.disparity import DisparityTally
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.system.stereo import disparity
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.measuring import limited_threads, seconds_for

_LAYOUTS = {("im2", "im6", "disp2"): 4.0, ("left", "right", "disp"): 256.0}
"""Middlebury's and KITTI's files, and what their truths are multiplied by."""
_ROUNDS = 7
_MORE_WRONG = 0.005


class Pair(NamedTuple):
    name: str
    left: Image
    right: Image
    truth: Floats


def measure_elas(pairs: Sequence[Pair]) -> list[Figure]:
    """On real pairs, and on simulated ones."""
    return [figure for pair in (*pairs, *_simulated()) for figure in _figures(pair)]


def read_pair(folder: Path) -> Pair:
    for names, scale in _LAYOUTS.items():
        left, right, truth = (folder / f"{name}.png" for name in names)
        if truth.is_file():
            values = read_full_grey(truth)
            known = np.where(values > 0, values / scale, np.nan)
            return Pair(folder.resolve().name, read_grey(left), read_grey(right), known)
    layouts = " or ".join(", ".join(f"{name}.png" for name in names) for names in _LAYOUTS)
    raise InputError(f"must hold {layouts}", folder)


def libelas(left: Image, right: Image) -> Floats:
    import elas

    matcher = elas.Elas()
    matcher.set_preset(elas.PRESET_ROBOTICS)
    found = np.asarray(matcher.process(left, right)[0])
    return np.where(found >= 0.0, found, np.nan)


def _simulated() -> Iterator[Pair]:
    for world in ("forest", "meadow"):
        plan = {"seed": SEED_FOR_COSTS, "world": world, "route": {"shape": "open", "length": 30}}
        recording = simulate(Plan.model_validate(plan)).recording
        frames, stereo = (
            recording.streams["stereo"],
            recording.calibration.sensor("stereo", StereoCalibration),
        )
        frame = cast(StereoFrame, frames.read(len(frames) // 2))
        assert recording.true_view is not None
        depth, camera, _ = recording.true_view(frame.stamp)
        truth = np.where(np.isfinite(depth), camera.fx * stereo.baseline / depth, np.nan)
        yield Pair(world, frame.left.copy(), frame.right.copy(), truth)


def _figures(pair: Pair) -> list[Figure]:
    matchers = disparity, libelas
    ours, peer = (
        DisparityTally().add(match(pair.left, pair.right), pair.truth).agreement()
        for match in matchers
    )
    with limited_threads(1):
        rounds = [[_seconds(match, pair) for match in matchers] for _ in range(_ROUNDS)]
    our_time, peer_time = np.median(rounds, axis=0).tolist()
    return [
        Figure(f"{pair.name}: good, libelas", peer.good),
        Figure(f"{pair.name}: good, ours", ours.good, at_least=round(peer.good, 4)),
        Figure(f"{pair.name}: wrong, libelas", peer.wrong),
        Figure(f"{pair.name}: wrong, ours", ours.wrong, below=round(peer.wrong + _MORE_WRONG, 4)),
        Figure(f"{pair.name}: error of the good, libelas", peer.error, "px"),
        Figure(f"{pair.name}: error of the good, ours", ours.error, "px"),
        Figure(f"{pair.name}: time, ours", 1e3 * our_time, "ms"),
        Figure(f"{pair.name}: speed against libelas", peer_time / our_time, "x", at_least=1.5),
    ]


def _seconds(match: Callable[[Image, Image], Floats], pair: Pair) -> float:
    return seconds_for(lambda: match(pair.left, pair.right), time.process_time)
