"""Badino's kidnapping experiment (section V-B), and the rate of global localization.

As in the paper, a teleport is a cut in the recording.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from statistics import median

import numpy as np

from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Recording
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import Scenario
from trailbed.scenarios.entries import Entry
from trailbed.system.estimator import Estimator
from trailbed.system.guard import Account
from trailbed.system.localization.topometric.estimator import LEAD
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.localizers import answers_per_second, built
from trailbed.tools.bench.papers.variants import row

_LEAST_LEAD, _RIGHT_PLACE = 10.0, 5.0
"""The paper's criterion: the peak is that many times the next, and within so many metres."""
_SETTLING, _PATIENCE = 15.0, 250.0
"""m: driven on after a recovery, to be sure of the old place at the cut, and to give up at."""
_PAUSE = to_stamp(0.1)
_SOON, _RATE, _PUBLISHED_RATE = 50.0, 150.0, 5.0
"""m, within which most of the paper's recover, and Hz"""
_KEPT = 100_000
"""Measurements, on which the rate is taken."""


def measure_teleports(
    scenario: Scenario,
    recording: Recording,
    lessons: Mapping[str, Account],
    labels: Sequence[str],
    count: int,
) -> Iterator[Figure]:
    """Each of `labels` has its twin in the scenario. The rate is that of the first."""
    truth, entries = recording.truth, scenario.estimators
    assert truth is not None
    travelled = truth.distances()
    last_start = truth.stamps[
        np.searchsorted(travelled, max(travelled[-1] - _PATIENCE, travelled[-1] / 2))
    ]
    starts = random_stream(scenario.seed, "teleports").integers(last_start, size=count + 1).tolist()
    localizers = [
        (entry, built(entry, recording, lessons[entry.label].saved_map)) for entry in entries
    ]

    played = deque[Measurement](maxlen=_KEPT)
    legs = [_drive_on(recording, start, localizers, played) for start in starts][1:]

    def distances(label: str) -> list[float]:
        return [leg.get(label, math.inf) for leg in legs]

    def share_within(metres: float, label: str) -> float:
        return float(np.mean(np.less_equal(distances(label), metres)))

    def rate(label: str) -> float:
        entry = next(each for each in entries if each.label == label)
        return answers_per_second(entry, recording, lessons[label].saved_map, played)

    for label in labels:
        name = f"{count} teleports, {label}: recovered"
        yield row(name, partial(share_within, _PATIENCE), label, 1.0, at_least=1.0)
        yield row(f"  within {_SOON:g} m", partial(share_within, _SOON), label)
        yield row(
            "  median distance", lambda e: median(distances(e)), label, None, "m", below=_SOON
        )
        yield row("  longest", lambda each: max(distances(each)), label, None, "m")
    yield row("global localization", rate, labels[0], _PUBLISHED_RATE, "Hz", at_least=_RATE)


def _drive_on(
    recording: Recording,
    start: int,
    localizers: Sequence[tuple[Entry, Estimator]],
    played: deque[Measurement],
) -> dict[str, float]:
    """By label, the metres from `start` to each one's recovery. Stamps go on from `played`."""
    truth, recovered = recording.truth, dict[str, float]()
    assert truth is not None
    streams = {name: each.select(each.stamps >= start) for name, each in recording.streams.items()}
    shift = max((each.stamp for each in islice(reversed(played), 100)), default=0) + _PAUSE - start
    travelled = truth.distances()
    travelled -= np.interp(start, truth.stamps, travelled)
    needed = {stream for entry, _ in localizers for stream in entry.inputs}
    with closing(replace(recording, streams=streams).play(needed)) as measurements:
        for measurement in measurements:
            distance = float(travelled[np.searchsorted(truth.stamps, measurement.stamp) - 1])
            is_done = (
                len(recovered) == len(localizers) and distance > max(recovered.values()) + _SETTLING
            )
            if is_done or distance > _PATIENCE:
                break
            played.append(shifted := replace(measurement, stamp=measurement.stamp + shift))
            for entry, localizer in localizers:
                said = localizer.update(shifted) if shifted.stream in entry.inputs else None
                if said is not None and _is_found(said, truth, shift):
                    recovered.setdefault(entry.label, distance)
    return recovered


def _is_found(said: Estimate, truth: Trajectory, shift: int) -> bool:
    if said.pose is None or said.diagnostics is None:
        return False
    true = truth.at(np.array([said.stamp - shift])).positions[0]
    is_right = math.dist(said.pose.translation, true) <= _RIGHT_PLACE
    return is_right and said.diagnostics[LEAD] >= math.log10(_LEAST_LEAD)
