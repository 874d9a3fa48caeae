"""A job: one scenario's run, in the form that is sent to a worker, and the worker's result."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.formats.yaml_document import YamlDocument
from trailbed.scenarios import Scenario
from trailbed.scenarios.engine.config.loading import resolve
from trailbed.scenarios.engine.runner.pipeline import run_for_numbers
from trailbed.scenarios.engine.runner.results import EstimatorOutcome

_UNUSED_KEYS = ("name", "description", "expect", "known_failures")

Job = dict[str, Any]
"""A resolved scenario's content, without the keys that only name or check the run."""


class JobResult(NamedTuple):
    """What ended the drive early, if anything did, and the estimators' outcomes by label."""

    mishap: str | None
    estimators: dict[str, EstimatorOutcome]


class JobFailure(NamedTuple):
    """A failure that is no estimator's: the drive could not be made, or the worker died."""

    cause: str
    log: str = ""


JobRunner = Callable[[Sequence[Scenario]], Iterator[tuple[int, JobResult | JobFailure]]]
"""Runs scenarios, and yields each one's index and result in the order of completion."""


def select_estimators(scenario: Scenario, labels: Collection[str]) -> Scenario:
    """Keep only these estimators, and those whose poses they take as input."""
    needed = {*labels}
    for spec in reversed(scenario.estimators):
        needed |= {*spec.inputs} if spec.label in needed else set()
    specs = tuple(spec for spec in scenario.estimators if spec.label in needed)
    return scenario.model_copy(update={"estimators": specs})


def job_for(scenario: Scenario) -> Job:
    return {key: value for key, value in scenario.content().items() if key not in _UNUSED_KEYS}


def run_job(job: Job, map_cache: Path | None) -> JobResult:
    """Run a job in this process, and strip its result of trajectories and maps."""
    outcome = run_for_numbers(resolve(YamlDocument(job, "scenario")), map_cache)
    names = [field.name for field in fields(EstimatorOutcome)]
    estimators = {
        label: EstimatorOutcome(**{name: getattr(result, name) for name in names})
        for label, result in outcome.estimators.items()
    }
    return JobResult(outcome.mishap, estimators)
