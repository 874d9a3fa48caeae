"""Whether `vibpt` ever starts in a wrong place. Each start is a cut in the recording."""

import math
from collections.abc import Iterator, Mapping
from statistics import median

import numpy as np

from trailbed.core.randomness import random_stream
from trailbed.scenarios import Result
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.localizers import with_odometry

_RIGHT_PLACE, _PATIENCE = 5.0, 50.0
"""m"""


def measure_starts(result: Result, judged: Mapping[str, bool], count: int) -> Iterator[Figure]:
    """`judged` says for each label whether it has a target."""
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

    for label, is_judged in judged.items():
        made = list(filter(None, (start(label, first) for first in firsts)))
        wrong = sum(error > _RIGHT_PLACE for error, _ in made)
        target = 1 if is_judged else None
        yield Figure(f"{label}: wrong starts, of {count}", wrong, below=target)
        yield Figure(f"  none within {_PATIENCE:g} m", count - len(made), below=target)
        yield Figure("  median distance", median([each for _, each in made] or [math.nan]), "m")
