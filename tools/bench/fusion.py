"""`fusion` in the gauntlet, with each source left out in turn, and against one fault at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.scenarios import Scenario, load
from trailbed.scenarios.entries import Entry, parse_entry
from trailbed.scenarios.library import bundled
from trailbed.scenarios.lineup import complete_lineup
from trailbed.scenarios.outcome import Outcome
from trailbed.system.estimator import Frame
from trailbed.tools.bench.batches import outcomes_of
from trailbed.tools.bench.figure import Figure, value_of

SEEDS = range(110, 120)
_LEFT_OUT: dict[str, dict[str, Any]] = {
    "imu": {"imu": None},
    "wheels": {"wheels": None},
    "gps": {"gps": None},
    "odometry": {"odometry": None},
    "keyframe-pnp": {"localizers": ("topometric",)},
    "localizers": {"localizers": ()},
    "cameras": {"odometry": None, "localizers": ()},
}
_WORST = {"coverage": 0.99, "ate_median": 0.3, "settled_ate_rmse": 1.0, "recovery_distance": 20.0}
"""What each seed must keep to."""
_USUAL = (*_WORST, "ate_rmse", "settled_nees", "final_ate_rmse")
_FAULTY_THEMES = "slip", "sensors", "gps", "lighting", "kidnapping", "seasons"
"""The library's folders in which each scenario has one fault."""
_SINGLE_FAULTS = tuple(
    name
    for theme in _FAULTY_THEMES
    for name, path in bundled().items()
    if path.parent.name == theme
)
_RATIO, _NEES = 1.1, (0.5, 2.0)


def measure_gauntlet(seeds: Sequence[int] = SEEDS) -> Iterator[Figure]:
    outcomes = outcomes_of([_with_each_left_out(seed) for seed in seeds])
    for metric, limit in _WORST.items():
        values = _values(outcomes, "fusion", metric)
        if metric == "coverage":
            yield Figure(f"{metric}, the worst seed", values.min(), at_least=limit)
        else:
            yield Figure(f"{metric}, the worst seed", values.max(), "m", below=limit)
    cost = 1.0 / float(np.median(_values(outcomes, "fusion", "realtime_factor")))
    yield Figure("its own work, as a share of real time", cost, below=0.2)
    for label in ("fusion", *(f"without-{name}" for name in _LEFT_OUT)):
        for metric in _USUAL:
            yield Figure(f"{label}: {metric}, the median seed", _median(outcomes, label, metric))


def measure_fusion_faults(
    names: Sequence[str] = _SINGLE_FAULTS, seeds: Sequence[int] = SEEDS
) -> Iterator[Figure]:
    """After a kidnapping, every estimator is judged from its recovery on."""
    for name in names:
        outcomes = outcomes_of([_with_fusion(load(name, seed=seed)) for seed in seeds])
        is_kidnapped = any(event.type == "kidnap" for event in outcomes[0].scenario.events)
        error, nees = (f"settled_{each}" if is_kidnapped else each for each in ("ate_rmse", "nees"))
        errors = {label: _median(outcomes, label, error) for label in outcomes[0].estimators}
        ours, best = errors.pop("fusion"), min(errors, key=errors.__getitem__)
        yield Figure(f"{name}: median {error}", ours, "m")
        ratio = ours / errors[best] if math.isfinite(errors[best]) else math.nan
        yield Figure(f"  over that of {best}", ratio, "x", below=_RATIO)
        honesty = float(np.mean(_values(outcomes, "fusion", nees)))
        yield Figure(f"  mean {nees}", honesty, at_least=_NEES[0], below=_NEES[1])


def _with_each_left_out(seed: int) -> Scenario:
    scenario = load("gauntlet", seed=seed, estimators=["fusion"])
    whole = scenario.estimators[-1]
    others = [
        replace(whole, label=f"without-{name}", settings=whole.settings.model_copy(update=keys))
        for name, keys in _LEFT_OUT.items()
    ]
    return scenario.model_copy(update={"estimators": (*scenario.estimators, *others)})


def _with_fusion(scenario: Scenario) -> Scenario:
    """It has the IMU and the wheels, and whatever else the scenario's own estimators use."""
    listed = [each for each in scenario.estimators if each.label != "fusion"]
    used, sensors = {name for each in listed for name in each.inputs}, scenario.rig.kinds
    localizers = [each.label for each in listed if _is_fused(each)]
    odometry = next((each.label for each in listed if each.name.startswith("stereo-")), None)
    gps = "gps" if "gps" in used else None
    added = [{"name": "fusion", "gps": gps, "odometry": odometry, "localizers": localizers}]
    if all(each.name != "inertial-ekf" for each in listed):
        added.append({"name": "inertial-ekf", "gps": gps})
    lineup = complete_lineup([*listed, *map(parse_entry, added)], sensors, None, False)
    return scenario.model_copy(update={"estimators": lineup, "expect": {}, "known_failures": {}})


def _is_fused(entry: Entry) -> bool:
    """A labelled one is there to be compared with."""
    return entry.is_localizer and entry.frame == Frame.WORLD and entry.label == entry.name


def _values(outcomes: Sequence[Outcome], label: str, metric: str) -> Floats:
    return np.array([value_of(each.estimators[label], metric) for each in outcomes])


def _median(outcomes: Sequence[Outcome], label: str, metric: str) -> float:
    """A seed without a value, as when it never recovered, counts as the largest."""
    values = _values(outcomes, label, metric)
    return float(np.median(np.where(np.isnan(values), np.inf, values)))
