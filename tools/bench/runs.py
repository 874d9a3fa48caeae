"""Builds and runs the benchmarks' scenarios, and reads their metrics over seeds and variants."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.recording import Recording
from trailbed.core.runtime.scratch import scratch_folder
from trailbed.core.time import NANOSECONDS
from trailbed.scenarios import Result, Scenario, load, run
from trailbed.scenarios.engine.runner.results import Outcome
from trailbed.scenarios.engine.runner.teach_pass import TeachPass
from trailbed.sim.config import SimConfig
from trailbed.sim.simulation import Simulation, simulate
from trailbed.tools.bench.figure import BenchmarkError
from trailbed.tools.experiments.batch.batch import Batch

Keys = Mapping[str, Any]  # of a scenario or of an estimator, as in a scenario file
Variants = Mapping[str, Keys]  # by label
AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)

SEED = 100  # of the drives on which accuracy is measured
COST_SEED = 101  # of those on which speed or memory is measured
NO_CAMERAS = {"stereo": None}  # a rig


def scenario_of(keys: Keys, overrides: Keys | None = None) -> Scenario:
    """Load a scenario as if from a file with these keys. Its seed is `SEED` by default."""
    with scratch_folder() as scratch:
        path = scratch / "scenario.yaml"
        path.write_text(json.dumps({"seed": SEED, **keys}, default=str), encoding="utf-8")
        return load(path, overrides=overrides)


def open_route(length: float) -> Keys:
    return {"shape": "open", "length": length}


def labelled(name: str, variants: Variants) -> list[dict[str, Any]]:
    """Return a scenario's `estimators`: one of this name under each label, with those settings."""
    return [{"name": name, "label": label, **keys} for label, keys in variants.items()]


def simulation_of(scenario: Scenario) -> Simulation:
    """Simulate a scenario's drive without running its estimators."""
    return simulate(SimConfig.of(scenario))


def recording_of(seed: int = COST_SEED, **keys: Any) -> Recording:
    return simulation_of(scenario_of({"seed": seed, **keys})).recording


def duration_of(recording: Recording) -> float:
    start, end = recording.span
    return (end - start) / NANOSECONDS


def taught_maps(scenario: Scenario, cache: Path) -> dict[str, bytes | None]:
    """Run only the teach drive, and return the maps by label.

    They stay in `cache`, so that runs which start together do not each repeat that drive.
    """
    taught = TeachPass(scenario).build_maps(cache, lambda _: None)
    return {label: each.saved_map for label, each in taught.items()}


def completed(outcome: AnyOutcome) -> AnyOutcome:
    """Refuse a run that ended early, whose figures would pass for those of the whole drive."""
    estimators = outcome.estimators.items()
    failures = (f"{label}: {each.failure}" for label, each in estimators if each.failure)
    if problem := outcome.mishap or next(failures, None):
        raise BenchmarkError(f"The benchmark's drive did not run to its end: {problem}")
    return outcome


def run_to_end(scenario: Scenario, cache: Path | None = None) -> Result:
    return completed(run(scenario, cache=cache))


def run_batch(scenarios: Sequence[Scenario], cache: Path | None = None) -> list[Outcome]:
    """Run scenarios to their ends on all cores, for their metrics."""
    with Batch(cache) as batch:
        return list(map(completed, batch.run(scenarios)))


def metric(outcome: Outcome, name: str, label: str) -> float:
    """Return an estimator's metric or, if it has no value, NaN, which meets no target."""
    value = outcome.estimators[label].metrics[name]
    return math.nan if value is None else value


def over_seeds(outcomes: Sequence[Outcome], name: str, label: str) -> Floats:
    return np.array([metric(each, name, label) for each in outcomes])


def median_seed(outcomes: Sequence[Outcome], name: str, label: str) -> float:
    """Return a metric's median. A seed without a value, as if it never recovered, is the worst."""
    values = over_seeds(outcomes, name, label)
    return float(np.median(np.where(np.isnan(values), np.inf, values)))
