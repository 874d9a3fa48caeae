"""The pytest plug-in. Every pytest run imports it, so the rest of Trailbed is imported late."""

from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from trailbed.tools.regression.scenario_detection import is_scenario

if TYPE_CHECKING:
    from trailbed.scenarios import Result

_PATTERNS = "trailbed_scenarios"
_DEFAULT_PATTERNS = ["test_*.yaml", "test_*.yml"]


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("trailbed").addoption(
        "--trailbed-out", metavar="DIR", type=Path, help="Keep each scenario's report and results."
    )
    parser.addini(
        _PATTERNS,
        "Patterns of the names of Trailbed's scenario files, which are collected as tests.",
        type="args",
        default=_DEFAULT_PATTERNS,
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "trailbed_scenario: comes from a scenario file")
    config.addinivalue_line("markers", "trailbed_baseline: compares with a stored baseline")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    name, patterns = file_path.name.lower(), parent.config.getini(_PATTERNS)
    is_named = name.endswith((".yaml", ".yml")) and parent.session.isinitpath(file_path)
    matched = {each for each in patterns if fnmatch(name, each.lower())}
    if not patterns or not (is_named or matched):
        return None
    # A file that matches a pattern of the project's own is collected without inspection.
    if matched.issubset(_DEFAULT_PATTERNS) and not is_scenario(file_path, is_named):
        return None
    from trailbed.tools.regression.scenario_tests import ScenarioCollector

    return ScenarioCollector.from_parent(parent, path=file_path)


@pytest.fixture
def run_scenario(request: pytest.FixtureRequest) -> Callable[..., "Result"]:
    """Give a function that runs a scenario and returns its `Result`. A failed check fails."""
    from trailbed.tools.regression.scenario_tests import run_in_test

    return partial(run_in_test, request.node)
