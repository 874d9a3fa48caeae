"""A command's results never remove what it reads, and never hide what it was asked for."""

import pytest

from trailbed.scenarios.engine.config.library import bundled, find

DRIVE = "route: {shape: open, length: 12}\nrig: {stereo: null}\nestimators: [ekf-local]\n"


@pytest.mark.parametrize("command", ["run", "compare"])
def test_an_export_is_not_replaced_by_its_own_results(trailbed, tmp_path, command):
    (tmp_path / "short.yaml").write_text(DRIVE)
    assert trailbed("simulate", "short.yaml", "--out", "drive").code == 0
    ending = trailbed(command, "drive", "--out", "drive")
    assert ending.code == 2
    assert "would remove this recording" in ending.err
    assert (tmp_path / "drive/mav0/imu0/data.csv").exists()
    for _ in range(2):
        assert trailbed("run", "drive", "--estimators=ekf-local", "--out=drive/results").code == 0


def test_an_earlier_trajectory_is_not_replaced_by_the_run_that_reads_it(trailbed, tmp_path):
    (tmp_path / "short.yaml").write_text(DRIVE)
    assert trailbed("run", "short.yaml").code == 0
    earlier = "{name: earlier, trajectory: results/short/ekf-local/online.tum}"
    (tmp_path / "short.yaml").write_text(DRIVE.replace("ekf-local", earlier))
    assert "would remove this file" in trailbed("run", "short.yaml").err
    assert trailbed("run", "short.yaml", "--out", "elsewhere").code == 0


def test_a_comparison_named_after_a_bundled_scenario_does_not_hide_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "gps-outage").mkdir()
    for name in ("results.csv", ".trailbed-files.json"):
        (folder / name).touch()
    assert find("gps-outage") == [bundled()["gps-outage"]]


def test_a_trajectory_among_scenarios_does_not_make_them_a_recording(tmp_path):
    (tmp_path / "short.yaml").write_text(DRIVE)
    (tmp_path / "stereo-odometry.tum").write_text("0 0 0 0 0 0 0 1\n")
    assert find(tmp_path) == [tmp_path / "short.yaml"]
