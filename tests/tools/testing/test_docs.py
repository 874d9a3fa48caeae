"""docs/testing-filters.md, followed step by step in a folder outside the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from trailbed.tools import testing
from trailbed.tools.testing.laws import LAWS

CHECKOUT = Path(__file__).parents[3]
PAGE = (CHECKOUT / "docs" / "testing-filters.md").read_text(encoding="utf-8")
FILTER, TESTS, FAILURE, FIX, PROPERTIES = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
FIXED = re.sub(r" +innovation = .*\n", lambda line: line[0] + FIX, FILTER)
REPEAT = FAILURE[FAILURE.index("# To repeat") :]


def run_pytest(folder, estimator, tests, *options):
    files = {"planar_ekf": estimator, "test_planar_ekf": tests, "test_properties": PROPERTIES}
    for name, code in files.items():
        (folder / f"{name}.py").write_text(code)
    command = [sys.executable, "-m", "pytest", "-q", "-rf", *options]
    wide = os.environ | {"COLUMNS": "120"}
    return subprocess.run(command, cwd=folder, env=wide, capture_output=True, text=True).stdout


def test_the_filter_fails_as_shown(tmp_path):
    assert FAILURE in run_pytest(tmp_path, FILTER, TESTS, "-k", "turning_round")


@pytest.mark.exhaustive
def test_the_fixed_filter_passes_that_case_and_the_further_properties(tmp_path):
    output = run_pytest(tmp_path, FIXED, TESTS + REPEAT, "-k", "not test_law")
    assert output.splitlines()[-1].startswith(f"3 passed, {len(LAWS)} deselected")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("estimator", "failed"),
    [(FILTER, {"heading_wrap", "turning_round"}), (FIXED, set())],
    ids=["before", "after"],
)
def test_two_laws_fail_before_the_fix_and_none_after(tmp_path, estimator, failed):
    output = run_pytest(tmp_path, estimator, TESTS, "-k", "test_law")
    assert set(re.findall(r"^FAILED \S+\[(\w+)\]", output, re.MULTILINE)) == failed
    assert f"{14 - len(failed)} passed, 6 skipped" in output


def test_the_example_is_the_fixed_filter():
    assert (CHECKOUT / "examples" / "planar_ekf.py").read_text() == FIXED


def names_under(heading):
    table = PAGE.partition(f"\n| {heading} |")[2].partition("\n\n")[0]
    return re.findall(r"^\| `(\w+)", table, re.MULTILINE)


def test_the_tables_are_complete():
    assert names_under("Law") == list(LAWS)
    assert f"[{len(LAWS)} laws]" in PAGE
    assert names_under("Tolerance") == list(testing.Tolerances.model_fields)
    assert sorted(names_under("Name")) == sorted(testing.__all__)
