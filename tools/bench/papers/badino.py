"""The experiments of Badino, Huber and Kanade (2012): descriptors, kidnapping and seasons."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.scratch import scratch_folder
from trailbed.scenarios import Scenario, run
from trailbed.scenarios.teaching import Teaching
from trailbed.sim.simulate import simulate
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure, value_of
from trailbed.tools.bench.localizers import entries, pairs_of
from trailbed.tools.bench.measuring import on_all_cores
from trailbed.tools.bench.papers.badino_teleports import measure_teleports
from trailbed.tools.bench.papers.variants import as_published, row, with_published

_CAMERA = {"colour": False, "rate": 10}
"""At 7 m/s, that gives as many images on a kilometre as the paper has."""
_RIG = {"preset": "badino", "cameras": {"camera-left": _CAMERA, "camera-right": _CAMERA}}
TEACH = {
    "drive": {"speed": 7},
    "conditions": {"season": "autumn", "time_of_day": "11:23", "clouds": 0.9},
}
REPEATS: dict[str, dict[str, Any]] = {
    "summer sun": {
        "drive": {"speed": 8},
        "conditions": {"season": "summer", "time_of_day": "09:41", "clouds": 0},
    },
    "autumn sun": {
        "drive": {"speed": 7.5},
        "conditions": {"season": "autumn", "time_of_day": "11:58", "clouds": 0},
    },
    "dim autumn": {
        "drive": {"speed": 6.5},
        "conditions": {"season": "autumn", "time_of_day": "16:30", "clouds": 1},
    },
    "snow": {
        "drive": {"speed": 6, "lateral_acceleration": 1},
        "conditions": {"season": "winter", "time_of_day": "14:17", "clouds": 0.9},
    },
}
"""After the paper's table I. Our autumn has October's sun, so November's dim noon is at 16:30."""
_SENSORS: dict[str, Any] = {"both": {}, "images": {"lidars": []}, "lidar": {"cameras": []}}
_DIVERGENCE = 10.0
"""m. The paper counts larger errors apart, and leaves them out of its other figures."""
_MEAN_ERROR, _MAP_SIZE = 1.0, 5.0
_DESCRIPTOR_SHARE = 0.1
"""Of the route. U-SURF is too slow for all of it."""


class Errors(NamedTuple):
    mean: float
    deviation: float
    largest: float
    divergences: float
    coverage: float = math.nan


_TABLE_II = {
    ("summer sun", "images"): Errors(0.97, 1.08, 4.34, 1),
    ("summer sun", "lidar"): Errors(1.01, 1.11, 6.23, 0),
    ("summer sun", "both"): Errors(0.92, 0.99, 6.23, 0),
    ("autumn sun", "images"): Errors(0.89, 0.84, 4.34, 1),
    ("autumn sun", "lidar"): Errors(0.88, 0.95, 5.07, 1),
    ("autumn sun", "both"): Errors(0.87, 0.82, 4.39, 1),
    ("dim autumn", "images"): Errors(1.11, 1.39, 6.28, 0),
    ("dim autumn", "lidar"): Errors(1.26, 1.41, 7.68, 0),
    ("dim autumn", "both"): Errors(1.13, 1.38, 6.28, 0),
    ("snow", "images"): Errors(1.03, 1.14, 5.15, 1),
    ("snow", "lidar"): Errors(1.16, 1.22, 6.66, 3),
    ("snow", "both"): Errors(1.10, 1.20, 5.76, 3),
}
_DESCRIPTORS = {"u-surf": Errors(0.87, 0.97, 8.28, 0), "wi-surf": Errors(0.91, 0.84, 4.53, 0)}


def measure_badino(length: float = 8000.0, teleports: int = 100) -> Iterator[Figure]:
    yield from _descriptors(max(_DESCRIPTOR_SHARE * length, 100.0))
    variants = with_published(_SENSORS)
    scenarios = {name: repeat_of(length, keys, variants) for name, keys in REPEATS.items()}
    kidnapped = scenarios["autumn sun"]
    with scratch_folder() as scratch:
        # Once, and not by each of the runs that start together.
        lessons = Teaching(kidnapped).lessons(scratch, lambda _: None)
        sizes = {label: len(lesson.saved_map or b"") / 1e6 for label, lesson in lessons.items()}
        yield row("map", sizes.__getitem__, "both", None, "MB", below=_MAP_SIZE)
        recording = simulate(kidnapped).recording
        yield from measure_teleports(kidnapped, recording, lessons, list(_SENSORS), teleports)
        found = on_all_cores(partial(errors_of, cache=scratch), scenarios.values())
    by_repeat = dict(zip(scenarios, found, strict=True))
    for (name, label), published in _TABLE_II.items():
        default, with_preset = by_repeat[name][label], by_repeat[name][as_published(label)]
        yield from _rows(f"table II, {name}, {label}", default, with_preset, published)


def repeat_of(length: float, keys: Mapping[str, Any], variants: Mapping[str, Any]) -> Scenario:
    """`keys` are the scenario's, and `variants` the settings of each `topometric` by its label."""
    plan = {"seed": SEED, "route": {"length": length}, "rig": _RIG, "teach": TEACH, **keys}
    return Scenario.model_validate(plan | {"estimators": entries("topometric", variants)})


def errors_of(scenario: Scenario, cache: Path | None = None) -> dict[str, Errors]:
    """By label. A first pose that is far off is a search, and no divergence."""
    result, found = completed(run(scenario, cache=cache)), {}
    for label, estimator in result.estimators.items():
        errors = position_errors(pairs_of(result, label))
        is_off = errors > _DIVERGENCE
        kept = errors[~is_off] if not is_off.all() else np.full(1, np.nan)
        divergences = np.count_nonzero(is_off[1:] & ~is_off[:-1])
        coverage = value_of(estimator, "coverage") * np.mean(~is_off) if len(errors) else 0.0
        found[label] = Errors(
            *map(float, (kept.mean(), kept.std(), kept.max(), divergences, coverage))
        )
    return found


def _descriptors(length: float) -> Iterator[Figure]:
    """Section V-A. The default has a descriptor of its own, which stands in both rows."""
    tracking = {"mode": "tracking", "lidars": []}
    variants = {name: {"preset": "paper", "descriptor": name, **tracking} for name in _DESCRIPTORS}
    found = errors_of(repeat_of(length, REPEATS["autumn sun"], variants | {"default": tracking}))
    for name, published in _DESCRIPTORS.items():
        yield from _rows(f"descriptors, {name}", found["default"], found[name], published)


def _rows(name: str, default: Errors, with_preset: Errors, published: Errors) -> Iterator[Figure]:
    limits = {"mean": _MEAN_ERROR, "divergences": 1.0}
    for field, ours, preset, theirs in zip(
        Errors._fields, default, with_preset, published, strict=True
    ):
        yield Figure(
            f"{name}: mean error" if field == "mean" else f"  {field}",
            ours,
            "" if field in ("divergences", "coverage") else "m",
            below=limits.get(field),
            published=None if math.isnan(theirs) else theirs,
            with_preset=preset,
        )
