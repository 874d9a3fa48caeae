"""Lyrio's experiments (chapter 5) on a loop as long as his, and what he left open."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.alignment import Pairs, pair_interpolated
from trailbed.core.metrics.availability import recoveries
from trailbed.core.metrics.repeatability import displacement, localization_noise
from trailbed.core.metrics.scores import UndefinedError
from trailbed.scenarios import Result, Scenario, run
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure, value_of
from trailbed.tools.bench.vibml_speed import measure_speed
from trailbed.tools.bench.vibml_starts import measure_starts

_RIG = {"stereo": {"width": 640, "height": 480, "rate": 10}, "lidars": {"roof": "vlp-16"}}
_REPEAT = {"time_of_day": "10:00", "clouds": 0.1, "changed_objects": 0.2}
"""The sun is on the other side than on the teach drive, so every shadow has moved."""
_GLOBAL: dict[str, dict[str, Any]] = {
    # As in the dissertation, the most voted place always counts.
    **{f"vibgl-{each}": {"spacing": each, "min_confidence": 0} for each in (1, 5, 10, 15)},
    **{f"vibgl-{each}-if-sure": {"spacing": each} for each in (1, 5)},
    "vibgl-paper": {"preset": "paper"},
}
_GLOBAL_TARGETS = {("vibgl-1", "within_5_places"): 0.97, ("vibgl-5", "within_1_place"): 0.85}
_TRACKERS: dict[str, dict[str, Any]] = {
    "vibpt": {"name": "vibpt"},
    "vibpt-no-landmarks": {"name": "vibpt", "landmarks": 0},
    "vibpt-paper": {"name": "vibpt", "preset": "paper"},
    "lidar-mcl": {"name": "lidar-mcl"},
}
_COMPARED = ("vibpt", "lidar-mcl")
_SIZES: dict[str, dict[str, Any]] = {
    "default": {},
    "40-neurons": {"columns": 8, "rows": 5},
    "320-neurons": {"columns": 20, "rows": 16},
    "640-neurons": {"columns": 32, "rows": 20},
    "64-synapses": {"uniform_synapses": 16, "gaussian_synapses": 48},
    "256-synapses": {"uniform_synapses": 64, "gaussian_synapses": 192},
    "uniform-only": {"uniform_synapses": 128, "gaussian_synapses": 0},
    "gaussian-only": {"uniform_synapses": 0, "gaussian_synapses": 128},
    "no-crop": {"crop": 0},
    "no-edges": {"edges": False},
    "one-glance": {"glances": 1},
    "no-zoom": {"zoom": False},
    "paper": {"preset": "paper"},
}
_MEAN_ERROR, _UNDER_A_METRE, _RECOVERY_DISTANCE = 0.6, 0.75, 50.0
_LEG = 75.0
"""m, driven after each kidnapping."""
_REPLAYED = 500.0
"""m of the teach drive, that are run again for each seed."""


def measure_vibml(
    length: float = 3570.0, runs: int = 10, kidnappings: int = 20, starts: int = 100
) -> Iterator[Figure]:
    voters = _named("vibgl", _GLOBAL)
    repeat = _completed(_scenario(SEED, length, voters | _TRACKERS))
    for label in voters:
        yield from _accuracy(repeat, label)
    for label in _TRACKERS:
        yield from _tracking(repeat, label)
    yield from measure_speed(repeat, "vibgl-1", "vibpt")
    yield from measure_starts(repeat, {"vibpt": True, "vibpt-paper": False}, starts)
    with tempfile.TemporaryDirectory() as scratch:
        with_maps = {}
        for label in (*_COMPARED, "vibpt-paper"):
            (path := Path(scratch, label)).write_bytes(repeat.estimators[label].saved_map or b"")
            with_maps[label] = _TRACKERS[label] | {"map": path}
        yield from _kidnappings(length, with_maps, kidnappings)
        yield from _repeatability(repeat, with_maps, runs, min(_REPLAYED / length, 1.0))


def measure_vibgl_sizes(length: float = 500.0) -> Iterator[Figure]:
    """On the seed that they were chosen on."""
    variants = {
        f"{label}-{spacing}": keys | {"spacing": spacing, "min_confidence": 0}
        for label, keys in _SIZES.items()
        for spacing in (1, 5)
    }
    found = _completed(_scenario(0, length, _named("vibgl", variants))).estimators
    for label in _SIZES:
        near, far = found[f"{label}-1"], found[f"{label}-5"]
        yield Figure(f"{label}: within 5 places, 1 m apart", value_of(near, "within_5_places"))
        yield Figure("  within 1 place, 5 m apart", value_of(far, "within_1_place"))
        yield Figure("  map, 1 m apart", value_of(near, "map_size"), "MB")


def _completed(scenario: Scenario) -> Result:
    return completed(run(scenario))


def _named(name: str, variants: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {label: {"name": name, **keys} for label, keys in variants.items()}


def _entries(by_label: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [{"label": label, **keys} for label, keys in by_label.items()]


def _scenario(seed: int, length: float, by_label: Mapping[str, Any], **more: object) -> Scenario:
    plan = {"seed": seed, "route": {"length": length}, "drive": {"speed": 8.3}, "rig": _RIG}
    content = {"conditions": _REPEAT, "teach": {}, "estimators": _entries(by_label)}
    return Scenario.model_validate(plan | content | more)


def _pairs(result: Result, label: str) -> Pairs:
    truth, online = result.recording.truth, result.estimators[label].online
    assert truth is not None
    return pair_interpolated(truth, truth.select(slice(0)) if online is None else online)


def _accuracy(result: Result, label: str) -> Iterator[Figure]:
    found = result.estimators[label]
    yield Figure(f"{label}: mean error", value_of(found, "ate_mean"), "m")
    for metric in ("within_1_place", "within_3_places", "within_5_places", "coverage"):
        target = _GLOBAL_TARGETS.get((label, metric))
        yield Figure(f"  {metric.replace('_', ' ')}", value_of(found, metric), at_least=target)
    yield Figure("  map", value_of(found, "map_size"), "MB")


def _tracking(result: Result, label: str) -> Iterator[Figure]:
    found, errors = result.estimators[label], position_errors(_pairs(result, label))
    mean, share = (_MEAN_ERROR, _UNDER_A_METRE) if label == "vibpt" else (None, None)
    yield Figure(f"{label}: mean error", value_of(found, "ate_mean"), "m", below=mean)
    frames = len(result.recording.streams["roof" if label == "lidar-mcl" else "stereo"])
    yield Figure("  under 1 m, of all frames", np.sum(errors < 1.0) / frames, at_least=share)
    yield Figure("  largest", value_of(found, "ate_max"), "m")
    yield Figure("  coverage", value_of(found, "coverage"))
    yield Figure("  map", value_of(found, "map_size"), "MB")


def _kidnappings(length: float, with_maps: Mapping[str, Any], count: int) -> Iterator[Figure]:
    """Each skips to the next of evenly spread stretches of the loop."""
    firsts = np.linspace(0.0, length - _LEG, count + 1).tolist()
    events = [
        {"type": "kidnap", "at": f"{firsts[each] + _LEG} m", "to": f"{firsts[each + 1]} m"}
        for each in range(count)
    ]
    result = _completed(_scenario(SEED, length, with_maps, teach=None, events=events))
    truth, scoring = result.recording.truth, result.scenario.scoring
    assert truth is not None
    for label in with_maps:
        pairs = _pairs(result, label)
        found = recoveries(truth, pairs, scoring.recovery_radius, scoring.recovery_hold)
        soon = [each.distance for each in found if each and each.distance <= _RECOVERY_DISTANCE]
        yield Figure(
            f"{label}: kidnappings mended within {_RECOVERY_DISTANCE:g} m, of {count}",
            len(soon),
            at_least=math.ceil(0.95 * count) if label in _COMPARED else None,
        )
        yield Figure("  the longest of those", max(soon, default=math.nan), "m")


def _repeatability(
    repeat: Result, with_maps: Mapping[str, Any], runs: int, laps: float
) -> Iterator[Figure]:
    """As in the dissertation, the runs are on the teach drive itself."""
    assert repeat.scenario.teach is not None
    seeded = {
        f"{label}-{seed}": with_maps[label] | {"seed": seed}
        for label in _COMPARED
        for seed in range(runs)
    }
    plan = repeat.scenario.teach.plan(repeat.scenario)
    changes = {
        "drive": plan.drive.model_copy(update={"laps": laps}),
        "estimators": _entries(seeded),
    }
    again = _completed(Scenario.model_validate(dict(plan) | changes))
    for label in _COMPARED:
        replays = [_pairs(again, f"{label}-{seed}") for seed in range(runs)]
        (first_truth, first), (second_truth, second) = replays[0], _pairs(repeat, label)
        noise = _or_nan(localization_noise, [each.estimate for each in replays])
        yield Figure(f"{label}: SRPV", noise, "m")
        yield Figure(
            "  displacement", _or_nan(displacement, first, first_truth, second, second_truth), "m"
        )
        true = _or_nan(displacement, first_truth, first_truth, second_truth, second_truth)
        yield Figure("  that of the true lines", true, "m")


def _or_nan(metric: Callable[..., float], *arguments: object) -> float:
    try:
        return metric(*arguments)
    except UndefinedError:
        return math.nan
