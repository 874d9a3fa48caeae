"""Which runs a comparison is made of."""

import itertools
import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trailbed.core.errors import InputError
from trailbed.core.formats.yaml_document import YamlDocument, parse_yaml, tidy_key
from trailbed.scenarios import Scenario
from trailbed.scenarios.loading import read_scenario, require_estimators, resolve, resolve_at
from trailbed.sim.events import Event
from trailbed.tools.option_lists import format_inline, format_setting

MAX_CASES = 500
MAX_DRIVES = 100_000

Setting = Mapping[str, Any]
"""A value for each swept key."""


@dataclass(frozen=True)
class Case:
    """One scenario at one setting."""

    name: str
    source: Path
    setting: Setting
    runs: Sequence[Scenario]
    """One for each seed."""
    twins: Mapping[str, Sequence[Scenario]]
    """By fault: the same runs without it."""
    remarks: Sequence[str]

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.name, format_setting(self.setting))))

    @property
    def has_seeds(self) -> bool:
        return self.runs[0].depends_on_seed

    @property
    def labels(self) -> list[str]:
        return [entry.label for entry in self.runs[0].estimators]


@dataclass(frozen=True)
class Design:
    estimators: Sequence[str] | None
    seeds: Sequence[int]
    overrides: Mapping[str, Any]
    sweeps: Mapping[str, Sequence[Any]]
    with_twins: bool

    def cases(self, sources: Sequence[Path]) -> list[Case]:
        """Every run is checked here, before the first is made."""
        if self.estimators is not None and "estimators" in map(tidy_key, self.sweeps):
            raise InputError("would have no effect beside --estimators", "--sweep estimators")
        count = len(sources) * math.prod(map(len, self.sweeps.values()))
        if count > MAX_CASES or count * len(self.seeds) > MAX_DRIVES:
            raise InputError(
                f"this is {count:,} scenarios and settings with {len(self.seeds):,} seeds each. "
                f"The limits are {MAX_CASES} of those, and {MAX_DRIVES:,} drives in all."
            )
        cases: list[Case] = []
        for source in sources:
            document, taken = read_scenario(source), {case.name for case in cases}
            for values in itertools.product(*self.sweeps.values()):
                setting = dict(zip(self.sweeps, values, strict=True))
                cases.append(self._case(source, document, setting, taken))
        return cases

    def command_for(self, case: Case, seed: int) -> str:
        """That makes one run again, with its own report."""
        source = f"./{case.source}" if str(case.source).startswith("-") else str(case.source)
        words = ["trailbed", "run", source, *(["--seed", str(seed)] if case.has_seeds else [])]
        if self.estimators is not None:
            words += ["--estimators", ",".join(self.estimators)]
        for key, value in {**self.overrides, **case.setting}.items():
            words += ["--set", f"{key}={format_inline(value)}"]
        return shlex.join(words)

    def _case(
        self, source: Path, document: YamlDocument, setting: Setting, taken: set[str]
    ) -> Case:
        def run(seed: int) -> Scenario:
            own = deepcopy(document)
            return resolve_at(own, seed, self.estimators, self.overrides, setting, "--sweep")

        first, remarks = run(self.seeds[0]), []
        require_estimators(first, source)
        runs = [first, *map(run, self.seeds[1:])] if first.depends_on_seed else [first]
        twins = {}
        for index, event in enumerate(first.events if self.with_twins else ()):
            fault = _name_of(event, index, first.events)
            try:
                twins[fault] = _twins(runs, index)
            except InputError as error:
                remarks.append(f"The {fault} has no twin, since without it {error.problem}.")
        return Case(_distinct(first.name, taken), source, setting, runs, twins, remarks)


def parse_sweeps(options: Iterable[str]) -> dict[str, list[Any]]:
    """From `KEY=V1,V2`. A value may itself be a list or a mapping."""
    sweeps: dict[str, list[Any]] = {}
    for option in options:
        key, _, listed = (part.strip() for part in option.partition("="))
        if not key or not listed:
            raise InputError("expected KEY=V1,V2, as in drive.speed=2,4,6", f"--sweep {option}")
        source = f"--sweep {key}"
        if tidy_key(key) in ("seed", "format", "name"):
            raise InputError("cannot be swept. For several seeds there is --seeds.", source)
        if tidy_key(key) in map(tidy_key, sweeps):
            raise InputError("is swept twice", source)
        try:
            values = parse_yaml(f"[{listed}]", source).content
        except InputError as error:
            raise InputError(error.problem, source) from None
        if not isinstance(values, list) or not values:
            raise InputError("expected values with commas between them", source)
        sweeps[key] = [value for at, value in enumerate(values) if value not in values[:at]]
    return sweeps


def _twins(runs: Sequence[Scenario], index: int) -> list[Scenario]:
    """A recording that has no random event left is one twin for all seeds, and is run once."""
    first = _without_event(runs[0], index)
    others = (_without_event(each, index) if first.depends_on_seed else first for each in runs[1:])
    return [first, *others]


def _without_event(scenario: Scenario, index: int) -> Scenario:
    content = scenario.content()
    del content["events"][index]
    return resolve(YamlDocument(content, scenario.name))


def _name_of(event: Event, index: int, events: Sequence[Event]) -> str:
    is_alone = sum(other.type == event.type for other in events) == 1
    return event.type if is_alone else f"{event.type} at events[{index}]"


def _distinct(name: str, taken: set[str]) -> str:
    names = itertools.chain([name], (f"{name} ({copy})" for copy in itertools.count(2)))
    return next(each for each in names if each not in taken)
