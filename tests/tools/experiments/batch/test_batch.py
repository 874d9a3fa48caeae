import subprocess
import sys
import time

import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import run
from trailbed.tools.experiments.batch.batch import Batch

SWEEP = """
import sys
from pathlib import Path
from trailbed.scenarios import load
from trailbed.tools.experiments.batch.batch import Batch
with Batch(Path(sys.argv[2])) as batch:
    batch.run([load(sys.argv[1], seed=seed) for seed in range(8)])
"""


def sweep(scenarios, cache=None):
    with Batch(cache) as batch:
        return batch.run(scenarios), (batch.computed, batch.reused)


def test_a_batch_gives_the_numbers_of_single_runs_in_order_and_computes_a_repeat_once(project):
    scenarios = project.scenarios([3, 1, 2, 1])
    outcomes, counts = sweep(scenarios)
    assert counts == (6, 0)
    assert len(project.runs()) == 3
    assert project.numbers(outcomes) == project.numbers(map(run, scenarios))
    assert len({each.estimators["ekf-local"].metrics["ate_rmse"] for each in outcomes}) == 3


def test_a_teach_drive_that_crashes_is_a_mishap_and_no_fault_of_the_localizer(project):
    project.path.write_text(
        "rig: {preset: badino, vehicle: {max_steering: 0.1}}\nestimators: [topometric]\nteach: {}\n"
    )
    (outcome,), _ = sweep(project.scenarios([1]))
    assert "the teach drive did not finish" in outcome.mishap


@pytest.mark.regression
def test_only_what_has_changed_runs_again(project, tmp_path):
    cache = tmp_path / "cache"
    first, _ = sweep(project.scenarios([1, 2]), cache)

    stricter = {"name": "renamed", "expect.counted.ate_rmse": "< 0.5"}
    again, counts = sweep(project.scenarios([1, 2], overrides=stricter), cache)
    assert counts == (0, 4)
    assert project.numbers(again) == project.numbers(first)
    assert [each.passed for each in (*first, *again)] == [True, True, False, False]

    (project.folder / "offsets.py").write_text("EAST = 3.0")
    changed, counts = sweep(project.scenarios([1, 2]), cache)
    assert counts == (2, 2)
    assert changed[0].estimators["counted"].metrics["ate_rmse"] == pytest.approx(3.0, abs=0.1)

    for damaged in cache.glob("*.run"):
        damaged.write_bytes(damaged.read_bytes()[:-9])
    assert sweep(project.scenarios([1]), cache)[1] == (2, 0)


@pytest.mark.regression
def test_an_edit_during_a_sweep_stops_it_and_leaves_the_cache_right(project, tmp_path):
    offsets, scenarios = project.folder / "offsets.py", project.scenarios([1, 2, 3])
    with Batch(tmp_path / "cache", cores=1) as batch, pytest.raises(InputError, match="offsets"):
        batch.run(scenarios, lambda _: offsets.write_text("EAST = 3.0"))
    offsets.write_text("EAST = 1.0")
    outcomes, counts = sweep(scenarios, tmp_path / "cache")
    assert counts == (4, 2)
    errors = [each.estimators["counted"].metrics["ate_rmse"] for each in outcomes]
    assert errors == pytest.approx([1.0] * 3, abs=0.1)


@pytest.mark.regression
def test_an_estimator_runs_again_when_the_one_that_feeds_it_changes(project, tmp_path):
    fusing = {"name": "ekf-global", "inputs": {"gps": None, "counted": {"mode": "absolute"}}}

    def error():
        scenarios = project.scenarios([1], overrides={"estimators[0]": fusing})
        return (
            sweep(scenarios, tmp_path / "cache")[0][0].estimators["ekf-global"].metrics["ate_rmse"]
        )

    before = error()
    (project.folder / "offsets.py").write_text("EAST = 3.0")
    assert (before, error()) == pytest.approx((1.0, 3.0), abs=0.1)


@pytest.mark.regression
def test_a_run_that_kills_its_worker_fails_alone_and_is_not_kept(project, tmp_path):
    (project.folder / "fatal.py").write_text(
        "import os\nfrom counted import Counted\n"
        "class Fatal(Counted):\n    def finish(self):\n        os._exit(7)"
    )
    fatal = {"estimators": [{"name": "fatal.py:Fatal", "isolate": False}]}
    scenarios = [*project.scenarios([1], overrides=fatal), *project.scenarios([2])]
    (dead, alive), _ = sweep(scenarios, tmp_path / "cache")
    assert "its process exited with code 7" in dead.estimators["fatal"].failure
    assert (dead.passed, alive.passed) == (False, True)
    assert len(list((tmp_path / "cache").glob("*.run"))) == 2


@pytest.mark.regression
def test_a_killed_sweep_resumes_without_repeating_finished_runs(project, tmp_path):
    cache = tmp_path / "cache"
    with subprocess.Popen([sys.executable, "-c", SWEEP, project.path, cache]) as process:
        while len(list(cache.glob("*.run"))) < 4:
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    kept = len(list(cache.glob("*.run")))
    assert 4 <= kept < 16
    outcomes, counts = sweep(project.scenarios(range(8)), cache)
    assert counts == (16 - kept, kept)
    assert all(each.passed for each in outcomes)


LEAKY = """
import os
import offsets
from counted import Counted, Estimate, Pose

class Leaky(Counted):
    runs = 0

    def update(self, said):
        east = Leaky.runs + offsets.EAST + float(os.environ.get("LEAKED", 0))
        return Estimate(said.stamp, Pose.from_rpy([east, 0, 0]) @ said.pose)

    def finish(self):
        Leaky.runs, offsets.EAST, os.environ["LEAKED"] = 10, 20, "40"
"""


@pytest.mark.regression
def test_state_does_not_leak_from_seed_to_seed_without_isolation(project):
    (project.folder / "leaky.py").write_text(LEAKY)
    leaky = {"estimators": [{"name": "leaky.py:Leaky", "isolate": False}]}
    with Batch(cores=1) as batch:
        outcomes = batch.run(project.scenarios([1, 2], overrides=leaky))
    errors = [each.estimators["leaky"].metrics["ate_mean"] for each in outcomes]
    assert errors == pytest.approx([1.0, 1.0], abs=0.1)


@pytest.mark.regression
def test_built_in_and_isolated_runs_share_one_worker(project):
    source = (path := project.folder / "counted.py").read_text()
    path.write_text(source.replace("print(__file__", "print(__import__('os').getppid()"))
    with Batch(cores=1) as batch:
        batch.run(project.scenarios([1, 2]))
    first, second = project.runs()
    assert first == second
