"""The pytest plug-in. Every pytest run imports it, so the rest of Trailbed is imported late."""

from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from trailbed.tools.regression.scenario_detection import is_scenario

if TYPE_CHECKING:
    from trailbed.tools.regression.fixture import ScenarioRunner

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
    # A pattern of the project's own says that its files are scenarios.
    if matched.issubset(_DEFAULT_PATTERNS) and not is_scenario(file_path, is_named):
        return None
    from trailbed.tools.regression.collecting import ScenarioFile

    return ScenarioFile.from_parent(parent, path=file_path)


@pytest.fixture
def run_scenario(request: pytest.FixtureRequest) -> "ScenarioRunner":
    """Loads and runs a scenario, fails the test if a check fails, and returns the `Result`."""
    from trailbed.tools.regression.fixture import ScenarioRunner

    return ScenarioRunner(request.node)
