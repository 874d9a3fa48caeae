import re
from pathlib import Path

import pytest

from trailbed.tools.regression.baseline import regressions
from trailbed.tools.regression.baseline_file import Baseline, read_baseline, write_baseline

DRIVE = "route: {shape: open, length: 12}\nrig: {stereo: null}\nestimators: [%s]\n"


def holding(**metrics):
    return Baseline(format=1, seeds=(1, 2, 3), estimators={"it": metrics})


@pytest.mark.parametrize(
    ("metric", "stored", "now", "finding"),
    [
        ("drift", (1, 2, 3), (1.9, 2.9, 3.9), None),
        (
            "drift",
            (1, 2, 3),
            (2.1, 3.1, 4.1),
            "from 2.00 % to 3.10 %, where the seeds' spread is 1",
        ),
        ("drift", (1, 2, 3), (0.1, 0.1, 0.1), None),
        ("drift", (1, 2, 3), (1, 2, None), "no value on 1 of 3 seeds, up from 0"),
        ("drift", (None, None, 3), (None, None, 3), None),
        ("coverage", (1, 1, 1), (1, 0.999, 0.999), None),
        ("coverage", (1, 1, 1), (1, 0.9, 0.9), "from 1.00 to 0.900"),
        ("nees", (2, 3, 4), (0.9, 1, 1.1), None),
        ("nees", (0.9, 1, 1.1), (0.1, 0.1, 0.1), "from 1.00 to 0.100"),
    ],
)
def test_only_what_is_worse_by_more_than_the_spread_is_flagged(metric, stored, now, finding):
    found = regressions("it", holding(**{metric: stored}), holding(**{metric: now}))
    assert [finding in sentence for sentence in found] == ([True] if finding else [])


def test_a_metric_that_has_gone_is_flagged():
    assert regressions("it", holding(nees=(1, 1, 1)), holding()) == [
        "it.nees no longer has a value"
    ]


def test_the_file_holds_all(tmp_path):
    baseline = holding(drift=(1e-7, None, 3e21), nees=(1, 2, 3))
    write_baseline(baseline, tmp_path / "it.json")
    assert read_baseline(tmp_path / "it.json") == baseline


@pytest.mark.regression
def test_the_command_stores_flags_and_updates(trailbed):
    Path("my_filter.py").write_text(
        (Path(__file__).parents[3] / "tools/templates/estimator.py").read_text()
    )
    (scenario := Path("drive.yaml")).write_text(DRIVE % "'my_filter.py:MyFilter'")
    assert "has no baseline yet" in trailbed("baseline", scenario).err
    assert trailbed("baseline", scenario, "--update", "--seeds", "1-3").code == 0
    stored = Path("drive.baseline.json").read_text()

    scenario.write_text(DRIVE % "{name: 'my_filter.py:MyFilter', speed_scale: 1.2}")
    ending = trailbed("baseline", scenario)
    assert (ending.code, "my-filter.ate_rmse went from" in ending.out) == (1, True)
    assert Path("drive.baseline.json").read_text() == stored
    assert trailbed("baseline", scenario, "--update").code == 0
    assert read_baseline(Path("drive.baseline.json")).seeds == (1, 2, 3)
    assert trailbed("baseline", scenario).code == 0


def test_an_estimator_that_always_crashes_is_not_stored(trailbed):
    Path("drive.yaml").write_text(DRIVE % "{name: broken, command: ['false', '{output}']}")
    ending = trailbed("baseline", "drive.yaml", "--update", "--seeds", "1-2")
    assert (ending.code, "broken failed on 2 of 2 seeds" in ending.out) == (1, True)
    assert not Path("drive.baseline.json").exists()


def test_a_drive_that_never_finishes_is_not_stored(trailbed):
    too_weak = DRIVE.replace("stereo: null", "stereo: null, vehicle: {power: 10, mass: 9000}")
    Path("drive.yaml").write_text(too_weak % "ekf-local" + "world: {relief: 0}")
    ending = trailbed("baseline", "drive.yaml", "--update", "--seeds", "1")
    assert (ending.code, "ended early on 1 of 1 seeds" in ending.out) == (1, True)
    assert not Path("drive.baseline.json").exists()


@pytest.mark.parametrize(
    ("stored", "problem"),
    [
        ('{"format": 2, "other": 1}', "drive.baseline.json:1: format: this is format 2"),
        ('{"format": 1, "seeds": [1],\n"estimators": {"a": {"drift": [1, 2]}}}', ":2: .*2 values"),
        ('{"format": 1,\n"seeds": [1', "drive.baseline.json:2: "),
    ],
)
def test_a_file_that_cannot_be_read_is_named_and_left_alone(trailbed, stored, problem):
    Path("drive.yaml").write_text(DRIVE % "ekf-local")
    Path("drive.baseline.json").write_text(stored)
    ending = trailbed("baseline", "drive.yaml", "--update")
    assert (ending.code, bool(re.search(problem, ending.err))) == (2, True), ending.err
    assert Path("drive.baseline.json").read_text() == stored
