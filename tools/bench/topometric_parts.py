"""What each part of `topometric` adds, on a tenth of Badino's route."""

from collections.abc import Iterator
from typing import Any

from trailbed.tools.bench.batches import outcomes_of_repeats
from trailbed.tools.bench.figure import Figure, value_of
from trailbed.tools.bench.papers.badino import REPEATS, repeat_of

_NIGHT = {
    "drive": {"speed": 7},
    "conditions": {"season": "autumn", "time_of_day": "18:05", "headlights": True},
}
_PARTS: dict[str, dict[str, Any]] = {
    "default": {},
    "images": {"lidars": []},
    "one-camera": {"cameras": ["camera-left"], "lidars": []},
    "no-speed": {"use_wheels": False},
    "gps-teach": {"teach_poses": "gps"},
}


def measure_topometric_parts(length: float = 800.0) -> Iterator[Figure]:
    repeats = {"autumn sun": REPEATS["autumn sun"], "snow": REPEATS["snow"], "night": _NIGHT}
    scenarios = [repeat_of(length, keys, _PARTS) for keys in repeats.values()]
    outcomes = outcomes_of_repeats(scenarios)
    for name, outcome in zip(repeats, outcomes, strict=True):
        for label, found in outcome.estimators.items():
            yield Figure(f"{name}, {label}: mean error", value_of(found, "ate_mean"), "m")
            yield Figure("  largest", value_of(found, "ate_max"), "m")
            yield Figure("  coverage", value_of(found, "coverage"))
