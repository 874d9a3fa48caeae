"""Measuring a scenario over several seeds, and telling what has become worse since."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from trailbed.scenarios.metrics import COST_METRICS, FINAL, badness, format_value, worst_value
from trailbed.scenarios.outcome import Outcome
from trailbed.tools.batch.batch import Batch
from trailbed.tools.compare.design import Case, Design
from trailbed.tools.compare.samples import values_of
from trailbed.tools.regression.baseline_file import FORMAT, Baseline, Values

_LEAST_SPREAD = 0.01
"""Of the value. Where the seeds agree exactly, rounding must not raise an alarm."""
_UNWATCHED = ("nis_", "rejected_", *COST_METRICS)
"""Tuning moves the first two either way, and speed depends on the machine."""


class Measured(NamedTuple):
    baseline: Baseline
    crashes: dict[str, list[str]]
    """By label: the cause, for each seed on which it crashed or hung."""
    mishaps: list[str]
    """What ended the drive early, for each seed on which something did."""

    @property
    def mishap_report(self) -> list[str]:
        count = f"{len(self.mishaps)} of {len(self.baseline.seeds)}"
        return [f"The drive ended early on {count} seeds: {each}" for each in self.mishaps[:1]]

    def crash_report(self, label: str) -> list[str]:
        causes, seeds = self.crashes.get(label, []), self.baseline.seeds
        return [f"{label} failed on {len(causes)} of {len(seeds)} seeds: {c}" for c in causes[:1]]

    @property
    def is_hopeless(self) -> bool:
        """Stored like that, it could never get worse."""
        troubles = self.mishaps, *self.crashes.values()
        return any(len(causes) == len(self.baseline.seeds) for causes in troubles)


def case_of(path: Path, seeds: Sequence[int]) -> Case:
    return Design(None, seeds, {}, {}, with_twins=False).cases([path])[0]


def measure(case: Case, batch: Batch, progress: Callable[[float], None] | None = None) -> Measured:
    outcomes = batch.run(case.runs, progress)
    estimators = {label: dict(_watched(outcomes, label)) for label in case.labels}
    crashes = {
        label: list(filter(None, (each.estimators[label].failure for each in outcomes)))
        for label in case.labels
    }
    seeds = tuple(run.seed for run in case.runs)
    mishaps = [each.mishap for each in outcomes if each.mishap]
    return Measured(Baseline(format=FORMAT, seeds=seeds, estimators=estimators), crashes, mishaps)


def regressions(label: str, stored: Baseline, now: Baseline) -> list[str]:
    """A sentence for each."""
    if label not in stored.estimators:
        return [f"{label} is not in the baseline"]
    if label not in now.estimators:
        return [f"{label} is in the baseline, but no longer in the scenario"]
    found = {
        metric: _worsening(metric, values, now.estimators[label].get(metric))
        for metric, values in stored.estimators[label].items()
    }
    return [
        f"{label}.{metric} {how}"
        for metric, how in found.items()
        if how and not (metric.startswith(FINAL) and found.get(metric.removeprefix(FINAL)) == how)
    ]


def _watched(outcomes: Sequence[Outcome], label: str) -> Iterator[tuple[str, Values]]:
    for metric in outcomes[0].estimators[label].metrics:
        if not metric.startswith(_UNWATCHED) and (values := values_of(outcomes, label, metric)):
            yield metric, tuple(float(f"{v:.6g}") if math.isfinite(v) else None for v in values)


def _worsening(metric: str, stored: Values, now: Values | None) -> str | None:
    if now is None:
        return None if stored.count(None) == len(stored) else "no longer has a value"
    if now.count(None) > stored.count(None):
        return (
            f"has no value on {now.count(None)} of {len(now)} seeds, up from {stored.count(None)}"
        )
    old, new = ([worst_value(metric) if v is None else v for v in each] for each in (stored, now))
    was, has_become = ([badness(metric, value) for value in each] for each in (old, new))
    typical = statistics.median(was)
    if statistics.median(has_become) <= typical + max(_spread(was), _LEAST_SPREAD * abs(typical)):
        return None
    before, after = (format_value(metric, statistics.median(each)) for each in (old, new))
    spread = format_value(metric, _spread(stored))
    return f"went from {before} to {after}, where the seeds' spread is {spread}"


def _spread(values: Sequence[float | None]) -> float:
    finite = [value for value in values if value is not None and math.isfinite(value)]
    return statistics.stdev(finite) if len(finite) > 1 else 0.0
