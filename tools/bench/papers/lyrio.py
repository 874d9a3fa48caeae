"""Lyrio's (2014) chapter 5 on a loop as long as his, and what he left open."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.recovery import recoveries
from trailbed.core.metrics.repeatability import displacement, localization_noise
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.scratch import scratch_folder
from trailbed.scenarios import Result, Scenario, run
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure
from trailbed.tools.bench.localizers import entries, metric_of, pairs_of
from trailbed.tools.bench.papers.lyrio_speed import measure_speed
from trailbed.tools.bench.papers.lyrio_starts import measure_starts
from trailbed.tools.bench.papers.variants import row, with_published

Entries = Sequence[dict[str, Any]]

_RIG = {"stereo": {"width": 640, "height": 480, "rate": 10}, "lidars": {"roof": "vlp-16"}}
_REPEAT = {"time_of_day": "10:00", "clouds": 0.1, "changed_objects": 0.2}
"""The sun is on the other side than on the teach drive, so every shadow has moved."""
_VOTERS = {f"vibgl-{each}": {"spacing": each, "min_confidence": 0} for each in (1, 5, 10, 15)}
"""As in the dissertation, the most voted place always counts."""
_ACCURACY = {("vibgl-1", "within_5_places"): 0.97, ("vibgl-5", "within_1_place"): 0.85}
"""Published, and the targets."""
_EXACT_SHARE, _VOTED_ERROR, _TRACKED_ERROR, _CLOSE_SHARE = 0.33, 1.72, 1.12, 0.75
"""Published: of the very place, two mean errors in metres, and the share under 1.5 m.

The first error is the second plus the 0.6 m that tracking is said to gain (section 5.2.1).
"""
_REPEATABILITY = {"vibpt": (0.07, 2.61), "lidar-mcl": (0.16, 2.40)}
"""Published, in metres: SRPV and displacement"""
_TRACKERS = [each for name in _REPEATABILITY for each in entries(name, with_published({name: {}}))]
_OTHERS = [
    *entries("vibgl", {f"vibgl-{each}-if-sure": {"spacing": each} for each in (1, 5)}),
    *entries("vibpt", {"vibpt-no-landmarks": {"landmarks": 0}}),
]
_MEAN_ERROR, _UNDER_A_METRE, _RECOVERY_DISTANCE = 0.6, 0.75, 50.0
_LEG = 75.0
"""m, driven after each kidnapping."""
_REPLAYED = 500.0
"""m of the teach drive, that are run again for each seed."""


def measure_lyrio(
    length: float = 3570.0, runs: int = 10, kidnappings: int = 20, starts: int = 100
) -> Iterator[Figure]:
    voters = entries("vibgl", with_published(_VOTERS))
    repeat = completed(run(repeat_of(length, {}, [*voters, *_TRACKERS, *_OTHERS])))
    yield from _accuracy(repeat)
    yield from _tracking(repeat)
    yield from measure_speed(repeat, "vibgl-1", "vibpt")
    yield from measure_starts(repeat, "vibpt", starts)
    with scratch_folder() as scratch:
        with_maps = []
        for each in _TRACKERS:
            path = scratch / each["label"]
            path.write_bytes(repeat.estimators[each["label"]].saved_map or b"")
            with_maps.append(each | {"map": path})
        yield from _kidnappings(length, with_maps, kidnappings)
        yield from _repeatability(repeat, with_maps, runs, min(_REPLAYED / length, 1.0))


def repeat_of(length: float, keys: Mapping[str, Any], estimators: Entries) -> Scenario:
    """`keys` are the scenario's."""
    plan = {"seed": SEED, "route": {"length": length}, "drive": {"speed": 8.3}, "rig": _RIG}
    content = {"conditions": _REPEAT, "teach": {}, "estimators": estimators}
    return Scenario.model_validate({**plan, **content, **keys})


def _accuracy(result: Result) -> Iterator[Figure]:
    for label in _VOTERS:
        error, exact = (_VOTED_ERROR, _EXACT_SHARE) if label == "vibgl-1" else (None, None)
        yield row(f"{label}: mean error", metric_of(result, "ate_mean"), label, error, "m")
        yield row("  median error", metric_of(result, "ate_median"), label, None, "m")
        yield row("  the very place", partial(_exact_share, result), label, exact)
        for metric in ("within_1_place", "within_5_places"):
            share = _ACCURACY.get((label, metric))
            yield row(f"  {metric}", metric_of(result, metric), label, share, at_least=share)
        yield row("  map", metric_of(result, "map_size"), label, None, "MB")
    for label in ("vibgl-1-if-sure", "vibgl-5-if-sure"):
        for metric in ("coverage", "within_1_place", "within_5_places"):
            yield Figure(f"{label}: {metric}", metric_of(result, metric)(label))


