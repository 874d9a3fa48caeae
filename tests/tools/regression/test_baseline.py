import json
import re
import shutil
from pathlib import Path

import pytest

from trailbed.tools.experiments.batch.batch import Batch
from trailbed.tools.experiments.compare.run_matrix import RunMatrix
from trailbed.tools.regression.baseline import Baseline, measure, read_baseline, write_baseline
from trailbed.tools.regression.baseline_check import regressions

DRIVE = "route: {shape: open, length: 12}\nrig: {stereo: null}\nestimators: [%s]\n"
ERRORS = (1.6, 2.1, 3.4, 1.9, 2.6)


def holding(**metrics):
    seeds = range(1, len(next(iter(metrics.values()), "abc")) + 1)
    return Baseline(format=2, seeds=tuple(seeds), estimators={"it": metrics})


@pytest.mark.parametrize(
    ("metric", "stored", "now", "finding"),
    [
        ("ate_rmse", ERRORS, (1.6, 300, 3.4, 1.9, 2.6), "regressed on seed 2: 2.10 m to 300 m"),
        ("ate_rmse", ERRORS, (1.6, 1e3, 3.4, 1.9, 1e3), "regressed on seeds 2,5"),
        ("ate_rmse", (1.6, 2.1, 900, 1.9, 2.6), (30, 2.1, 900, 1.9, 2.6), "regressed on seed 1"),
        ("ate_rmse", ERRORS, [1.15 * each for each in ERRORS], "changed on every seed"),
        ("ate_rmse", ERRORS, (3.5, 4.4, 3.3, 4.1, 5.5), "regressed on most seeds"),
        ("ate_rmse", ERRORS, [1.01 * each for each in ERRORS], None),
        ("ate_rmse", ERRORS, (2.4, 1.7, 3.0, 2.5, 2.7), None),
        ("ate_rmse", ERRORS, [0.1] * 5, None),
        ("ate_rmse", [2.0], [2.3], "regressed: 2.00 m to 2.30 m"),
        ("drift", (1, 2, 3), (1, 2, None), "no longer has a value on seed 3"),
        ("drift", (None, 2, 3), (1, 2, None), "no longer has a value on seed 3"),
        ("drift", (None, None, 3), (None, None, 3), None),
        ("coverage", (1, 1, 1), (1, 0.999, 0.999), None),
        ("coverage", (1, 1, 1), (1, 1, 0.8), "regressed on seed 3"),
        ("coverage", (0.85, 0.85, 0.85), (0.85, 0.56, 0.85), "regressed on seed 2"),
        ("false_closures", (0, 0, 0), (0, 1, 0), "regressed on seed 2: 0 to 1"),
        ("nees", (2, 3, 4), (0.9, 1, 1.1), None),
        ("nees", (0.9, 1, 1.1), (0.1, 0.1, 0.1), "changed on every seed"),
        ("nees", (0.66, 1.71, 0.5, 1, 0.8), (1.73, 2.95, 1.2, 2, 1.5), "changed on every seed"),
    ],
)
def test_a_seed_that_breaks_and_a_shift_on_all_are_flagged(metric, stored, now, finding):
    found = regressions("it", holding(**{metric: stored}), holding(**{metric: now}))
    assert [finding in sentence for sentence in found] == ([True] if finding else [])


def test_a_seed_that_newly_skips_an_event_is_flagged():
    stored, now = (
        holding(coverage=(0.9, 0.9, 0.9)).model_copy(update={"outages": {"it": seeds}})
        for seeds in ((1,), (1, 3))
    )
    (finding,) = regressions("it", stored, now)
    assert finding.startswith("it.coverage regressed on seed 3")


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
    assert (ending.code, "my-filter.ate_rmse changed on every seed" in ending.out) == (1, True)
    assert Path("drive.baseline.json").read_text() == stored
    assert trailbed("baseline", scenario, "--update").code == 0
    assert read_baseline(Path("drive.baseline.json")).seeds == (1, 2, 3)
    assert trailbed("baseline", scenario).code == 0


def test_an_estimator_that_always_crashes_is_not_stored(trailbed):
    Path("drive.yaml").write_text(DRIVE % "{name: broken, command: ['false', '{output}']}")
    ending = trailbed("baseline", "drive.yaml", "--update", "--seeds", "1-2")
    assert (ending.code, "broken failed on 2 of 2 seeds" in ending.out) == (1, True)
    assert not Path("drive.baseline.json").exists()


