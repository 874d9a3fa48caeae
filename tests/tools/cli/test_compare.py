import csv
import re
import shlex
import statistics
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.tools.browser import drawn_page
from trailbed.scenarios import load, run
from trailbed.tools.cli import app

NAME = '=1+<img src=x onerror="alert(1)"> & 50%|_'
OFFSET = """
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings
from trailbed.system.estimator import Estimator, Frame

class OffsetSettings(Settings):
    east: float = 1.0

class Offset(Estimator):
    needs, frame, settings_type = ("rtk",), Frame.WORLD, OffsetSettings

    def update(self, said):
        assert self.settings.east < 9, "too far east"
        return Estimate(said.stamp, Pose.from_rpy([self.settings.east, 0, 0]) @ said.pose)
"""
DRIVE = f"""
name: '{NAME}'
route: {{shape: open, length: 12}}
rig: {{stereo: null}}
events: [{{type: gps-offset, sensor: rtk, offset: [2, 0, 0]}}]
estimators:
  - {{name: 'offset.py:Offset', label: swept}}
  - {{name: 'offset.py:Offset', label: fixed, east: 2}}
expect: {{swept.ate_rmse: "< 4"}}
"""
EAST = "estimators.swept.east"


def write_project(folder):
    (folder / "offset.py").write_text(OFFSET)
    (folder / "drive.yaml").write_text(DRIVE)
    return folder / "drive.yaml"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def cells(out, *start):
    """The rest of the row in summary.md that starts so."""
    rows = [line[2:-2].split(" | ") for line in (out / "summary.md").read_text().splitlines()]
    return next(row[len(start) :] for row in rows if tuple(row[: len(start)]) == start)


def number(cell):
    return float(cell.split()[0])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    options = ["--seeds", "1-6", "--sweep", f"{EAST}=-1,3,10", "--out", str(folder / "out")]
    assert app(["compare", str(write_project(folder)), *options], standalone_mode=False) == 1
    return folder / "out"


def test_there_is_a_row_for_each_run_with_the_numbers_of_a_single_run(out):
    rows = {(r[EAST], r["seed"], r["estimator"]): r for r in rows_of(out / "results.csv")}
    assert len(rows) == 3 * 6 * 2
    alone = run(load(out.parent / "drive.yaml", seed=4, overrides={EAST: 3})).estimators["swept"]
    assert float(rows["3", "4", "swept"]["ate_rmse"]) == alone.metrics["ate_rmse"]
    passed = [rows[east, "4", "swept"]["passed"] for east in ("-1", "3", "10")]
    assert passed == ["true", "false", "false"]


def test_the_tables_find_the_offsets_that_were_put_in(out):
    assert number(cells(out, "-1", "swept")[0]) == pytest.approx(1, abs=0.05)
    difference, *verdict = cells(out, "3", "ate_rmse (m)", "fixed", "swept")
    assert (number(difference), verdict) == (pytest.approx(-1, abs=0.01), ["6 of 6", "significant"])
    costs = cells(out, "3", "gps-offset", "swept", "ate_rmse (m)")
    assert list(map(number, costs[:3])) == pytest.approx([3, 5, 2], abs=0.05)
    baselines = [row for row in rows_of(out / "twins.csv") if row["estimator"] == "fixed"]
    assert statistics.median(float(row["ate_rmse"]) for row in baselines) == pytest.approx(
        2, abs=0.05
    )


