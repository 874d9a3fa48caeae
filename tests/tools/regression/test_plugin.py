import subprocess
import sys
from xml.etree import ElementTree

import pytest

DRIVE = """
route: {shape: open, length: 12}
rig: {stereo: null}
estimators: [ekf-local, {name: crash, command: ["{python}", -c, "print('oh'); 1/0", "{output}"]}]
expect: {ekf-local.ate_rmse: "< 5", ekf-local.ate_max: "< 1e-6", ekf-local.ate_mean: "< 1e-6"}
known_failures: {ekf-local.ate_mean: nothing is that good}
"""
USING_THE_FIXTURE = """
def test_holds(run_scenario):
    result = run_scenario("drive.yaml", estimators=["inertial-ekf"], seed=7)
    assert result.scenario.seed == 7

def test_fails(run_scenario):
    run_scenario("drive.yaml", estimators=["ekf-local"])
"""


def pytest_in(folder, *options):
    command = [sys.executable, "-m", "pytest", "--junitxml=junit.xml", *options]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    cases = ElementTree.parse(folder / "junit.xml").iter("testcase")
    return printed, {case.get("name"): next(iter(case), None) for case in cases}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (tests := folder / "tests").mkdir()
    (tests / "test_drive.yaml").write_text(DRIVE)
    (tests / "drive.yaml").write_text(DRIVE)
    (tests / "test_python.py").write_text(USING_THE_FIXTURE)
    return folder, *pytest_in(folder, "--trailbed-out", "out")


def test_each_check_is_a_test(session):
    _, _, cases = session
    assert {name: None if case is None else case.tag for name, case in cases.items()} == {
        "drive": None,
        "ekf-local": None,
        "crash": "failure",
        "ekf-local.ate_rmse": None,
        "ekf-local.ate_max": "failure",
        "ekf-local.ate_mean": "skipped",
        "test_holds": None,
        "test_fails": "failure",
    }


def test_a_failure_says_what_was_expected_and_where_to_look(session):
    folder, printed, cases = session
    for name, kept in {"ekf-local.ate_max": "test_drive", "test_fails": "test_fails"}.items():
        assert "ekf-local.ate_max: expected < 1e-6; found: 0." in cases[name].text
        assert str(report := folder / "out" / kept / "report.html") in cases[name].text
        assert report.exists()
    assert "ZeroDivisionError" in cases["crash"].text
    assert "trailbed run tests/test_drive.yaml" in printed
    assert "_pytest" not in printed


def test_an_estimator_that_gives_no_pose_is_red_even_without_a_check(tmp_path):
    (tmp_path / "mute.py").write_text(
        "from trailbed.system.estimator import Estimator\n"
        "class Mute(Estimator):\n    needs = ('imu',)\n    def update(self, sample): pass\n"
    )
    (tmp_path / "test_it.yaml").write_text(
        "route: {shape: open, length: 12}\nrig: {stereo: null}\n"
        "estimators: [{name: 'mute.py:Mute', isolate: false}]"
    )
    _, cases = pytest_in(tmp_path)
    assert "it never gave a pose" in cases["mute"].text


def test_a_mistake_in_a_named_file_is_one_line(tmp_path):
    (tmp_path / "any.yaml").write_text("seed: 1\nworld: forrest")
    printed, _ = pytest_in(tmp_path, "any.yaml")
    assert "any.yaml:2: world.preset: unknown preset" in printed
    assert ".py:" not in printed


def test_projects_without_scenarios_do_not_pay_for_the_plug_in(tmp_path):
    test = "import sys\ndef test(): assert not {'numba', 'pydantic'} & sys.modules.keys()"
    (tmp_path / "test_other.py").write_text(test)
    (tmp_path / "settings.yaml").write_text("not: a scenario")
    (tmp_path / "test_params.yaml").write_text("name: node\nros__parameters: {rate: !hz 5}")
    printed, cases = pytest_in(tmp_path)
    assert "trailbed-" in printed
    assert cases == {"test": None}
