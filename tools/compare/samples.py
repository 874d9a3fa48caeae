"""The outcomes of a comparison's runs, and a metric's values over their seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from trailbed.core.metrics.accuracy import TOO_SHORT
from trailbed.core.metrics.recovery import NEVER_RECOVERED, NO_KIDNAPPING
from trailbed.scenarios.checks import coverage_fault, holds, limits_of
from trailbed.scenarios.metrics import worst_value
from trailbed.scenarios.outcome import EstimatorOutcome, Outcome
from trailbed.tools.batch.batch import Batch
from trailbed.tools.compare.design import Case


@dataclass(frozen=True)
class Sample:
    case: Case
    outcomes: Sequence[Outcome]
    twins: Mapping[str, Sequence[Outcome]]


def collect(cases: Sequence[Case], batch: Batch, progress: Callable[[float], None]) -> list[Sample]:
    runs = [run for case in cases for group in (case.runs, *case.twins.values()) for run in group]
    outcomes = iter(batch.run(runs, progress))
    samples = []
    for case in cases:
        own, *twins = (list(islice(outcomes, len(case.runs))) for _ in range(1 + len(case.twins)))
        samples.append(Sample(case, own, dict(zip(case.twins, twins, strict=True))))
    return samples


def breakdown_of(outcome: Outcome, label: str) -> str | None:
    """Why the run is no use, whatever the checks say."""
    return outcome.estimators[label].failure or _coverage_fault(outcome, label, "ate_rmse")


def values_of(outcomes: Sequence[Outcome], label: str, metric: str) -> list[float] | None:
    """By seed, with the worst value there is for a run without one. None if it does not apply."""
    runs = [outcome.estimators[label] for outcome in outcomes]
    if metric not in runs[0].metrics:
        return None
    finished = [found for found in runs if found.failure is None]
    if finished and all(_does_not_apply(found, metric) for found in finished):
        return None
    values = [
        None if _coverage_fault(outcome, label, metric) else found.metrics[metric]
        for outcome, found in zip(outcomes, runs, strict=True)
    ]
    return [worst_value(metric) if value is None else value for value in values]


def _coverage_fault(outcome: Outcome, label: str, metric: str) -> str | None:
    """Here a check on the coverage excuses outages only in the runs that meet it."""
    found = outcome.estimators[label]
    if metric not in found.coverage_faults:
        return None
    source = outcome.source_of_poses(label)
    limits, values = limits_of(source, outcome.scenario.expect), outcome.estimators[source].metrics
    met = {name: limit for name, limit in limits.items() if holds(name, values[name], limit)}
    return coverage_fault(metric, found, met)


def _does_not_apply(found: EstimatorOutcome, metric: str) -> bool:
    """Never recovering, or never tracking, is a result. Giving no covariance is none."""
    if found.metrics[metric] is not None:
        return False
    reason = found.reasons[metric]
    has_no_poses = not found.metrics.get("coverage", 1.0)
    is_too_short = metric in found.coverage_faults and reason.startswith(TOO_SHORT)
    is_a_result = has_no_poses or is_too_short or reason.startswith(NEVER_RECOVERED)
    return reason == NO_KIDNAPPING or not is_a_result
