"""A scenario file as tests: its drive, its estimators, its checks and its baseline."""

import os
import shlex
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pytest

from trailbed.core.errors import TrailbedError
from trailbed.scenarios import Check, load, run
from trailbed.scenarios.checks import DRIVE
from trailbed.scenarios.loading import require_estimators
from trailbed.tools.batch.batch import Batch
from trailbed.tools.regression.baseline import Measured, case_of, measure, regressions
from trailbed.tools.regression.baseline_file import Baseline, path_beside, read_baseline
from trailbed.tools.regression.reporting import explain, keep


class ScenarioFile(pytest.File):
    """All of its tests share one run, which the first that needs it makes."""

    _measured: Measured | None = None

    def collect(self) -> Iterator[pytest.Item]:
        try:
            self._scenario = load(self.path)
            require_estimators(self._scenario, self.path)
            file = path_beside(self.path)
            stored = read_baseline(file) if file.exists() else None
        except TrailbedError as error:
            raise self.CollectError(str(error)) from None
        self.add_marker("trailbed_scenario")
        labels = [entry.label for entry in self._scenario.estimators]
        for name in dict.fromkeys((DRIVE, *labels, *self._scenario.expect)):
            yield _Test.from_parent(self, name=name, body=partial(self._check, name))
        if stored is None:
            return
        for label in dict.fromkeys((*labels, *stored.estimators)):
            body = partial(self._compare, label, stored)
            test = _Test.from_parent(self, name=f"{label}[baseline]", body=body)
            test.add_marker("trailbed_baseline")
            yield test

    def _check(self, name: str) -> None:
        if isinstance(self._failures, TrailbedError):
            raise self._failures
        if name in self._failures:
            check, explanation = self._failures[name]
            if not check.fails_the_run:
                pytest.xfail(check.finding)
            raise _Failed(f"{explanation}\nRun it alone: {self._command('run')}")

    @cached_property
    def _failures(self) -> dict[str, tuple[Check, str]] | TrailbedError:
        """Not the result itself, which would stay in memory until pytest ends."""
        try:
            result = run(self._scenario)
            footer = keep(result, self)
        except TrailbedError as error:
            return error
        failed = [check for check in result.checks if not check.passed]
        # Its test would otherwise vouch for an estimator that does nothing.
        known, expect = self._scenario.known_failures, self._scenario.expect
        failed += [
            Check(label, None, "gives a pose", None, False, found.silence, known.get(label))
            for label, found in result.estimators.items()
            if found.silence and f"{label}.coverage" not in expect
        ]
        return {check.name: (check, f"{explain(check, result)}\n{footer}") for check in failed}

    def _compare(self, label: str, stored: Baseline) -> None:
        if self._measured is None:
            with Batch() as batch:
                self._measured = measure(case_of(self.path, stored.seeds), batch)
        worse = regressions(label, stored, self._measured.baseline)
        if worse or self._measured.is_hopeless(label):
            advice = f"If that is meant: {self._command('baseline', '--update')}"
            troubles = *self._measured.mishap_report, *self._measured.failure_report(label)
            raise _Failed("\n".join([*troubles, *worse, *[advice] * bool(worse)]))

    def _command(self, *words: str) -> str:
        start = self.config.invocation_params.dir
        path = self.path.relative_to(start) if self.path.is_relative_to(start) else self.path
        return shlex.join(["trailbed", *words, os.fspath(path)])


class _Failed(Exception):
    pass


class _Test(pytest.Item):
    def __init__(self, *, body: Callable[[], None], **node: Any) -> None:
        super().__init__(**node)
        self._body = body

    def runtest(self) -> None:
        self._body()

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, _Failed | TrailbedError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.path.name}: {self.name}"
