"""How light and seasons wear `keyframe-pnp` down."""

from collections.abc import Iterator
from typing import Any

from trailbed.tools.bench.batches import outcomes_of_repeats
from trailbed.tools.bench.figure import Figure, value_of
from trailbed.tools.bench.papers.ouerghi import repeat_of

_CHANGES: dict[str, dict[str, Any]] = {
    "1 h later": {"time_of_day": "15:00"},
    "4 h earlier": {"time_of_day": "10:00"},
    "low sun": {"time_of_day": "18:30"},
    "overcast": {"clouds": 1},
    "autumn": {"season": "autumn"},
    "snow": {"season": "winter"},
}


def measure_keyframe_pnp_light(length: float = 120.0) -> Iterator[Figure]:
    variants = {"default": {}, "uneven": {"even_light": False}, "paper": {"preset": "paper"}}
    scenarios = [repeat_of(length, {"conditions": each}, variants) for each in _CHANGES.values()]
    outcomes = outcomes_of_repeats(scenarios)
    for name, outcome in zip(_CHANGES, outcomes, strict=True):
        for label, found in outcome.estimators.items():
            yield Figure(f"{name}, {label}: mean error", value_of(found, "ate_mean"), "m")
            yield Figure("  coverage", value_of(found, "coverage"))
