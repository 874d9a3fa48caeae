"""How many runs a comparison makes in a minute, on one core and on two."""

import time
from collections.abc import Iterable

from trailbed.scenarios import Scenario
from trailbed.tools.batch.batch import Batch
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import Figure

_ROUNDS, _ON_TWO, _ON_ONE = 4, 25, 8
"""The two take turns, since a shared machine's speed drifts."""


def measure_sweep() -> list[Figure]:
    with Batch(cores=1) as one, Batch(cores=2) as two:
        # Kernels are compiled once on each machine. That is no part of a sweep's time.
        _seconds(one, [0])
        alone = together = 0.0
        for start in range(100, 100 + _ROUNDS * _ON_TWO, _ON_TWO):
            together += _seconds(two, range(start, start + _ON_TWO))
            alone += _seconds(one, range(start, start + _ON_ONE))
    gain = (_ON_TWO / together) / (_ON_ONE / alone)
    return [
        Figure(f"{_ROUNDS * _ON_TWO} seeds of 300 m, three filters", together, "s", below=180.0),
        Figure("sweep, two cores against one", gain, "x", at_least=1.7),
    ]


def _seconds(batch: Batch, seeds: Iterable[int]) -> float:
    started, content = time.perf_counter(), {"route": {"length": 300}, "rig": {"stereo": None}}
    for outcome in batch.run([Scenario.model_validate(content | {"seed": each}) for each in seeds]):
        completed(outcome)
    return time.perf_counter() - started
