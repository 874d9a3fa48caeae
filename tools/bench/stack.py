"""The whole stack at once: simulation, both EKFs, `stereo-slam`, and `octomap` on its poses."""

import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from trailbed.core.time import NANOSECONDS
from trailbed.scenarios import Scenario, run
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.measuring import in_fresh_process, peak_bytes

_FULL_SIZE, _HALF_SIZE = {"scale": 1.0, "rate": 15}, {"scale": 0.5, "rate": 10}
_ESTIMATORS = "ekf-local", "ekf-global", "stereo-slam", {"name": "octomap", "poses": "stereo-slam"}
_WARM_UP = {"shape": "loop", "length": 60}
"""A loop, so that the kernels that close one are loaded too."""


def measure_stack(route: object = "loop") -> Iterator[Figure]:
    """From the scenario to its metrics, with the world built afresh."""
    completed(run(stack_scenario(_WARM_UP)))
    sizes = ("1024x544 at 15 Hz", _FULL_SIZE, 1.0), ("512x272 at 10 Hz", _HALF_SIZE, 3.0)
    for name, stereo, target in sizes:
        factor, cores, _ = _costs(stack_scenario(route, stereo))
        yield Figure(f"the stack, {name}", factor, "x real time", at_least=target)
        yield Figure("  cores kept busy", cores)


def measure_stack_memory(route: object = "long-trail") -> Iterator[Figure]:
    factor, _, peak = in_fresh_process(partial(_costs, stack_scenario(route, _FULL_SIZE)))
    yield Figure("the stack at full size on long-trail: peak memory", peak / 1e9, "GB", below=2.0)
    yield Figure("  speed", factor, "x real time")


def stack_scenario(route: object, stereo: Mapping[str, Any] = _HALF_SIZE) -> Scenario:
    plan = {"seed": SEED_FOR_COSTS, "route": route, "rig": {"stereo": stereo}}
    return Scenario.model_validate(plan | {"estimators": _ESTIMATORS})


def _costs(scenario: Scenario) -> tuple[float, float, int]:
    """Times real time, CPU time over wall time, and the process's peak in bytes."""
    started, cpu_started = time.perf_counter(), time.process_time()
    start, end = completed(run(scenario)).recording.span
    wall, cpu = time.perf_counter() - started, time.process_time() - cpu_started
    return (end - start) / NANOSECONDS / wall, cpu / wall, peak_bytes()
