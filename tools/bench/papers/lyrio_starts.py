"""Whether `vibpt` ever starts in a wrong place. Each start is a cut in the recording."""

import math
from collections.abc import Iterator
from functools import cache
from statistics import median

import numpy as np

from trailbed.core.randomness import random_stream
from trailbed.scenarios import Result
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.localizers import with_odometry
from trailbed.tools.bench.papers.variants import row

_RIGHT_PLACE, _PATIENCE = 5.0, 50.0
"""m"""


def measure_starts(result: Result, tracker: str, count: int) -> Iterator[Figure]:
    stereo, truth = result.recording.streams["stereo"], result.recording.truth
    assert truth is not None
    truth = truth.at(stereo.stamps)
    travelled = truth.distances()
    room = max(int(np.searchsorted(travelled, travelled[-1] - _PATIENCE)), 1)
    firsts = random_stream(result.scenario.seed, "starts").integers(room, size=count).tolist()

    def start(label: str, first: int) -> tuple[float, float] | None:
        """The error of its first pose, and the distance to there."""
        update = with_odometry(result, label)
        for index in range(first, int(np.searchsorted(travelled, travelled[first] + _PATIENCE))):
            if (said := update(stereo.read(index))) and (pose := said.tracked_pose):
                error = math.dist(pose.translation, truth.positions[index])
                return error, travelled[index] - travelled[first]
        return None

    @cache
    def made(label: str) -> list[tuple[float, float]]:
        return list(filter(None, (start(label, first) for first in firsts)))

    def wrong(label: str) -> int:
        return sum(error > _RIGHT_PLACE for error, _ in made(label))

    def distance(label: str) -> float:
        return median([each for _, each in made(label)] or [math.nan])

    yield row(f"{tracker}: wrong starts, of {count}", wrong, tracker, below=1)
    name = f"  none within {_PATIENCE:g} m"
    yield row(name, lambda label: count - len(made(label)), tracker, below=1)
    yield row("  median distance", distance, tracker, None, "m")
