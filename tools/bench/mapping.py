"""How fast `octomap` goes from stereo pair to map, and whether it slows as the map grows."""

import time
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np

from trailbed.core.measurements import Estimate, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.threads import thread_count
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.system.mapping.octomap import OctoMapper, OctoMapperSettings
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure

_LENGTH = 40.0
"""m"""
_LAPS = 10


def measure_mapping(length: float = _LENGTH) -> list[Figure]:
    """One stretch of forest is laid end to end, so that only the map's size changes.

    The first stretch is timed on a new map, in turns with the last on the long one.
    """
    plan = Plan.model_validate(
        {"seed": SEED_FOR_COSTS, "route": {"shape": "open", "length": length}}
    )
    recording = simulate(plan).recording
    assert recording.truth is not None
    frames = cast(list[StereoFrame], list(recording.play(["stereo"])))
    poses = recording.truth.at(np.array([frame.stamp for frame in frames]))
    settings = OctoMapperSettings(poses="truth")

    def drive(mapper: OctoMapper, lap: int, first: int = 0, count: int | None = None) -> float:
        """Seconds per scan."""
        later, aside = lap * (frames[-1].stamp + 1), Pose(np.eye(3), np.array([0, 30.0 * lap, 0]))
        started, scans = time.perf_counter(), mapper.scans
        for index, frame in islice(enumerate(frames), first, count and first + count):
            mapper.update(replace(frame, stamp=frame.stamp + later))
            mapper.update(Estimate(frame.stamp + later, aside @ poses.pose(index), stream="truth"))
        return (time.perf_counter() - started) / max(mapper.scans - scans, 1)

    long, short = (OctoMapper(recording.calibration, settings) for _ in range(2))
    laps = [drive(long, lap) for lap in range(_LAPS - 1)]
    turns = [
        (drive(short, 0, first, 16), drive(long, _LAPS - 1, first, 16))
        for first in range(0, len(frames), 16)
    ]
    growth = np.median([last / first for first, last in turns])
    rate = 1.0 / float(np.median(laps))
    return [
        Figure(f"pair to map at 1024x544, {thread_count()} threads", rate, "Hz", at_least=15.0),
        Figure(f"time per scan when {_LAPS} times as long", float(growth), "x", below=1.2),
    ]
