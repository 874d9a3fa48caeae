import json
import shutil
from pathlib import Path

import pytest

from tests.tools.browser import drawn_page
from trailbed.scenarios import load, run

EXAMPLE = Path(__file__).parents[3] / "examples" / "weak_spot"
SKEWED = """
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings
from trailbed.system.estimator import Estimator, Frame

class SkewedSettings(Settings):
    east: float = 0.0
    north: int = 0

class Skewed(Estimator):
    needs, frame, settings_type = ("rtk",), Frame.WORLD, SkewedSettings

    def update(self, said):
        offset = [self.settings.east, self.settings.north, 0]
        return Estimate(said.stamp, Pose.from_rpy(offset) @ said.pose)
"""
DRIVE = """
name: <b>skew</b>
world: meadow
route: {shape: open, length: 10}
rig: {stereo: null}
estimators: [ekf-local, {name: 'skewed.py:Skewed', isolate: false}]
expect: {skewed.ate_mean: "< 30"}
"""
EAST, NORTH = "estimators.skewed.east", "estimators.skewed.north"


@pytest.fixture
def search(trailbed, tmp_path):
    """On an estimator that fails exactly outside a circle."""
    (tmp_path / "skewed.py").write_text(SKEWED)
    (tmp_path / "drive.yaml").write_text(DRIVE)
    return lambda *options: trailbed("search", "drive.yaml", "--seeds", 1, "--out", "out", *options)


def found(label):
    return json.loads(Path("out/search.json").read_text())["estimators"][label]


@pytest.mark.exhaustive
def test_it_finds_the_planted_weakness_and_the_file_reproduces_it(trailbed, tmp_path):
    shutil.copytree(EXAMPLE, "project/weak")
    assert run(load("project/weak")).passed
    vary = ("--vary", "events[1].to=12..32 s", "--seeds", "1-3")
    assert trailbed("search", "project/weak", *vary, "--out", "project/out").code == 1
    summary = json.loads(Path("project/out/search.json").read_text())
    failure = summary["estimators"]["coaster"]["failure"]
    # The gap starts at 10 s, the history holds 8 s, and the 8 m that are allowed take 2 s.
    assert float(failure["setting"]["events[1].to"].split()[0]) == pytest.approx(20, abs=0.5)

    Path("project").rename("moved")
    shrunk = load("moved/out/coaster.yaml")
    assert [event.type for event in shrunk.events] == ["dropout"]
    assert shrunk.drive.laps <= 0.5
    assert [check.name for check in run(shrunk).checks if not check.passed] == ["coaster.ate_max"]
    assert run(
        load("moved/out/coaster.yaml", overrides={"estimators.coaster.history": 9999})
    ).passed
    assert drawn_page(Path("moved/out/report.html")).count("data-figure=") == 1


@pytest.mark.exhaustive
def test_over_two_keys_it_traces_the_boundary_from_whichever_corner_is_mild(search):
    assert search("--vary", f"{EAST}=-40..0", "--vary", f"{NORTH}=0..40").code == 1
    edges = found("skewed")["boundary"]
    assert [abs(complex(at[EAST], at[NORTH])) for at in edges] == [pytest.approx(30.5, abs=0.7)] * 7
    assert (edges[0][NORTH], edges[-1][EAST]) == (0, 0)
    assert [entry.label for entry in load("out/skewed.yaml").estimators] == ["skewed"]
    page = drawn_page(Path("out/report.html"))
    assert page.count('class="js-line"') >= 1
    assert "<b>skew" not in page


@pytest.mark.regression
def test_where_nothing_fails_no_scenario_is_written(search):
    ending = search("--vary", f"{EAST}=0..20")
    assert (ending.code, found("skewed")["failure"]) == (0, None)
    assert "skewed passed at every setting that was tried" in ending.out
    assert not Path("out/skewed.yaml").exists()


def test_where_everything_fails_the_mildest_corner_is_given(search):
    assert "fails everywhere, even at" in search("--vary", f"{EAST}=90..40").out
    assert found("skewed")["failure"]["setting"] == {EAST: 40}


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--vary drive.speed=2", "expected KEY=LOW..HIGH"),
        ("--vary drive.speed=2..99", "--vary drive.speed: "),
        ("--vary drive.speed=2..2", "the ends are the same"),
        ("--vary events[0].to=2m..4s", "the same unit"),
        ("--vary seed=1..9", "cannot be varied"),
        ("--vary drive.speed=2..3 --vary DRIVE.speed=1..2", "varied twice"),
        ("--vary drive.speed=2..3 --estimators ekf-local", "has no check that could fail"),
    ],
)
def test_a_mistake_is_refused_before_any_run(search, options, problem):
    ending = search(*options.split())
    assert (ending.code, problem in ending.err) == (2, True), ending.err
    assert not Path("out").exists()
