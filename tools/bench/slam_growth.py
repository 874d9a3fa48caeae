"""Whether stereo-slam's time per pair grows with its map."""

import time
from itertools import islice
from typing import cast

import numpy as np

from trailbed.core.measurements import StereoFrame
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.system.slam.features import FeatureSettings, extract_features
from trailbed.system.slam.settings import StereoSlamSettings
from trailbed.system.slam.stereo_slam import StereoSlam
from trailbed.tools.bench.figure import SEED, Figure


def measure_slam_growth(route: object = "long-trail") -> list[Figure]:
    """A second estimator drives the first tenth again, in turns with the first on the last tenth.

    So neither compilation nor the machine's drifting speed is taken for growth.
    """
    recording = simulate(Plan.model_validate({"seed": SEED, "route": route})).recording
    frames = recording.streams["stereo"]
    old, young = (StereoSlam(recording.calibration, StereoSlamSettings()) for _ in range(2))
    tenth = len(frames) // 10
    seconds = np.zeros((2, tenth, 2))
    for frame in islice(recording.play(["stereo"]), len(frames) - tenth):
        old.update(frame)
    for index in range(tenth):
        seconds[0, index] = _timed(young, cast(StereoFrame, frames.read(index)))
        seconds[1, index] = _timed(old, cast(StereoFrame, frames.read(len(frames) - tenth + index)))
    first, last = seconds.sum(axis=(1, 2))
    first_mapping, last_mapping = seconds[..., 1].sum(axis=1)
    return [
        Figure("CPU time in the first tenth", 1e3 * first / tenth, "ms per pair"),
        Figure("CPU time, last tenth over first", last / first, "x", below=1.3),
        Figure("the same without finding features", last_mapping / first_mapping, "x", below=1.3),
        Figure("the slowest pair of the last tenth", 1e3 * seconds[1].sum(axis=1).max(), "ms"),
    ]


def _timed(slam: StereoSlam, frame: StereoFrame) -> tuple[float, float]:
    """Seconds for the features, which the frame keeps, and for the rest."""
    started = time.process_time()
    frame.shared(extract_features, FeatureSettings())
    extracted = time.process_time()
    slam.update(frame)
    return extracted - started, time.process_time() - extracted
