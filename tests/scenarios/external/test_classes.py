"""A user's Python class as an estimator."""

import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import load, run
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.plugins.loader import installed
from trailbed.tools.results import save

EXAMPLES = Path(__file__).parents[3] / "examples"
ECHO = """
import ctypes, os, re, subprocess, sys
import numpy as np
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings
from trailbed.system.estimator import Estimator, Frame

class EchoSettings(Settings):
    east: float = 0.0

class RtkEcho(Estimator):
    needs, frame, settings_type = ("rtk",), Frame.WORLD, EchoSettings

    def update(self, said):
        if said.stamp > 2e9:
            {later}
        return Estimate(said.stamp, Pose.from_rpy([self.settings.east, 0, 0]) @ said.pose)
"""


def echo(later="pass"):
    return ECHO.replace("{later}", later)


def test_a_class_gives_the_same_numbers_in_its_own_process_as_in_ours(project):
    name = f"{EXAMPLES / 'planar_ekf.py'}:PlanarEkf"
    result = run(project(f"['{name}', {{name: '{name}', label: here, isolate: false}}]"))
    apart, here = result.estimators["planar-ekf"], result.estimators["here"]
    assert apart.metrics["ate_rmse"] < 2.0
    assert np.array_equal(apart.online.positions, here.online.positions)
    assert np.array_equal(apart.online.covariances, here.online.covariances)


def test_settings_reach_it_and_what_it_prints_is_kept(project, tmp_path):
    files = {"lib/mine.py": echo("print('hello'); self.warn('Mind the gap.')")}
    result = run(project("[{name: 'lib/mine.py:RtkEcho', east: 3}]", files))
    assert result.estimators["rtk-echo"].metrics["ate_rmse"] == pytest.approx(3.0, abs=0.1)
    assert result.notes == ["rtk-echo: Mind the gap."]
    save(result, tmp_path / "out")
    assert "hello" in (tmp_path / "out" / "rtk-echo" / "output.log").read_text()
    assert load(tmp_path / "out" / "scenario.yaml").estimators == result.scenario.estimators


def test_its_poses_can_feed_a_built_in_estimator(project):
    fusing = "{name: ekf-global, inputs: {gps: null, rtk-echo: {mode: absolute}}}"
    result = run(project(f"['mine.py:RtkEcho', {fusing}]", {"mine.py": echo()}))
    assert result.estimators["ekf-global"].metrics["ate_rmse"] < 0.1


@pytest.mark.parametrize(
    ("later", "failure", "logged"),
    [
        ("1 / 0", "ZeroDivisionError", 'mine.py", line 17'),
        ("sys.exit(3)", "SystemExit: 3", "sys.exit(3)"),
        ("print('last words'); os._exit(3)", "exited with code 3", "last words"),
        ("ctypes.string_at(0)", "Segmentation fault", 'mine.py", line 17'),
        ("re.match('(a+)+b', 'a' * 99)", "it hung for 4 s", 'mine.py", line 17'),
        ("return Estimate(said.stamp, Pose(np.eye(3), np.full(3, np.nan)))", "not finite", ""),
        ("return Estimate(said.stamp, Pose(np.zeros((3, 3)), np.ones(3)))", "no rotation", ""),
        ("return Estimate(said.stamp, Pose.from_rpy([1e300, 0, 0]))", "has diverged", ""),
        ("return Estimate(said.stamp / 1e9 + 0.001, said.pose)", "whole nanoseconds", ""),
        ("return said.pose", "must return an Estimate or None, not Pose", ""),
    ],
)
def test_a_fault_fails_it_alone_and_its_log_is_kept(project, tmp_path, later, failure, logged):
    entries = "[{name: 'mine.py:RtkEcho', timeout: 4}, ekf-local]"
    result = run(project(entries, {"mine.py": echo(later)}))
    assert failure in result.estimators["rtk-echo"].failure
    assert logged in result.estimators["rtk-echo"].log
    assert result.estimators["ekf-local"].metrics["ate_rmse"] < 1.0
    assert not result.passed


def test_what_it_started_ends_with_it(project, tmp_path):
    sleeper = "[sys.executable, '-c', 'import time; time.sleep(600)']"
    later = f"print(subprocess.Popen({sleeper}).pid); os._exit(1)"
    result = run(project("['mine.py:RtkEcho']", {"mine.py": echo(later)}))
    status = Path("/proc", result.estimators["rtk-echo"].log.strip(), "stat")

    def is_running():
        with suppress(OSError):
            return status.read_text().split()[2] not in "ZX"
        return False

    deadline = time.monotonic() + 30  # A signal takes a moment to arrive.
    while is_running() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running()


def test_a_module_and_an_entry_point_name_a_class_too(project, tmp_path, monkeypatch):
    files = {
        "rover_nav/__init__.py": "",
        "rover_nav/echo.py": echo(),
        "rover_nav-1.dist-info/METADATA": "Name: rover-nav\nVersion: 1",
        "rover_nav-1.dist-info/entry_points.txt": (
            "[trailbed.estimators]\nrover = rover_nav.echo:RtkEcho"
        ),
    }
    project("[ekf-local]", files)
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    try:
        result = run(project("[Rover, 'rover_nav.echo:RtkEcho']"))
    finally:
        installed.cache_clear()
    errors = {label: found.metrics["ate_rmse"] for label, found in result.estimators.items()}
    assert errors["rover"] == errors["rtk-echo"] < 0.1


