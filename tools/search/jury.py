"""Whether an estimator fails a scenario: by a majority of seeds, so that no fluke decides."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import median
from typing import NamedTuple

from trailbed.core.formats.yaml_document import YamlDocument
from trailbed.scenarios import Check, Scenario
from trailbed.scenarios.checks import excess
from trailbed.scenarios.digests import digest
from trailbed.scenarios.loading import resolve
from trailbed.scenarios.outcome import Outcome
from trailbed.tools.batch.batch import Batch
from trailbed.tools.batch.job import narrowed
from trailbed.tools.search.space import Content


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "fails"
    UNDRIVABLE = "undrivable"
    """The vehicle did not get through, which is no fault of the estimator's."""


class Question(NamedTuple):
    content: Content
    label: str
    seeds: Sequence[int]


@dataclass
class Evidence:
    question: Question
    checks: dict[int, Sequence[Check] | None] = field(default_factory=dict)
    """By seed: the estimator's, or None if the drive ended early."""

    @property
    def failures(self) -> dict[int, Check]:
        """By seed, the first check that failed."""
        return {
            seed: failed[0]
            for seed, checks in self.checks.items()
            if (failed := [check for check in checks or () if check.fails_the_run])
        }

    @property
    def verdict(self) -> Verdict:
        votes = Counter(map(self._vote, self.checks))
        majority = (each for each in Verdict if votes[each] > len(self.question.seeds) / 2)
        is_split = votes[Verdict.UNDRIVABLE] > 0 and votes[Verdict.HOLDS] <= len(self.checks) / 2
        return next(majority, Verdict.UNDRIVABLE if is_split else Verdict.HOLDS)

    @property
    def strain(self) -> float:
        """How far the worst check is past its limit, in the median."""
        return median(
            math.inf if checks is None else max(map(excess, checks), default=-math.inf)
            for checks in self.checks.values()
        )

    def seeds_to_run(self) -> Sequence[int]:
        """The fewest that could give a majority."""
        lead = max(Counter(map(self._vote, self.checks)).values(), default=0)
        unheard = [seed for seed in self.question.seeds if seed not in self.checks]
        return unheard[: len(self.question.seeds) // 2 + 1 - lead]

    def _vote(self, seed: int) -> Verdict:
        if self.checks[seed] is None:
            return Verdict.UNDRIVABLE
        return Verdict.FAILS if seed in self.failures else Verdict.HOLDS


class Jury:
    def __init__(self, batch: Batch, announce: Callable[[str, float], None]) -> None:
        self._batch, self._announce = batch, announce
        self.stage = ""

    def hear(self, questions: Sequence[Question], in_full: bool = False) -> list[Evidence]:
        """Seeds that cannot change a verdict are not run, unless `in_full`."""
        found = list(map(Evidence, questions))
        if in_full:
            self._run([(each, seed) for each in found for seed in each.question.seeds])
        while wanted := [(each, seed) for each in found for seed in each.seeds_to_run()]:
            self._run(wanted)
        return found

    def _run(self, wanted: Sequence[tuple[Evidence, int]]) -> None:
        # Estimators that are asked about the same drive share it.
        drives = defaultdict(list)
        for evidence, seed in wanted:
            drives[digest(evidence.question.content), seed].append(evidence)
        scenarios = [
            narrowed(_drive(group[0].question.content, seed), [e.question.label for e in group])
            for (_, seed), group in drives.items()
        ]
        outcomes = self._batch.run(scenarios, lambda share: self._announce(self.stage, share))
        for ((_, seed), group), outcome in zip(drives.items(), outcomes, strict=True):
            for evidence in group:
                evidence.checks[seed] = _checks_on(evidence.question.label, outcome)


def scenario_of(content: Mapping[str, object], seed: int | None = None) -> Scenario:
    return resolve(YamlDocument(deepcopy(content), str(content.get("name", "scenario"))), seed)


def _drive(content: Content, seed: int) -> Scenario:
    """Where the seed changes nothing, all get the same one, so that the batch runs it once."""
    scenario = scenario_of(content, seed)
    return scenario if scenario.depends_on_seed else scenario.model_copy(update={"seed": 0})


def _checks_on(label: str, outcome: Outcome) -> list[Check] | None:
    own = [
        check for check in outcome.checks if check.estimator == label and not check.known_failure
    ]
    return None if outcome.mishap else own
