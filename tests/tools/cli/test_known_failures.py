import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from trailbed.scenarios import load

SCENARIO = """\
route: {shape: open, length: 20}
estimators: [ekf-local]
expect:
  ekf-local.ate_rmse: "< 0"
  ekf-local.coverage: "> 0.5"
known_failures:
  EKF_local.ate-rmse: nothing is <that> good
"""


@pytest.fixture
def run(trailbed):
    def run(*options):
        Path("short.yaml").write_text(SCENARIO)
        return trailbed("run", "short.yaml", "--out", "out", *options)

    return run


def test_a_known_failure_is_shown_everywhere_and_does_not_fail_the_run(run):
    code, out, _ = run()
    assert code == 0
    assert "(known: nothing is <that> good)" in out
    assert "PASSED, with known failures in 1 of 2 checks" in out
    summary = json.loads(Path("out/result.json").read_text())
    assert summary["passed"]
    assert [check["passed"] for check in summary["checks"]] == [False, True]
    junit = ElementTree.parse("out/junit.xml")
    assert (len(junit.findall(".//skipped")), len(junit.findall(".//failure"))) == (1, 0)
    assert "nothing is &lt;that&gt; good" in Path("out/report.html").read_text()


def test_it_excuses_no_other_check(run):
    assert run("--set", "expect.ekf-local.coverage=>2").code == 1


def test_one_that_holds_is_pointed_out(run):
    code, out, _ = run("--set", "expect.ekf-local.ate_rmse=<100")
    assert code == 0
    assert "it holds, though listed as a known failure" in out


def test_it_must_name_a_check(run):
    code, _, err = run("--set", "known_failures.ekf-local.covrage=why")
    assert code == 2
    assert 'Did you mean "ekf-local.coverage"?' in err


@pytest.mark.parametrize("removed", ["expect.inertial-ekf.ate_rmse", "expect"])
def test_removing_a_check_removes_its_known_failure(removed):
    assert load("gyro-bias-step").known_failures
    assert load("gyro-bias-step", overrides={removed: None}).known_failures == {}