def test_an_estimator_without_poses_is_not_stored(trailbed):
    Path("mute.py").write_text(
        "from trailbed.system.estimator import Estimator\n"
        "class Mute(Estimator):\n    needs = ('imu',)\n    def update(self, sample): pass\n"
    )
    Path("drive.yaml").write_text(DRIVE % "'mute.py:Mute'")
    ending = trailbed("baseline", "drive.yaml", "--update", "--seeds", "1")
    assert (ending.code, "it never gave a pose" in ending.out) == (1, True)
    assert not Path("drive.baseline.json").exists()


def test_other_sensor_data_are_not_blamed_on_the_estimator(tmp_path):
    def measured(rig):
        (path := tmp_path / "drive.yaml").write_text(DRIVE.replace("null", rig) % "ekf-local")
        return measure(RunMatrix([1]).cases([path])[0], batch).baseline

    with Batch(cores=1) as batch:
        stored = measured("null")
        other_gps = measured("null, gps: {rate: 5}")
        worn = measured("null, wheels: {radius_error: 0.2}")
    assert other_gps.checksums == stored.checksums
    assert regressions("ekf-local", stored, other_gps) == []
    (finding,) = regressions("ekf-local", stored, worn)
    assert "data for ekf-local have changed: wheels. The simulator is the same" in finding
    (finding,) = regressions("ekf-local", stored.model_copy(update={"simulator": "0.0.1"}), worn)
    assert f"The simulator was 0.0.1, and is {worn.simulator}" in finding


def test_a_baseline_of_format_1_opens_whole_and_still_holds(trailbed):
    shutil.copytree(Path(__file__).parents[2] / "stored/format-1", ".", dirs_exist_ok=True)
    stored = read_baseline(path := Path("kidnapping.baseline.json"))
    assert stored.model_dump(mode="json", exclude_unset=True) == json.loads(path.read_text())
    ending = trailbed("baseline", "kidnapping.yaml")
    assert (ending.code, "nothing is worse" in ending.out) == (0, True), ending.out


NUDGED = {
    "inertial-ekf": {
        "slip_gate": 3.5,
        "gps_gate": 4.0,
        "mount_error": 0.003,
        "wheel_scale_error": 0.02,
        "gps_correlation_time": 60.0,
    },
    "fusion": {"gate": 4.0, "window": 1.0, "gyro_scale_error": 0.001, "wheel_scale_error": 0.02},
    "ekf-global": {"rate": 50.0},
}


@pytest.mark.exhaustive
def test_twenty_harmless_changes_raise_at_most_one_alarm(tmp_path):
    changes = {
        f"{name}-{index}-{percent}": {"name": name, key: value * percent / 100}
        for name, settings in NUDGED.items()
        for index, (key, value) in enumerate(settings.items())
        for percent in (99, 101)
    }
    events = [
        {"type": "slip", "from": "40 m", "to": "60 m"},
        {"type": "kidnap", "at": "100 m", "to": "70 m"},
    ]
    estimators = [*NUDGED, *({"label": label} | entry for label, entry in changes.items())]
    drive = {"route": {"shape": "loop", "length": 150}, "rig": {"stereo": None}, "events": events}
    (path := tmp_path / "drive.yaml").write_text(json.dumps(drive | {"estimators": estimators}))
    with Batch() as batch:
        now = measure(RunMatrix(range(1, 6)).cases([path])[0], batch).baseline

    def alarms(label):
        stored = {label: now.estimators[changes[label]["name"]]}
        return regressions(label, now.model_copy(update={"estimators": stored}), now)

    raised = list(filter(None, map(alarms, changes)))
    print(f"{len(raised)} alarms in {len(changes)} changes: {raised}")
    assert len(changes) == 20
    assert len(raised) <= 1


def test_a_drive_that_never_finishes_is_not_stored(trailbed):
    too_weak = DRIVE.replace("stereo: null", "stereo: null, vehicle: {power: 10, mass: 9000}")
    Path("drive.yaml").write_text(too_weak % "ekf-local" + "world: {relief: 0}")
    ending = trailbed("baseline", "drive.yaml", "--update", "--seeds", "1")
    assert (ending.code, "ended early on 1 of 1 seeds" in ending.out) == (1, True)
    assert not Path("drive.baseline.json").exists()


@pytest.mark.parametrize(
    ("stored", "problem"),
    [
        ('{"format": 3, "other": 1}', "drive.baseline.json:1: format: this is format 3"),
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
