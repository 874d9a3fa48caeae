"""Badino's experiments: 8 km through the seasons, and what each part of the method adds."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from trailbed.scenarios import Scenario
from trailbed.scenarios.outcome import EstimatorOutcome
from trailbed.scenarios.teaching import Teaching
from trailbed.sim.simulate import simulate
from trailbed.tools.batch.batch import Batch
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure, value_of
from trailbed.tools.bench.localizers import entries
from trailbed.tools.bench.teleports import measure_teleports

_CAMERA = {"colour": False, "rate": 10}
"""At 7 m/s, that gives as many images on a kilometre as the paper has."""
_RIG = {"preset": "badino", "cameras": {"camera-left": _CAMERA, "camera-right": _CAMERA}}
_TEACH = {
    "drive": {"speed": 7},
    "conditions": {"season": "autumn", "time_of_day": "11:23", "clouds": 0.9},
}
_REPEATS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "summer sun": ({"speed": 8}, {"season": "summer", "time_of_day": "09:41", "clouds": 0}),
    "autumn sun": ({"speed": 7.5}, {"season": "autumn", "time_of_day": "11:58", "clouds": 0}),
    "dim autumn": ({"speed": 6.5}, {"season": "autumn", "time_of_day": "16:30", "clouds": 1}),
    "snow": (
        {"speed": 6, "lateral_acceleration": 1},
        {"season": "winter", "time_of_day": "14:17", "clouds": 0.9},
    ),
}
"""After the paper's table I."""
_NIGHT = {"speed": 7}, {"season": "autumn", "time_of_day": "18:05", "headlights": True}
_SENSORS: dict[str, Any] = {"both": {}, "images": {"lidars": []}, "lidar": {"cameras": []}}
_TRACKING = {"preset": "paper", "mode": "tracking", "lidars": []}
_PARTS = {
    "default": {},
    "one-camera": {"cameras": ["camera-left"], "lidars": []},
    "no-speed": {"use_wheels": False},
    "gps-teach": {"teach_poses": "gps"},
    "images": {"lidars": []},
    "paper": {"preset": "paper"},
    "paper-images": {"preset": "paper", "lidars": []},
    "paper-lidar": {"preset": "paper", "cameras": []},
    "wi-surf-tracking": _TRACKING,
}
_MEAN_ERROR, _DIVERGENCE, _MAP_SIZE = 1.0, 10.0, 5.0


def measure_topometric(length: float = 8000.0, teleports: int = 100) -> Iterator[Figure]:
    scenarios = {name: _scenario(length, *repeat, _SENSORS) for name, repeat in _REPEATS.items()}
    kidnapped = scenarios["autumn sun"]
    with tempfile.TemporaryDirectory() as scratch:
        # Once, and not by each of the runs that start together.
        lessons = Teaching(kidnapped).lessons(Path(scratch), lambda _: None)
        yield Figure("map", len(lessons["both"].saved_map or b"") / 1e6, "MB", below=_MAP_SIZE)
        yield from measure_teleports(kidnapped, simulate(kidnapped).recording, lessons, teleports)
        with Batch(Path(scratch)) as batch:
            outcomes = batch.run(list(scenarios.values()))
    for name, outcome in zip(scenarios, outcomes, strict=True):
        yield Figure(f"{name}: mishaps", float(outcome.mishap is not None), below=1)
        for label, found in outcome.estimators.items():
            yield from _errors(f"{name}, {label}", found, is_judged=True)


def measure_topometric_parts(length: float = 800.0) -> Iterator[Figure]:
    with_blobs = _PARTS | {"u-surf-tracking": _TRACKING | {"descriptor": "u-surf"}}
    scenarios = {
        "autumn sun": _scenario(length, *_REPEATS["autumn sun"], with_blobs),
        "snow": _scenario(length, *_REPEATS["snow"], _PARTS),
        "night": _scenario(length, *_NIGHT, _PARTS),
    }
    with tempfile.TemporaryDirectory() as scratch, Batch(Path(scratch)) as batch:
        Teaching(scenarios["autumn sun"]).lessons(Path(scratch), lambda _: None)
        outcomes = list(map(completed, batch.run(list(scenarios.values()))))
    for name, outcome in zip(scenarios, outcomes, strict=True):
        for label, found in outcome.estimators.items():
            yield from _errors(f"{name}, {label}", found, is_judged=False)
    for label in ("wi-surf-tracking", "u-surf-tracking"):
        found = outcomes[0].estimators[label]
        yield Figure(f"{label}: map", value_of(found, "map_size"), "MB")
        yield Figure(f"{label}: real time", value_of(found, "realtime_factor"), "x")


def _scenario(
    length: float,
    drive: Mapping[str, Any],
    conditions: Mapping[str, Any],
    variants: Mapping[str, Any],
) -> Scenario:
    estimators = entries("topometric", variants)
    plan = {
        "seed": SEED,
        "route": {"length": length},
        "rig": _RIG,
        "drive": drive,
        "conditions": conditions,
    }
    return Scenario.model_validate(plan | {"teach": _TEACH, "estimators": estimators})


def _errors(name: str, found: EstimatorOutcome, is_judged: bool) -> Sequence[Figure]:
    mean, largest = (_MEAN_ERROR, _DIVERGENCE) if is_judged else (None, None)
    return (
        Figure(f"{name}: mean error", value_of(found, "ate_mean"), "m", below=mean),
        Figure("  largest", value_of(found, "ate_max"), "m", below=largest),
        Figure("  coverage", value_of(found, "coverage")),
    )