def test_the_command_line_names_code_from_the_working_folder(project, tmp_path, monkeypatch):
    files = {"old/mine.py": echo("return None"), "new/mine.py": echo()}
    project("[ekf-local]", files)
    monkeypatch.chdir(tmp_path / "new")
    with pytest.raises(InputError, match='two are called "rtk-echo"'):
        project("[ekf-local]", estimators=["mine.py:RtkEcho", "../old/mine.py:RtkEcho"])
    wanted = ["mine.py:RtkEcho", "old=../old/mine.py:RtkEcho"]
    found = run(project("[ekf-local]", estimators=wanted)).estimators
    assert list(found) == ["rtk-echo", "old"]
    assert found["old"].metrics["coverage"] < 0.6 < found["rtk-echo"].metrics["coverage"]


def test_two_versions_each_import_their_own_helpers(project):
    code = "import tuning\n" + echo().replace("= 0.0", "= tuning.EAST")
    files = {
        "old/mine.py": code,
        "old/tuning.py": "EAST = 1",
        "new/mine.py": code,
        "new/tuning.py": "EAST = 2",
    }
    scenario = project("[{name: 'old/mine.py:RtkEcho', label: old}, 'new/mine.py:RtkEcho']", files)
    errors = [found.metrics["ate_rmse"] for found in run(scenario).estimators.values()]
    assert errors == pytest.approx([1.0, 2.0], abs=0.1)


def test_a_program_can_pass_the_class_itself(project):
    class Local(Estimator):
        needs, frame = ("rtk",), Frame.WORLD

        def update(self, measurement):
            return measurement

    assert run(project("[]", estimators=[Local])).estimators["local"].metrics["ate_rmse"] < 0.1


def test_an_edit_counts_at_once_even_if_size_and_time_stay(project, tmp_path):
    def default_east(text):
        (tmp_path / "mine.py").write_text(text)
        os.utime(tmp_path / "mine.py", (0, 0))
        return project("['mine.py:RtkEcho']").estimators[0].settings.east

    assert (default_east(echo()), default_east(echo().replace("= 0.0", "= 5.0"))) == (0.0, 5.0)


def test_a_set_among_its_settings_is_written_in_one_order(project):
    code = echo().replace("east: float = 0.0", "trusted: set[str] = set('hgfedcba')")
    [written] = project("['mine.py:RtkEcho']", {"mine.py": code}).content()["estimators"]
    assert written["trusted"] == list("abcdefgh")


def test_a_programs_sources_include_its_module_and_what_the_search_path_finds(
    project, tmp_path, monkeypatch
):
    files = {"slam.py": "import tuning", "tuning.py": "", "bin/my_slam": "#!/bin/sh"}
    [module] = project("[{name: a, command: ['{python}', -m, slam, '{output}']}]", files).estimators
    assert module.sources().files == {tmp_path / "slam.py", tmp_path / "tuning.py"}

    (tmp_path / "bin/my_slam").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    [program] = project("[{name: a, command: [my_slam, '{output}']}]").estimators
    assert program.sources().files == {tmp_path / "bin/my_slam"}


def test_its_sources_are_its_own_file_and_what_that_imports_of_the_users(project, tmp_path):
    files = {
        "mine.py": f"import nav_tuning\n{echo('from nav_maths import angles')}",
        "nav_tuning.py": "import yaml",
        "nav_maths/__init__.py": "",
        "nav_maths/angles.py": "",
        "weights/layer.bin": "",
        "unused.py": "",
    }
    sources = (
        project("[{name: 'mine.py:RtkEcho', files: [weights]}]", files).estimators[0].sources()
    )
    assert sources.files == {tmp_path / name for name in files if name != "unused.py"}
    assert sources.roots == {tmp_path}


@pytest.mark.parametrize(
    ("entry", "code", "problem"),
    [
        ("mine.py", echo(), 'name the class too, as in "mine.py:MyFilter"'),
        ("'mien.py:RtkEcho'", echo(), "mien.py.*No such file"),
        ("'mine.py:RtkEko'", echo(), 'Did you mean "RtkEcho"'),
        ("'mine.py:EchoSettings'", echo(), "derives from trailbed's Estimator"),
        ("'mine.py:RtkEcho'", "def (", r"mine\.py:1: invalid syntax"),
        ("'mine.py:RtkEcho'", "\nimport not_there", r"mine\.py:2: ModuleNotFoundError"),
        ("'mine.py:RtkEcho'", "raise SystemExit(1)", r"mine\.py:1: SystemExit"),
        ("'mine.py:RtkEcho'", echo().replace("= 0.0", "= np.inf"), '"east" has a default.*inf'),
        ("'not_there:RtkEcho'", "", "No module named 'not_there'"),
        ("'mine.py:RtkEcho'", echo().replace("update", "step"), "lacks the method update"),
        ("'mine.py:RtkEcho'", echo().replace('("rtk",)', '"rtk"'), "needs must be a tuple"),
        ("'mine.py:RtkEcho'", echo().replace('("rtk",)', "()"), "would be fed nothing"),
        ("'mine.py:RtkEcho'", echo().replace('"rtk"', '"odom"'), 'unknown stream "odom"'),
        ("'mine.py:RtkEcho'", echo().replace("east:", "timeout:"), '"timeout" is also a key'),
        ("{name: 'mine.py:RtkEcho', eats: 1}", echo(), 'Did you mean "east"'),
    ],
    ids=range(15),
)
def test_a_mistake_is_refused_before_the_drive(project, entry, code, problem):
    with pytest.raises(InputError, match=rf"drive\.yaml:3: estimators\[0\].*{problem}"):
        project(f"[{entry}]", {"mine.py": code})
