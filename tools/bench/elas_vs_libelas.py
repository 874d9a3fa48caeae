"""The accuracy and speed of our ELAS beside libelas, on one thread each."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.images import read_full_grey, read_grey
from trailbed.core.measurements import StereoFrame
from trailbed.core.metrics.disparity import DisparityTally
from trailbed.system.stereo import disparity
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import open_route, recording_of
from trailbed.tools.bench.timing import interleaved, limited_threads

# Middlebury's and KITTI's files, and the factor on their true disparities.
_LAYOUTS = {("im2", "im6", "disp2"): 4.0, ("left", "right", "disp"): 256.0}
_ROUNDS = 7
_WRONG_MARGIN = 0.005  # the share of wrong pixels that we may have above libelas's


class StereoPair(NamedTuple):
    """A rectified pair with its true disparity, which is NaN where unknown."""

    name: str
    left: Image
    right: Image
    truth: Floats


def measure_elas(real: Sequence[StereoPair]) -> Iterator[Figure]:
    for name, left, right, truth in (*real, *map(_simulated_pair, ("forest", "meadow"))):
        matchers = [partial(match, left, right) for match in (disparity, libelas)]
        ours, peer = (DisparityTally().add(match(), truth).agreement() for match in matchers)
        with limited_threads(1):
            our_time, peer_time = np.median(interleaved([matchers] * _ROUNDS), axis=0)
        yield Figure(f"{name}: good, libelas", peer.good)
        yield Figure(f"{name}: good, ours", ours.good, at_least=round(peer.good, 4))
        yield Figure(f"{name}: wrong, libelas", peer.wrong)
        yield Figure(f"{name}: wrong, ours", ours.wrong, below=round(peer.wrong + _WRONG_MARGIN, 4))
        yield Figure(f"{name}: error of the good, libelas", peer.error, "px")
        yield Figure(f"{name}: error of the good, ours", ours.error, "px")
        yield Figure(f"{name}: time, ours", 1e3 * our_time, "ms")
        yield Figure(f"{name}: speed against libelas", peer_time / our_time, "x", at_least=1.5)


def libelas(left: Image, right: Image) -> Floats:
    """Return the left disparity of libelas with its robotics preset, NaN where unknown."""
    import elas

    matcher = elas.Elas()
    matcher.set_preset(elas.PRESET_ROBOTICS)
    found = np.asarray(matcher.process(left, right)[0])
    return np.where(found >= 0.0, found, np.nan)


def read_pair(folder: Path) -> StereoPair:
    """Read a folder in the layout of Middlebury 2003 or of KITTI."""
    for names, scale in _LAYOUTS.items():
        left, right, truth = (folder / f"{name}.png" for name in names)
        if truth.is_file():
            values = read_full_grey(truth)
            known = np.where(values > 0, values / scale, np.nan)
            return StereoPair(folder.resolve().name, read_grey(left), read_grey(right), known)
    layouts = " or ".join(", ".join(f"{name}.png" for name in names) for names in _LAYOUTS)
    raise InputError(f"must hold {layouts}", folder)


def _simulated_pair(world: str) -> StereoPair:
    recording = recording_of(world=world, route=open_route(30))
    baseline = recording.calibration.sensor("stereo", StereoCalibration).baseline
    frames = recording.streams["stereo"]
    frame = cast(StereoFrame, frames.read(len(frames) // 2))
    assert recording.true_view is not None
    depth, camera, _ = recording.true_view(frame.stamp)
    truth = np.where(np.isfinite(depth), camera.fx * baseline / depth, np.nan)
    return StereoPair(world, frame.left.copy(), frame.right.copy(), truth)
