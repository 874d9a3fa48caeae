"""Whether a metric has become worse, seed by seed. docs/regression-tests.md states the rules."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from trailbed.core.arrays import Floats, Mask
from trailbed.scenarios.metrics import (
    badness,
    format_value,
    is_ratio,
    is_share,
    plain_name,
)
from trailbed.tools.option_lists import format_seeds
from trailbed.tools.regression.baseline_file import Values

_SHIFT = 1.05
"""The least factor by which every seed must worsen."""
_MOST = 1.5
"""The least factor by which most seeds must worsen."""
_BREAK = 3.0
"""The least factor by which a single seed must worsen."""
_BREAK_SIGMAS = 3.0
"""It must also do so by this many sigmas of the stored seeds. For most seeds, one is enough."""
_SHARE_BREAK = 0.1
"""A share breaks if it falls by this much, whatever it lacked before."""
_FLOORS = {
    "recovery_time": 1.0,
    "recovery_distance": 5.0,
    "misleading_time": 1.0,
    "max_jump": 0.1,
    "latency": 0.01,
    "false_closures": 0.1,
    "map_false_free": 0.02,
}
"""Added to a value before it is divided, so that a step near zero is no large factor."""
_SHARE_FLOOR = 0.02
_FLOOR = 0.01
_MOST_LISTED = 5


def worsening(metric: str, seeds: Sequence[int], stored: Values, now: Values | None) -> str | None:
    """Say how the metric has become worse, if it has."""
    if now is None:
        return None if stored.count(None) == len(stored) else "no longer has a value"
    by_seed = list(zip(seeds, stored, now, strict=True))
    if gone := [seed for seed, old, new in by_seed if new is None and old is not None]:
        return f"no longer has a value on {named_seeds(gone)}"
    paired = [(seed, old, new) for seed, old, new in by_seed if old is not None and new is not None]
    if not paired:
        return None
    kept, before, after = (np.array(column) for column in zip(*paired, strict=True))
    was, has_become = _losses(metric, before), _losses(metric, after)

    def steps(which: Mask) -> str:
        pairs = np.column_stack([before, after])[which][:_MOST_LISTED]
        texts = [" to ".join(format_value(metric, value) for value in pair) for pair in pairs]
        return ", ".join(texts + ["..."] * int(which.sum() > _MOST_LISTED))

    if _has_shifted(metric, before, after):
        how = "got worse" if len(seeds) == 1 else "changed on every seed"
        return f"{how}: {steps(np.ones(len(kept), bool))}"
    sigma = stats.median_abs_deviation(was, scale="normal")
    is_broken = has_become > np.maximum(_BREAK * was, was + _BREAK_SIGMAS * sigma)
    if is_share(metric):
        is_broken |= has_become > was + _SHARE_BREAK
    if is_broken.any():
        return f"broke on {named_seeds(kept[is_broken].tolist())}: {steps(is_broken)}"
    is_worse = has_become > np.maximum(_MOST * was, was + sigma)
    if is_worse.mean() > 0.5:
        return (
            f"got worse on most seeds ({format_seeds(kept[is_worse].tolist())}): {steps(is_worse)}"
        )
    return None


def _has_shifted(metric: str, before: Floats, after: Floats) -> bool:
    factors = _losses(metric, after) / _losses(metric, before)
    if is_ratio(metric) and (factors > 1.0).any():
        # One that goes from too low to too high is no nearer to 1, and has changed all the same.
        rises = np.maximum(after, _FLOOR) / np.maximum(before, _FLOOR)
        factors = rises if np.median(rises) > 1.0 else 1.0 / rises
    return bool((factors > _SHIFT).all())


def _losses(metric: str, values: Floats) -> Floats:
    """Positive numbers of which more is worse, and whose ratios mean the same for all metrics."""
    if is_ratio(metric):
        ratios = np.maximum(values, _FLOOR)
        return np.maximum(ratios, 1.0 / ratios)
    floor = _SHARE_FLOOR if is_share(metric) else _FLOORS.get(plain_name(metric), _FLOOR)
    return np.array([badness(metric, value) for value in values]) + floor


def named_seeds(seeds: Sequence[int]) -> str:
    return f"seed{'s' * (len(seeds) > 1)} {format_seeds(seeds)}"
