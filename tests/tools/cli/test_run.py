import json
import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import octomap
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file

from tests.system.localization.wall import image_folder

FILTERS_ONLY = """\
route: {shape: open, length: 40}
estimators: [ekf-local, ekf-global]
expect: {ekf-global.ate_rmse: "< 6"}
"""
WHOLE_STACK = """\
seed: 31
route: {shape: open, length: 24}
rig: {stereo: {scale: 0.5, rate: 10}}
events:
  - {type: slip, from: 4 m, to: 8 m}
  - {type: kidnap, at: 12 m, to: 18 m}
"""


def summary(folder):
    return json.loads((folder / "result.json").read_text())


def files(folder, *patterns):
    paths = [path for pattern in patterns for path in folder.rglob(pattern) if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "short.yaml").write_text(FILTERS_ONLY)
    return "short.yaml"


def test_a_run_writes_results_whose_ate_evo_confirms(trailbed, scenario, tmp_path):
    outcome, folder = trailbed("run", scenario), tmp_path / "results" / "short"
    assert outcome.code == 0
    assert f"Report: {folder / 'report.html'}" in outcome.out
    assert (summary(folder)["format"], summary(folder)["passed"]) == (1, True)

    both = (
        read_tum_trajectory_file(folder / name) for name in ("truth.tum", "ekf-global/online.tum")
    )
    error = metrics.APE()
    error.process_data(sync.associate_trajectories(*both))
    ours = summary(folder)["estimators"]["ekf-global"]["metrics"]["ate_rmse"]
    assert ours == pytest.approx(error.get_statistic(metrics.StatisticsType.rmse), abs=1e-5)


def test_a_failed_check_exits_with_1_and_reaches_junit(trailbed, scenario, tmp_path):
    outcome = trailbed("run", scenario, "--set", "expect.ekf-local.drift=< 2", "--out", "out")
    assert outcome.code == 1
    assert "it needs an unbroken stretch of 100 m" in outcome.out
    cases = ElementTree.parse(tmp_path / "out" / "junit.xml").iter("testcase")
    failed = {case.get("name"): case.find("failure") is not None for case in cases}
    assert failed == {"ekf-global.ate_rmse": False, "ekf-local.drift": True}


def test_one_bad_scenario_stops_all_before_any_work(trailbed, scenario, tmp_path):
    (tmp_path / "bad.yaml").write_text("sed: 3")
    outcome = trailbed("run", scenario, "bad.yaml")
    assert outcome == (2, "", 'bad.yaml:1: sed: unknown key "sed". Did you mean "seed"?\n')
    assert not (tmp_path / "results").exists()


@pytest.mark.regression
def test_a_folder_of_scenarios_runs_each_and_not_its_own_results(trailbed, scenario, tmp_path):
    (tmp_path / "strict.yaml").write_text(FILTERS_ONLY.replace("< 6", "< 0.001"))
    for _ in range(2):
        outcome = trailbed("run", ".", "--out", "out")
        assert outcome.code == 1
        assert "1 of 2 scenarios passed" in outcome.out
    assert sorted(os.listdir(tmp_path / "out")) == ["short", "strict"]  # noqa: PTH208


def test_the_users_own_scenario_is_not_overwritten(trailbed, tmp_path):
    (tmp_path / "scenario.yaml").write_text(FILTERS_ONLY)
    outcome = trailbed("run", "scenario.yaml", "--out", ".")
    assert outcome.code == 2
    assert "Running" not in outcome.err
    assert (tmp_path / "scenario.yaml").read_text() == FILTERS_ONLY


@pytest.mark.regression
def test_a_full_disk_leaves_the_earlier_results_whole(trailbed, scenario, tmp_path):
    resource = pytest.importorskip("resource")
    trailbed("run", scenario, "--out", "out")
    before = files(tmp_path / "out", "*")
    # The report, which is written last, is the first file to pass this size.
    outcome = subprocess.run(
        [sys.executable, "-m", "trailbed.tools", "run", scenario, "--seed", "1", "--out", "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21)),
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 2
    assert outcome.stderr.endswith("out: cannot write here: File too large\n")
    assert files(tmp_path / "out", "*") == before


def test_the_resolved_scenario_gives_the_same_bytes_with_one_thread_or_two(tmp_path):
    (tmp_path / "first.yaml").write_text(WHOLE_STACK)
    for source, threads in (("first.yaml", "2"), ("2/scenario.yaml", "1")):
        subprocess.run(
            [sys.executable, "-m", "trailbed.tools", "run", source, "--out", threads],
            cwd=tmp_path,
            env=os.environ | {"TRAILBED_THREADS": threads},
            check=True,
        )
    first, second = (files(tmp_path / name, "*.tum", "*.bt", "*.yaml") for name in "21")
    assert len(first) == 15
    assert first == second


def test_a_real_raw_drive_goes_through_the_whole_stack(trailbed, kitti_raw, tmp_path):
    stack = "ekf-local,ekf-global,stereo-odometry,octomap"
    assert trailbed("run", kitti_raw, "--estimators", stack, "--out", "out").code == 0
    found = summary(tmp_path / "out")["estimators"]
    assert found["stereo-odometry"]["metrics"]["aligned_ate_rmse"] < 0.3
    assert found["ekf-global"]["metrics"]["ate_rmse"] < 0.2
    assert found["ekf-local"]["metrics"]["drift"] < 2.0
    assert found["octomap"]["reasons"]["map_recall"] == "the recording has no true geometry"

    tree = octomap.OcTree(0.2)
    assert tree.readBinary(str(tmp_path / "out" / "octomap" / "map.bt").encode())
    assert max(tree.getMetricSize()) == pytest.approx(107 + 10, abs=5)


def test_a_recording_without_truth_still_gets_trajectories_and_a_map(
    trailbed, kitti_odometry, tmp_path
):
    for camera in ("image_0", "image_1"):
        (tmp_path / "drive" / camera).mkdir(parents=True)
        for image in sorted((kitti_odometry / camera).iterdir())[:10]:
            (tmp_path / "drive" / camera / image.name).symlink_to(image)
    (tmp_path / "drive" / "calib.txt").symlink_to(kitti_odometry / "calib.txt")
    assert trailbed("run", "drive", "--out", "out").code == 0
    written = files(tmp_path / "out", "*")
    assert "truth.tum" not in written
    assert len(written["stereo-odometry/final.tum"].splitlines()) == 10
    assert len(written["octomap/map.bt"]) > 1000


def test_a_recording_with_nothing_to_see_is_reported_as_such(trailbed, blank_sequence, tmp_path):
    assert trailbed("run", blank_sequence, "--out", "out").code == 0
    assert summary(tmp_path / "out")["estimators"]["stereo-odometry"]["metrics"]["coverage"] == 0
    assert "The map is empty" in (tmp_path / "out" / "report.html").read_text()


def test_image_folders_are_taught_and_repeated(trailbed, tmp_path):
    image_folder(tmp_path / "teach", np.arange(0, 60.0))
    image_folder(tmp_path / "repeat", np.arange(10, 50, 0.8))
    assert trailbed("run", "repeat", "--teach", "teach").code == 0
    summary = json.loads((tmp_path / "results" / "repeat" / "result.json").read_text())
    assert summary["estimators"]["topometric"]["metrics"]["within_1_place"] > 0.9
    assert len(list((tmp_path / "results").glob(".*/*.map"))) == 1
