"""Runs many scenarios in parallel, and computes no run twice."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from trailbed.scenarios import Scenario
from trailbed.scenarios.engine.runner.results import EstimatorOutcome, Outcome
from trailbed.scenarios.engine.scoring.metric_registry import metrics_of
from trailbed.tools.experiments.batch.cache import Fingerprints, FinishedRun, RunCache
from trailbed.tools.experiments.batch.cluster import cluster_executor
from trailbed.tools.experiments.batch.job import JobFailure, JobResult, select_estimators
from trailbed.tools.experiments.batch.worker_pool import local_executor


class Batch:
    """Runs scenarios on workers that last for the `with` block. A run is one estimator on a drive.

    Finished runs and taught maps are kept in the folder `cache`. Failed runs are not, since their
    cause may lie outside what a fingerprint covers. `scheduler` is the address of a Dask cluster.
    Without one, it uses `cores` of this machine's, by default all. The user's files must not change
    during the block.
    """

    def __init__(
        self, cache: Path | None = None, scheduler: str | None = None, cores: int | None = None
    ) -> None:
        self.computed = self.reused = 0  # Counts of runs.
        self._cache = None if cache is None else RunCache(cache)
        self._executor = (
            local_executor(cores, cache) if scheduler is None else cluster_executor(scheduler)
        )
        self._fingerprints = Fingerprints()
        self._finished: dict[str, FinishedRun] = {}

    def __enter__(self) -> Self:
        self._execute = self._executor.__enter__()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._executor.__exit__(*exception)

    @property
    def cache_summary(self) -> str:
        return f"{self.computed:,} runs were computed, and {self.reused:,} came from the cache."

    def run(
        self, scenarios: Sequence[Scenario], progress: Callable[[float], None] | None = None
    ) -> list[Outcome]:
        """Return the scenarios' outcomes in order. `progress` gets the fraction that is done."""
        fingerprints = list(map(self._fingerprints.by_label, scenarios))
        jobs, job_keys, scheduled = [], [], set[str]()
        for scenario, keys in zip(scenarios, fingerprints, strict=True):
            new = {label: key for label, key in keys.items() if key not in scheduled}
            scheduled.update(new.values())
            if missing := {label: key for label, key in new.items() if not self._look_up(key)}:
                jobs.append(select_estimators(scenario, missing))
                job_keys.append(missing)

        for done, (index, result) in enumerate(self._execute(jobs) if jobs else (), 1):
            self._fingerprints.refuse_changed_files()
            if isinstance(result, JobFailure):
                result = _failed_result(jobs[index], result)
            for label, key in job_keys[index].items():
                self._record(key, FinishedRun(result.mishap, result.estimators[label]))
            if progress is not None:
                progress(done / len(jobs))
        return list(map(self._outcome, scenarios, fingerprints))

    def _look_up(self, key: str) -> bool:
        if key not in self._finished and self._cache and (run := self._cache.get(key)):
            self._finished[key] = run
            self.reused += 1
        return key in self._finished

    def _record(self, key: str, run: FinishedRun) -> None:
        self._finished[key] = run
        self.computed += 1
        if self._cache and run.outcome.failure is None:
            self._cache.put(key, run)

    def _outcome(self, scenario: Scenario, keys: Mapping[str, str]) -> Outcome:
        runs = {label: self._finished[key] for label, key in keys.items()}
        mishap = next((run.mishap for run in runs.values() if run.mishap), None)
        return Outcome(scenario, mishap, {label: run.outcome for label, run in runs.items()})


def _failed_result(scenario: Scenario, failure: JobFailure) -> JobResult:
    cause, outcomes = f"the run could not be made: {failure.cause}", {}
    for spec in scenario.estimators:
        reasons = dict.fromkeys(metrics_of(spec), "it did not run to the end")
        metrics = dict.fromkeys(reasons)
        outcomes[spec.label] = EstimatorOutcome(metrics, reasons, cause, failure.log, ())
    return JobResult(cause, outcomes)
