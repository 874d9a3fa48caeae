"""Cutting a failing scenario down to what its failure needs."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial

from trailbed.core.errors import InputError
from trailbed.core.formats.yaml_document import YamlDocument, spelling_of, value_of
from trailbed.scenarios import Check
from trailbed.scenarios.entries import label_of
from trailbed.scenarios.overrides import override
from trailbed.tools.batch.job import narrowed
from trailbed.tools.search.jury import Jury, Question, Verdict, scenario_of
from trailbed.tools.search.space import Content

_SHARES_OF_THE_DRIVE = [eighths / 8 for eighths in range(1, 8)]

Cut = Callable[[Content], None]


class Shrinker:
    """A cut stands if the same check still fails, and the mild scenario, cut alike, still holds.

    Without the second condition, a drive could end up too short for any estimator.
    """

    def __init__(
        self, jury: Jury, harsh: Content, mild: Content | None, check: Check, seeds: Sequence[int]
    ) -> None:
        """`seeds` are some on which `harsh` fails `check`."""
        self._jury, self._check, self._seeds = jury, check, seeds
        self._label = str(check.estimator)
        self._harsh = self._only_the_check(harsh)
        self._mild = mild and self._only_the_check(mild)

    def shrunk(self) -> Content:
        scenario = scenario_of(self._harsh)
        for index in reversed(range(len(scenario.events))):
            self._try(partial(_remove, ["events"], index))
        if scenario.recording is not None:
            return self._harsh
        for index in reversed(range(len(scenario.drive.stops))):
            self._try(partial(_remove, ["drive", "stops"], index))
        for share in _SHARES_OF_THE_DRIVE:
            if self._try(partial(_set, "drive.laps", share * scenario.drive.laps)):
                break
        return self._harsh

    def _try(self, cut: Cut) -> bool:
        try:
            harsh, mild = _after(cut, self._harsh), self._mild and _after(cut, self._mild)
        except InputError:  # An event now lies past the end, say.
            return False
        if harsh == mild or not self._still_fails(harsh) or (mild and not self._holds(mild)):
            return False
        self._harsh, self._mild = harsh, mild
        return True

    def _still_fails(self, content: Content) -> bool:
        [evidence] = self._jury.hear([Question(content, self._label, self._seeds)])
        alike = [check for check in evidence.failures.values() if is_alike(check, self._check)]
        return len(alike) > len(self._seeds) / 2

    def _holds(self, content: Content) -> bool:
        [evidence] = self._jury.hear([Question(content, self._label, self._seeds)])
        return evidence.verdict == Verdict.HOLDS

    def _only_the_check(self, content: Content) -> Content:
        scenario, content = narrowed(scenario_of(content), [self._label]), deepcopy(content)
        needed = {entry.label for entry in scenario.estimators}
        listed = value_of(content, "estimators") or [self._label]
        # A check on the coverage decides whether outages fail a check on an error.
        kept = (self._check.name, f"{self._label}.coverage", f"{self._label}.final_coverage")
        for key in ("estimators", "expect", "known_failures"):
            content.pop(spelling_of(content, key), None)
        content["estimators"] = [entry for entry in listed if label_of(entry) in needed]
        for key, checks in {
            "expect": scenario.expect,
            "known_failures": scenario.known_failures,
        }.items():
            if own := {name: text for name, text in checks.items() if name in kept}:
                content[key] = own
        return content


def is_alike(check: Check, other: Check) -> bool:
    """Having no value at all is another failure than having a bad one."""
    return check.name == other.name and (check.value is None) == (other.value is None)


def _after(cut: Cut, content: Content) -> Content:
    cut(content := deepcopy(content))
    scenario_of(content)
    return content


def _remove(keys: Sequence[str], index: int, content: Content) -> None:
    *parents, key = keys
    for parent in parents:
        content = value_of(content, parent)
    del value_of(content, key)[index]


def _set(key: str, value: float, content: Content) -> None:
    override(YamlDocument(content, key), key, value, key)
