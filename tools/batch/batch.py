"""Many runs, spread over cores or machines, of which none is made twice."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Self

from trailbed.scenarios import Scenario
from trailbed.scenarios.metrics import metrics_of
from trailbed.scenarios.outcome import EstimatorOutcome, Outcome
from trailbed.tools.batch.cache import Cache, Finished
from trailbed.tools.batch.cluster import Cluster
from trailbed.tools.batch.fingerprints import Fingerprints
from trailbed.tools.batch.job import Answer, RunFailed, job_for, narrowed
from trailbed.tools.batch.local import LocalCores


class Batch:
    """Its workers live as long as the `with` block, in which the user's code must not change.

    Finished runs and taught maps are kept in the folder `cache`. Failed runs are not, since their
    cause may lie outside what a fingerprint covers. `scheduler` is the address of a Dask cluster.
    Without one, it uses `cores` of this machine's, by default all.
    """

    def __init__(
        self, cache: Path | None = None, scheduler: str | None = None, cores: int | None = None
    ) -> None:
        self._cores, self._maps = cores, cache
        self.made = self.reused = 0
        """Counts of runs, each being one estimator on one drive."""
        self._cache, self._scheduler = None if cache is None else Cache(cache), scheduler
        self._fingerprints = Fingerprints()
        self._finished: dict[str, Finished] = {}

    def __enter__(self) -> Self:
        self._workers = (
            LocalCores(self._cores, self._maps)
            if self._scheduler is None
            else Cluster(self._scheduler)
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.close()

    @property
    def tally(self) -> str:
        return f"{self.made:,} runs were made, and {self.reused:,} came from the cache."

    def run(
        self, scenarios: Sequence[Scenario], progress: Callable[[float], None] | None = None
    ) -> list[Outcome]:
        """The outcomes, in the order of `scenarios`. `progress` is told the share that is done."""
        prints = [self._fingerprints.by_label(scenario) for scenario in scenarios]
        planned: set[str] = set()
        plans = []
        for scenario, by_label in zip(scenarios, prints, strict=True):
            if missing := self._missing(by_label, planned):
                planned |= {*missing.values()}
                plans.append((scenario, missing))

        jobs = [job_for(narrowed(scenario, missing)) for scenario, missing in plans]
        answers = self._workers.answers(jobs, [scenario for scenario, _ in plans]) if jobs else ()
        for done, (index, answer) in enumerate(answers, 1):
            self._fingerprints.refuse_changed_files()
            self._keep(*plans[index], answer)
            if progress is not None:
                progress(done / len(jobs))
        return list(map(self._outcome, scenarios, prints))

    def _missing(self, by_label: Mapping[str, str], planned: Collection[str]) -> dict[str, str]:
        missing = {}
        for label, fingerprint in by_label.items():
            if fingerprint in self._finished or fingerprint in planned:
                continue
            if self._cache is not None and (finished := self._cache.get(fingerprint)) is not None:
                self._finished[fingerprint] = finished
                self.reused += 1
            else:
                missing[label] = fingerprint
        return missing

    def _keep(
        self, scenario: Scenario, missing: Mapping[str, str], answer: Answer | RunFailed
    ) -> None:
        if isinstance(answer, RunFailed):
            answer = _all_failed(scenario, *answer.args)
        for label, fingerprint in missing.items():
            finished = self._finished[fingerprint] = Finished(
                answer.mishap, answer.estimators[label]
            )
            self.made += 1
            if self._cache is not None and finished.outcome.failure is None:
                self._cache.put(fingerprint, finished)

    def _outcome(self, scenario: Scenario, by_label: Mapping[str, str]) -> Outcome:
        finished = {label: self._finished[fingerprint] for label, fingerprint in by_label.items()}
        mishap = next((each.mishap for each in finished.values() if each.mishap), None)
        return Outcome(scenario, mishap, {label: each.outcome for label, each in finished.items()})


def _all_failed(scenario: Scenario, cause: str, log: str) -> Answer:
    failure, outcomes = f"the run could not be made: {cause}", {}
    for entry in scenario.estimators:
        reasons = dict.fromkeys(metrics_of(entry), "it did not run to the end")
        outcomes[entry.label] = EstimatorOutcome(dict.fromkeys(reasons), reasons, failure, log, ())
    return Answer(failure, outcomes)
