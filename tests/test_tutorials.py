"""The README's scenario and two tutorials, typed in as a new user would."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_snippets import blocks

pytestmark = pytest.mark.regression


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def type_in(line, exit_code=0):
    program, *words = shlex.split(line)
    command = [Path(sys.executable).with_name(program), *words]
    ending = subprocess.run(command, capture_output=True, text=True)
    assert ending.returncode == exit_code, (line, ending.stdout, ending.stderr)
    return ending.stdout


def follow(page):
    """Save its first scenario under the name that it gives, and type its commands."""
    text = (Path(__file__).parents[1] / page).read_text("utf-8")
    scenario = Path(re.search(r"`(\w+\.yaml)`", text)[1])
    scenario.write_text(blocks(page, "yaml")[0])
    printed = [type_in(line) for line in "".join(blocks(page, "sh")).splitlines()]
    return scenario, text, printed


def test_the_checks_of_the_readmes_scenario_hold():
    _, text, _ = follow("README.md")
    assert "PASSED" in type_in(re.search(r"`\.venv/bin/(trailbed .*?)`", text)[1])


def test_a_broken_filter_turns_the_regression_test_red():
    Path("test_speeds.py").write_text(blocks(page := "docs/regression-tests.md", "python")[0])
    scenario, text, printed = follow(page)
    assert "5 passed" in printed[1]

    change = re.search("change `(.*?)` to `(.*?)`", text).groups()
    scenario.write_text(scenario.read_text().replace(*change))
    printed = type_in("pytest test_mud.yaml", exit_code=1)
    assert re.search(r"inertial-ekf\.drift (changed|regressed) on .* % to .* %", printed)


def test_a_comparison_says_what_the_outage_costs():
    follow("docs/comparing.md")
    assert "What each fault costs" in Path("outage/report.html").read_text("utf-8")
    assert len(Path("outage/results.csv").read_text("utf-8").splitlines()) == 1 + 8 * 2 * 2
