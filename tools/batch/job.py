"""One run, in the form in which it is sent to another process and answered."""

from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.formats.yaml_document import YamlDocument
from trailbed.core.settings import validated
from trailbed.scenarios import Scenario
from trailbed.scenarios.outcome import EstimatorOutcome
from trailbed.scenarios.runner import run_for_numbers

Job = dict[str, Any]
"""A resolved scenario's content, without the keys that only name or judge the run."""
_DRIVELESS_KEYS = ("name", "description", "estimators", "expect", "known_failures")


class Answer(NamedTuple):
    mishap: str | None
    estimators: dict[str, EstimatorOutcome]


class RunFailed(Exception):
    """No estimator is to blame: the drive could not be made, or its process died."""


def drive_of(scenario: Scenario) -> dict[str, Any]:
    return {key: value for key, value in scenario.content().items() if key not in _DRIVELESS_KEYS}


def narrowed(scenario: Scenario, labels: Collection[str]) -> Scenario:
    """With only these estimators, and those whose poses they need, since poses are not kept."""
    needed = {*labels}
    for entry in reversed(scenario.estimators):
        needed |= {*entry.inputs} if entry.label in needed else set()
    entries = tuple(entry for entry in scenario.estimators if entry.label in needed)
    return scenario.model_copy(update={"estimators": entries})


def job_for(scenario: Scenario) -> Job:
    return drive_of(scenario) | {"estimators": scenario.content()["estimators"]}


def work(job: Job, maps: Path | None) -> Answer:
    outcome = run_for_numbers(validated(Scenario, YamlDocument(job, "scenario")), maps)
    names = [field.name for field in fields(EstimatorOutcome)]
    estimators = {
        label: EstimatorOutcome(**{name: getattr(found, name) for name in names})
        for label, found in outcome.estimators.items()
    }
    return Answer(outcome.mishap, estimators)
