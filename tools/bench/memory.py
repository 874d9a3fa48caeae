"""Whether memory and the time per frame stay bounded on a long route."""

import time
from collections import deque
from functools import partial
from itertools import pairwise
from statistics import median

from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.tools.bench.completion import BenchmarkError
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.measuring import in_fresh_process, peak_bytes

_FRAME_RATE = 0.25
"""Hz. A pair every 16 m touches every tile of the world, and frames themselves are not kept."""


def measure_memory(length: float = 8000.0) -> list[Figure]:
    peak, frame_times = in_fresh_process(partial(_drive_and_render, length))
    tenth = max(len(frame_times) // 10, 1)
    growth = median(frame_times[-tenth:]) / median(frame_times[:tenth])
    return [
        Figure(f"peak memory on {length / 1000:g} km", peak / 1e9, "GB", below=2.0),
        Figure("time per frame, last tenth over first", growth, "x"),
    ]


def _drive_and_render(length: float) -> tuple[int, list[float]]:
    content = {
        "seed": SEED_FOR_COSTS,
        "route": {"length": length},
        "rig": {"stereo": {"rate": _FRAME_RATE}},
    }
    simulation = simulate(Plan.model_validate(content))
    if simulation.mishap is not None:
        raise BenchmarkError(f"the benchmark's drive ended early: {simulation.mishap}")
    recording = simulation.recording
    deque(recording.play(recording.streams.keys() - {"stereo"}), maxlen=0)
    instants = [time.process_time() for _ in recording.streams["stereo"]]
    return peak_bytes(), [later - earlier for earlier, later in pairwise(instants)]