def _exact_share(result: Result, label: str) -> float:
    if (recognition := result.estimators[label].recognition) is None:
        return math.nan
    pairs = pairs_of(result, label)
    true, found = map(recognition.places.nearest, (pairs.truth, pairs.estimate))
    return float(np.mean(true == found))


def _tracking(result: Result) -> Iterator[Figure]:
    mean, largest, size = (metric_of(result, each) for each in ("ate_mean", "ate_max", "map_size"))

    def share_under(metres: float, label: str) -> float:
        frames = len(result.recording.streams["roof" if "lidar" in label else "stereo"])
        return np.count_nonzero(position_errors(pairs_of(result, label)) < metres) / frames

    yield row("vibpt: mean error", mean, "vibpt", _TRACKED_ERROR, "m", below=_MEAN_ERROR)
    yield row("  under 1.5 m, of all frames", partial(share_under, 1.5), "vibpt", _CLOSE_SHARE)
    yield row("  under 1 m", partial(share_under, 1.0), "vibpt", at_least=_UNDER_A_METRE)
    yield row("  largest", largest, "vibpt", None, "m")
    yield row("  map", size, "vibpt", None, "MB")
    yield Figure("  mean error without landmarks", mean("vibpt-no-landmarks"), "m")
    yield row("lidar-mcl: mean error", mean, "lidar-mcl", None, "m")
    yield row("  largest", largest, "lidar-mcl", None, "m")
    yield row("  map", size, "lidar-mcl", None, "MB")


def _kidnappings(length: float, with_maps: Entries, count: int) -> Iterator[Figure]:
    """Each skips to the next of evenly spread stretches of the loop."""
    firsts = np.linspace(0.0, length - _LEG, count + 1).tolist()
    events = [
        {"type": "kidnap", "at": f"{firsts[each] + _LEG} m", "to": f"{firsts[each + 1]} m"}
        for each in range(count)
    ]
    result = completed(run(repeat_of(length, {"teach": None, "events": events}, with_maps)))

    def soon(label: str) -> list[float]:
        truth, scoring = result.recording.truth, result.scenario.scoring
        assert truth is not None
        pairs = pairs_of(result, label)
        # The paper counts to the frame, and not to its hand-over.
        frames = pairs.estimate.stamps
        found = recoveries(truth, pairs, frames, scoring.recovery_radius, scoring.recovery_hold)
        return [each.distance for each in found if each and each.distance <= _RECOVERY_DISTANCE]

    for label in _REPEATABILITY:
        name = f"{label}: kidnappings mended within {_RECOVERY_DISTANCE:g} m, of {count}"
        yield row(name, lambda each: len(soon(each)), label, at_least=math.ceil(0.95 * count))
        yield Figure("  the longest of those", max(soon(label), default=math.nan), "m")


def _repeatability(repeat: Result, with_maps: Entries, runs: int, laps: float) -> Iterator[Figure]:
    """As in the dissertation, the runs are on the teach drive itself."""
    assert repeat.scenario.teach is not None
    seeded = [
        each | {"label": f"{each['label']}-{seed}", "seed": seed}
        for each in with_maps
        for seed in range(runs)
    ]
    plan = repeat.scenario.teach.plan(repeat.scenario)
    changes = {"drive": plan.drive.model_copy(update={"laps": laps}), "estimators": seeded}
    again = completed(run(Scenario.model_validate(dict(plan) | changes)))

    def noise(label: str) -> float:
        replays = [pairs_of(again, f"{label}-{seed}").estimate for seed in range(runs)]
        return _or_nan(localization_noise, replays)

    def between_drives(label: str) -> float:
        first, second = pairs_of(again, f"{label}-0"), pairs_of(repeat, label)
        return _or_nan(displacement, first.estimate, first.truth, second.estimate, second.truth)

    for label, (srpv, apart) in _REPEATABILITY.items():
        yield row(f"{label}: SRPV", noise, label, srpv, "m")
        yield row("  displacement", between_drives, label, apart, "m")
    first, second = (pairs_of(again, "vibpt-0").truth, pairs_of(repeat, "vibpt").truth)
    yield Figure("that of the true lines", _or_nan(displacement, first, first, second, second), "m")


def _or_nan(metric: Callable[..., float], *arguments: object) -> float:
    try:
        return metric(*arguments)
    except UndefinedError:
        return math.nan
