import csv
import json
from pathlib import Path

import pytest

from trailbed.scenarios import load, run

pytestmark = pytest.mark.regression


@pytest.fixture
def scenario(tmp_path, kitti_raw):
    """The wheels overcount for 40 m, so an odometry ends up ahead by that times the overrun."""
    (tmp_path / "real.yaml").write_text(f"""
        recording: {kitti_raw}
        events:
          - {{type: slip, from: 20 m, to: 60 m, overrun: 0.1}}
          - {{type: dropout, sensor: gps, from: 2 s, to: 6 s, share: 0.5}}
        estimators: [ekf-local]
        expect: {{ekf-local.ate_max: "< 10"}}
    """)
    return "real.yaml"


@pytest.fixture
def fault_free_error(kitti_raw):
    """The odometry's largest without any fault."""
    result = run(load(kitti_raw, estimators=["ekf-local"]))
    return result.estimators["ekf-local"].metrics["ate_max"]


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_compare_sweeps_an_event_over_seeds_and_finds_its_cost(
    trailbed, scenario, fault_free_error
):
    options = "--seeds", "1-2", "--estimators", "ekf-local,ekf-global"
    said = trailbed("compare", scenario, *options, "--sweep", "events[0].overrun=0.1,0.2")
    assert said.code == 0
    # Eight with both events, four without the slip, and four for all seeds without the dropout.
    assert "16 runs were computed" in said.out

    rows = rows_of("results/compare/results.csv")
    local = [float(row["ate_max"]) for row in rows if row["estimator"] == "ekf-local"]
    # The odometry's own error adds as a vector, in a direction that is not known.
    assert local == pytest.approx([4, 4, 8, 8], abs=fault_free_error)
    assert local[2] - local[0] == pytest.approx(4, abs=0.2)
    assert len({row["ate_rmse"] for row in rows if row["estimator"] == "ekf-global"}) == 4
    baselines = rows_of("results/compare/twins.csv")
    assert {row["seed"] for row in baselines if row["without"] == "dropout"} == {"1", "2"}
    no_slip = [
        row for row in baselines if (row["without"], row["estimator"]) == ("slip", "ekf-local")
    ]
    assert [float(row["ate_max"]) for row in no_slip] == pytest.approx([fault_free_error] * 4)


def test_compare_runs_once_what_no_seed_changes(trailbed, scenario):
    said = trailbed("compare", scenario, "--set", "events[1].share=1", "--no-twins")
    assert "without a random event" in " ".join(said.out.split())
    assert [row["seed"] for row in rows_of("results/compare/results.csv")] == [""]


def test_search_finds_how_much_slip_is_too_much(trailbed, scenario, fault_free_error):
    said = trailbed("search", scenario, "--seeds", 1, "--vary", "events[0].overrun=0..0.5")
    assert said.code == 1
    assert "with 1 of the 2 events, whatever the seed" in " ".join(said.out.split())
    found = json.loads(Path("results/search/search.json").read_text())["estimators"]["ekf-local"]
    overrun = found["failure"]["setting"]["events[0].overrun"]
    assert 40 * overrun == pytest.approx(10, abs=fault_free_error)
    shown = run("results/search/ekf-local.yaml")
    assert [event.type for event in shown.scenario.events] == ["slip"]
    one_step = 40 * 0.5 / 64
    assert 10 < shown.estimators["ekf-local"].metrics["ate_max"] < 10 + 2 * one_step
