"""The generalized EKF's speed against filterpy's, on the same model and log."""

import time
from collections.abc import Sequence

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate, Measurement
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.system.estimator import Estimator
from trailbed.system.filters.generalized.estimators import LocalEkf
from trailbed.system.filters.generalized.settings import EkfSettings
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.filterpy_ekf import FilterpyEkf

_MEASUREMENTS_PER_TURN = 2000
_PASSES = 3


def measure_filter(route: object = "triangle-loop") -> list[Figure]:
    """The contestants take short turns, because a shared machine's speed drifts within seconds."""
    settings = EkfSettings()
    calibration, log = ordered_log(route, LocalEkf.inputs(settings))
    _race(calibration, settings, log[:_MEASUREMENTS_PER_TURN])  # Loads the kernels.
    races = [_race(calibration, settings, log) for _ in range(_PASSES)]
    ours, peer, gap = np.mean(races, axis=0).tolist()
    return [
        Figure("filterpy, per measurement", 1e6 * peer / len(log), "us"),
        Figure("ekf-local, per measurement", 1e6 * ours / len(log), "us"),
        Figure("ekf-local against filterpy", peer / ours, "x", at_least=10.0),
        Figure("distance between their last positions", gap, "m", below=1e-9),
    ]


def ordered_log(route: object, streams: Sequence[str]) -> tuple[Calibration, list[Measurement]]:
    """A simulated drive in order of stamp, since filterpy cannot take late measurements."""
    plan = Plan.model_validate({"seed": SEED_FOR_COSTS, "route": route, "rig": {"stereo": None}})
    recording = simulate(plan).recording
    log = [sample for stream in streams for sample in recording.streams[stream]]
    return recording.calibration, sorted(log, key=lambda sample: sample.stamp)


def _race(
    calibration: Calibration, settings: EkfSettings, log: Sequence[Measurement]
) -> tuple[float, float, float]:
    """Our seconds, the peer's, and the distance between the two last positions."""
    contestants = LocalEkf(calibration, settings), FilterpyEkf(calibration, settings)
    seconds, ends = np.zeros(2), np.zeros((2, 3))
    for first in range(0, len(log), _MEASUREMENTS_PER_TURN):
        turn = log[first : first + _MEASUREMENTS_PER_TURN]
        for index, estimator in enumerate(contestants):
            started = time.thread_time()
            said = _last_estimate(estimator, turn)
            seconds[index] += time.thread_time() - started
            if said is not None and said.pose is not None:
                ends[index] = said.pose.translation
    return seconds[0], seconds[1], float(np.linalg.norm(ends[0] - ends[1]))


def _last_estimate(estimator: Estimator, turn: Sequence[Measurement]) -> Estimate | None:
    said = None
    for measurement in turn:
        said = estimator.update(measurement) or said
    return said
