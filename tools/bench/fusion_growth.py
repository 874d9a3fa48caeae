"""Whether `fusion`'s work for each second grows with the drive."""

import time
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.threads import library_threads
from trailbed.core.time import NANOSECONDS
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.system.fusion.estimator import Fusion
from trailbed.system.fusion.settings import FusionSettings
from trailbed.tools.bench.figure import SEED, Figure
from trailbed.tools.bench.measuring import seconds_for

_SETTINGS = FusionSettings(
    imu="imu", wheels="wheels", gps="gps", odometry="seen", localizers=("rtk",)
)
_TURNS = 20


def measure_fusion_growth(length: float = 3000.0) -> list[Figure]:
    """RTK stands in for the odometry and the localizer, whose own work does not count.

    A second estimator drives the first tenth again, in turns with the first on the last tenth.
    So the machine's drifting speed is not taken for growth.
    """
    plan = {"seed": SEED, "route": {"length": length}, "rig": {"stereo": None, "rtk": {"rate": 10}}}
    recording = simulate(Plan.model_validate(plan)).recording
    log: list[Measurement] = []
    for each in recording.play(_SETTINGS.streams):
        log += [each, replace(each, stream="seen")] if isinstance(each, Estimate) else [each]
    tenth, (start, end) = len(log) // 10, recording.span
    young, old = (Fusion(recording.calibration, _SETTINGS) for _ in range(2))
    with library_threads():
        _fed(old, log[:-tenth])
        turns = np.linspace(0, tenth, _TURNS + 1).astype(int).tolist()
        parts = [slice(*pair) for pair in pairwise(turns)]
        online = np.sum(
            [(_fed(young, log[part]), _fed(old, log[-tenth:][part])) for part in parts], 0
        )
        short, long = _smoothed(young), _smoothed(old) / 10.0
    seconds = (end - start) / NANOSECONDS / 10.0
    return [
        Figure("CPU time in the first tenth, over real time", online[0] / seconds),
        Figure("  with the smoother", (online[0] + short) / seconds, below=0.2),
        Figure("CPU time, last tenth over first", online[1] / online[0], "x", below=1.3),
        Figure("smoothing a second, of the whole over the tenth", long / short, "x", below=1.3),
    ]


def _fed(fusion: Fusion, measurements: list[Measurement]) -> float:
    def feed() -> None:
        for each in measurements:
            fusion.update(each)

    return seconds_for(feed, time.process_time)


def _smoothed(fusion: Fusion) -> float:
    return seconds_for(fusion.finish, time.process_time)
