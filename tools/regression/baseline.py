"""Measuring a scenario over several seeds, and telling what has become worse since."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from trailbed.scenarios import checksums
from trailbed.scenarios.digests import digest, package_contents
from trailbed.scenarios.metrics import COST_METRICS, FINAL, GPS_FIT, worst_value
from trailbed.scenarios.outcome import Outcome
from trailbed.tools.batch.batch import Batch
from trailbed.tools.compare.design import Case, Design
from trailbed.tools.regression.baseline_file import FORMAT, Baseline, Values
from trailbed.tools.regression.changes import named_seeds, worsening

_UNWATCHED = ("nis_", "rejected_", *COST_METRICS)
"""Tuning moves the first two either way, and speed depends on the machine."""


class Measured(NamedTuple):
    baseline: Baseline
    failures: dict[str, list[str]]
    """By label: the cause, for each seed on which it crashed, hung or gave no pose."""
    mishaps: list[str]
    """What ended the drive early, for each seed on which something did."""

    @property
    def mishap_report(self) -> list[str]:
        count = f"{len(self.mishaps)} of {len(self.baseline.seeds)}"
        return [f"The drive ended early on {count} seeds: {each}" for each in self.mishaps[:1]]

    def failure_report(self, label: str) -> list[str]:
        causes, seeds = self.failures.get(label, []), self.baseline.seeds
        return [f"{label} failed on {len(causes)} of {len(seeds)} seeds: {c}" for c in causes[:1]]

    def is_hopeless(self, *labels: str) -> bool:
        """Whether the drive or one of these fails on every seed, and so could never get worse."""
        troubles = self.mishaps, *(self.failures.get(label, ()) for label in labels)
        return any(len(causes) == len(self.baseline.seeds) for causes in troubles)


def case_of(path: Path, seeds: Sequence[int]) -> Case:
    return Design(None, seeds, {}, {}, with_twins=False).cases([path])[0]


def measure(case: Case, batch: Batch, progress: Callable[[float], None] | None = None) -> Measured:
    outcomes = batch.run(case.runs, progress)
    runs = {label: [each.estimators[label] for each in outcomes] for label in case.labels}
    baseline = Baseline(
        format=FORMAT,
        simulator=simulator_version(),
        scoring=case.runs[0].scoring,
        seeds=tuple(run.seed for run in case.runs),
        estimators={label: dict(_watched(outcomes, label)) for label in case.labels},
        outages={
            label: tuple(
                run.seed
                for run, found in zip(case.runs, own, strict=True)
                if "ate_rmse" in found.coverage_faults
            )
            for label, own in runs.items()
        },
        checksums={
            label: {
                stream: tuple(found.checksums.get(stream) for found in own)
                for stream in sorted({stream for found in own for stream in found.checksums})
            }
            for label, own in runs.items()
        },
    )
    failures = {
        label: list(filter(None, (found.failure or found.silence for found in own)))
        for label, own in runs.items()
    }
    return Measured(baseline, failures, [each.mishap for each in outcomes if each.mishap])


@cache
def simulator_version() -> str:
    """The release, and a digest of the simulator's source and presets."""
    sources = [package_contents(name, ".py", ".yaml") for name in ("worlds", "sim")]
    return f"{version('trailbed')}+{digest(sources)[:8]}"


def regressions(label: str, stored: Baseline, now: Baseline) -> list[str]:
    """A sentence for each, or one for all if the estimator was fed other data."""
    if label not in stored.estimators:
        return [f"{label} is not in the baseline"]
    if label not in now.estimators:
        return [f"{label} is in the baseline, but no longer in the scenario"]
    found = {
        metric: worsening(metric, stored.seeds, values, now.estimators[label].get(metric))
        for metric, values in stored.estimators[label].items()
        # Beside a truth it adds nothing, and it moves with fixes that the estimator may not get.
        if not (metric.endswith(GPS_FIT) and "ate_rmse" in stored.estimators[label])
    }
    worse = {
        metric: how
        for metric, how in found.items()
        if how and not (metric.startswith(FINAL) and found.get(metric.removeprefix(FINAL)) == how)
    }
    if label in stored.outages and (seeds := {*now.outages[label]} - {*stored.outages[label]}):
        how = "had no fresh pose for a tenth of the drive or most of an event"
        worse.setdefault("coverage", f"broke on {named_seeds(sorted(seeds))}: it {how}")
    if worse and stored.scoring not in (None, now.scoring):
        return [f"The scenario's scoring has changed, so {label}'s metrics cannot be compared."]
    if worse and (change := data_change(label, stored, now)):
        return [f"{change} So it is not to blame for its worse {', '.join(worse)}."]
    return [f"{label}.{metric} {how}" for metric, how in worse.items()]


def data_change(label: str, stored: Baseline, now: Baseline) -> str | None:
    """Say which of an estimator's sensors give other data than when the baseline was stored."""
    before, after = stored.checksums.get(label, {}), now.checksums.get(label, {})
    changed = [
        stream
        for stream in sorted(before.keys() & after.keys())
        if any(
            old is not None and new is not None and abs(old - new) > checksums.TOLERANCE
            for old, new in zip(before[stream], after[stream], strict=True)
        )
    ]
    if not changed:
        return None
    cause = "The simulator is the same, so the scenario, its files or a library must differ."
    if stored.simulator != now.simulator:
        cause = f"The simulator was {stored.simulator}, and is {now.simulator}."
    return f"The sensors' data for {label} have changed: {', '.join(changed)}. {cause}"


def _watched(outcomes: Sequence[Outcome], label: str) -> Iterator[tuple[str, Values]]:
    runs = [outcome.estimators[label].metrics for outcome in outcomes]
    for metric in runs[0]:
        values = [metrics[metric] for metrics in runs]
        if not metric.startswith(_UNWATCHED) and values.count(None) < len(values):
            stored = [worst_value(metric) if value is None else value for value in values]
            yield metric, tuple(float(f"{v:.6g}") if math.isfinite(v) else None for v in stored)