def test_a_quitter_is_behind_and_no_fault_is_said_to_cost_it_nothing(trailbed, tmp_path):
    drive = write_project(tmp_path)
    quits = "\nclass Quits(Offset):\n    def update(self, said):\n"
    quits += "        return super().update(said) if said.stamp < 2e9 else None\n"
    (tmp_path / "offset.py").write_text(OFFSET + quits)
    lineup = ["--estimators", "offset.py:Quits,swept,fixed", "--against", "fixed"]
    printed = trailbed("compare", drive, *lineup, "--seeds", "1-2", "--out", "out").out
    summary = (out := Path("out")).joinpath("summary.md").read_text()
    assert cells(out, "ate_rmse (m)", "fixed", "quits") == ["-inf", "2 of 2", "too few seeds"]
    assert cells(out, "gps-offset", "quits", "ate_rmse (m)")[-1] == "both failed"
    assert summary.count("| ate_rmse (m) | ") == 1 + 2 + 3
    assert "Too few seeds for significance: there are 2, and it takes 6" in printed


def test_failed_runs_are_counted_and_their_logs_kept(out):
    assert cells(out, "10", "swept")[0] == "failed"
    assert cells(out, "10", "swept", "6 of 6 (54 to 100 %)")[-1].endswith("too far east")
    assert cells(out, "10", "ate_rmse (m)", "fixed", "swept") == ["-inf", "6 of 6", "significant"]
    logs = list(out.glob("logs/*/swept-seed-*.log"))
    assert len(logs) == 6
    assert "too far east" in logs[0].read_text()


def test_the_command_in_a_log_makes_that_run_again(out, trailbed):
    log = next(out.glob("logs/*/swept-seed-5.log")).read_text()
    ending = trailbed(*shlex.split(log.splitlines()[0])[2:], "--out", "again")
    assert ending.code == 1
    assert "too far east" in ending.out
    assert "seed: 5" in Path("again/scenario.yaml").read_text()


def test_a_name_stays_text_in_every_file(out):
    assert rows_of(out / "results.csv")[0]["scenario"] == f"'{NAME}"
    suite = ElementTree.parse(out / "junit.xml").find("testsuite")
    assert suite.get("name") == f"{NAME}, {EAST}=-1, seed 1"
    assert "<img" not in (out / "summary.md").read_text()
    assert r"\textgreater{} \& 50\%\textbar{}\_" in (out / "summary.tex").read_text()
    page = drawn_page(out / "report.html")
    assert "<h2>=1+&lt;img" in page
    assert "<img src=x" not in page
    assert len(re.findall(r'class="trace scatter', page)) == 2


@pytest.mark.regression
def test_only_a_changed_estimator_runs_again(trailbed, tmp_path):
    command = ["compare", write_project(tmp_path), "--seeds", "1,2", "--no-twins"]
    command += ["--estimators", "swept,ekf-local", "--metrics", "ate_rmse,drift"]
    assert "4 runs were computed, and 0 came" in trailbed(*command).out
    (tmp_path / "offset.py").write_text(OFFSET.replace("= 1.0", "= 0.5"))
    ending = trailbed(*command)
    assert "2 runs were computed, and 2 came" in ending.out
    assert "too few seeds" in ending.out
    assert "No run has a drift" in ending.out
    assert ending.code == 0
    assert number(cells(Path("results/compare"), "swept")[0]) == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--seeds 9-1", "--seeds: expected seeds like"),
        ("--seeds 1-999999999999", "--seeds: at most 10,000"),
        ("--sweep drive.speed", "expected KEY=V1,V2"),
        ("--sweep drive.speed=2,fast", "--sweep drive.speed: "),
        ("--sweep drive.sped=2,3", 'Did you mean "speed"'),
        ("--sweep seed=1,2", "there is --seeds"),
        ("--sweep estimators=[ekf-local] --estimators swept", "no effect"),
        ("--metrics ate", "--metrics: "),
        ("--against fixd", '--against: unknown estimator "fixd". Did you mean "fixed"'),
        ("--estimators nothing", "--estimators: "),
    ],
)
def test_a_mistake_is_refused_before_any_run(trailbed, tmp_path, options, problem):
    ending = trailbed("compare", write_project(tmp_path), *options.split())
    assert (ending.code, problem in ending.err) == (2, True), ending.err
    assert not Path("results").exists()
