"""Ablations of `topometric`, `keyframe-pnp` and `vibgl`, on their papers' drives."""

from collections.abc import Iterator, Mapping

from trailbed.core.runtime.scratch import scratch_folder
from trailbed.scenarios import Scenario
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.papers import badino, lyrio, ouerghi
from trailbed.tools.bench.runs import Variants, metric

_NIGHT = {
    "drive": {"speed": 7},
    "conditions": {"season": "autumn", "time_of_day": "18:05", "headlights": True},
}
_TOPOMETRIC: Variants = {
    "default": {},
    "images": {"lidars": []},
    "one-camera": {"cameras": ["camera-left"], "lidars": []},
    "no-speed": {"use_wheels": False},
    "gps-teach": {"teach_poses": "gps"},
}
_PNP: Variants = {"default": {}, "uneven": {"even_light": False}, "paper": {"preset": "paper"}}
_PNP_CONDITIONS: Variants = {
    "1 h later": {"conditions.time_of_day": "15:00"},
    "4 h earlier": {"conditions.time_of_day": "10:00"},
    "low sun": {"conditions.time_of_day": "18:30"},
    "overcast": {"conditions.clouds": 1},
    "autumn": {"conditions.season": "autumn"},
    "snow": {"conditions.season": "winter"},
}
_VIBGL: Variants = {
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


def measure_topometric(length: float = 800.0) -> Iterator[Figure]:
    """Change one setting at a time, on a tenth of Badino's route."""
    repeats = {name: badino.REPEATS[name] for name in ("autumn sun", "snow")} | {"night": _NIGHT}
    scenarios = {name: badino.repeat(length, _TOPOMETRIC, keys) for name, keys in repeats.items()}
    return _ablation(scenarios, with_largest=True)


def measure_keyframe_pnp(length: float = 120.0) -> Iterator[Figure]:
    """Repeat a taught route in other light and seasons."""
    scenarios = {name: ouerghi.repeat(length, _PNP, keys) for name, keys in _PNP_CONDITIONS.items()}
    return _ablation(scenarios, with_largest=False)


def _ablation(repeats: Mapping[str, Scenario], with_largest: bool) -> Iterator[Figure]:
    """Run repeats that share one teach drive, and report each of their estimators."""
    scenarios = list(repeats.values())
    with scratch_folder() as cache:
        runs.taught_maps(scenarios[0], cache)
        outcomes = runs.run_batch(scenarios, cache)
    for name, outcome in zip(repeats, outcomes, strict=True):
        for label in outcome.estimators:
            yield Figure(f"{name}, {label}: mean error", metric(outcome, "ate_mean", label), "m")
            if with_largest:
                yield Figure("  largest", metric(outcome, "ate_max", label), "m")
            yield Figure("  coverage", metric(outcome, "coverage", label))


def measure_vibgl(length: float = 500.0) -> Iterator[Figure]:
    """Change one part of the network at a time, on the seed on which the defaults were tuned."""
    variants = {
        f"{label}-{spacing}": {**keys, "spacing": spacing, "min_confidence": 0}
        for label, keys in _VIBGL.items()
        for spacing in (1, 5)
    }
    result = runs.run_to_end(lyrio.repeat(length, runs.labelled("vibgl", variants), {"seed": 0}))
    for label in _VIBGL:
        within_five = metric(result, "within_5_places", f"{label}-1")
        yield Figure(f"{label}: within 5 places, 1 m apart", within_five)
        yield Figure("  within 1 place, 5 m apart", metric(result, "within_1_place", f"{label}-5"))
        yield Figure("  map, 1 m apart", metric(result, "map_size", f"{label}-1"), "MB")
