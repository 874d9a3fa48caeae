"""A program, or a finished trajectory file, as an estimator."""

import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from trailbed.core.errors import InputError
from trailbed.core.formats.trajectories import format_kitti, format_tum
from trailbed.core.pose import Pose
from trailbed.scenarios import load, run

EXAMPLES = Path(__file__).parents[3] / "examples"
COMMAND = '["{python}", it.py, "{recording}", "{output}"'
COPY_RTK = """
import sys, numpy as np
rows = np.loadtxt(sys.argv[1] + "/mav0/rtk0/data.csv", delimiter=",", usecols=range(8))
rows[:, 0] /= 1e9
np.savetxt(sys.argv[2], rows[:, [0, 1, 2, 3, 5, 6, 7, 4]])
"""
LIST_ALL = """
import json, sys, pathlib
root = pathlib.Path(sys.argv[1], "mav0")
description = (root / "recording.yaml").read_text()
print(json.dumps([sorted(path.name for path in root.iterdir()), description, sys.argv[3:]]))
"""


def test_a_program_is_handed_the_drive_and_its_poses_are_scored_and_can_be_fused(project):
    program = f"{{name: copy, command: {COMMAND}], needs: [rtk], frame: world}}"
    fusing = "{name: ekf-global, inputs: {gps: null, copy: {mode: absolute}}}"
    found = run(project(f"[{fusing}, {program}]", {"it.py": COPY_RTK})).estimators
    assert found["copy"].metrics["ate_rmse"] < 0.1
    assert found["copy"].metrics["coverage"] > 0.95
    assert found["ekf-global"].metrics["ate_rmse"] < 0.1


def test_its_compute_time_is_the_time_for_which_it_ran(project):
    program = f"[{{name: copy, command: {COMMAND}], needs: [rtk]}}]"
    result = run(project(program, {"it.py": f"import time; time.sleep(0.5)\n{COPY_RTK}"}))
    duration = np.ptp(result.recording.span) / 1e9
    assert result.estimators["copy"].metrics["realtime_factor"] <= duration / 0.5


def test_it_gets_no_truth_and_no_events_and_its_arguments_meet_no_shell(project):
    program = f"[{{name: spy, command: {COMMAND}, '$(id) ; *', '{{x}}', 5, true]}}]"
    events = {"events": [{"type": "kidnap", "at": "8 m", "to": "2 m"}]}
    log = run(project(program, {"it.py": LIST_ALL}, overrides=events)).estimators["spy"].log
    folders, description, arguments = json.loads(log)
    assert folders == ["cam0", "cam1", "gps0", "imu0", "recording.yaml", "wheels0"]
    assert "kidnap" not in description
    assert "jumps: []" in description
    assert arguments == ["$(id) ; *", "{x}", "5", "true"]


@pytest.mark.parametrize(
    ("code", "failure"),
    [
        ("sys.exit(4)", "it exited with code 4"),
        ("os.abort()", "it was ended by signal 6"),
        ("time.sleep(600)", "it still ran after 2 s"),
        ("pass", "it wrote nothing to {output}"),
        ("open(sys.argv[2], 'w')", "its output: holds no rows"),
        ("open(sys.argv[2], 'w').write('0 0 0 0 0 0 0 1\\n1 nan 0 0 0 0 0 1')", "output, line 2"),
    ],
)
def test_a_fault_fails_it_alone_and_its_log_is_kept(project, code, failure):
    entries = f"[{{name: it, command: {COMMAND}], needs: [gps], timeout: 2}}, ekf-local]"
    files = {"it.py": f"import os, sys, time\nprint('last words', flush=True)\n{code}"}
    found = run(project(entries, files)).estimators
    assert failure in found["it"].failure
    assert "last words" in found["it"].log
    assert found["ekf-local"].metrics["ate_rmse"] < 1.0


def test_a_finished_file_is_scored_whichever_part_its_poses_are_of(project, tmp_path):
    recording = run(project("[ekf-local]")).recording
    mounts = {name: each.body_from_sensor for name, each in recording.calibration.sensors.items()}
    truth, frames = recording.truth, recording.streams["stereo"].stamps
    files = {
        "body.tum": format_tum(truth.moved(Pose.from_rpy([3, 4, 0]))),
        "antenna.tum": format_tum(truth.of_attached(mounts["gps"])),
        "kitti.txt": format_kitti(truth.at(frames).of_attached(mounts["stereo"])),
    }
    entries = """[
        {name: shifted, trajectory: body.tum, frame: world},
        {name: odometry, trajectory: body.tum},
        {name: antenna, trajectory: antenna.tum, frame: world, poses_of: gps},
        {name: camera, trajectory: kitti.txt}]"""
    found = run(project(entries, files)).estimators
    errors = [each.metrics["ate_rmse"] for each in found.values()]
    np.testing.assert_allclose(errors, [5, 0, 0, 0], atol=1e-4)
    assert found["camera"].reasons["realtime_factor"] == "its poses were made beforehand"


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ("command: python it.py", "expected a list, as there is no shell"),
        ("command: [./not-there, {output}]", 'no program ".*not-there"'),
        ("command: [it.py, {output}]", 'write "./it.py"'),
        ("command: [{python}, it.py]", 'needs "{output}"'),
        ("command: [{python}, {output}], needs: [sonar]", 'needs "sonar", but the sensors are'),
        ("command: [{python}, {output}], needs: [imu], layout: kitti", "only the stereo images"),
        ("trajectory: not-there.tum", "not-there.tum"),
        ("trajectory: it.py", "it.py: holds no rows of numbers"),
    ],
)
def test_a_mistake_is_refused_before_the_drive(project, keys, problem):
    with pytest.raises(InputError, match=rf"drive\.yaml:3: estimators\[0\].*{problem}"):
        project(f"[{{name: it, {keys}}}]", {"it.py": "pass"})


@pytest.mark.skipif(find_spec("pyorbslam3") is None, reason="pyorbslam3 is not installed")
@pytest.mark.regression
def test_the_orb_slam3_example_tracks_the_drive():
    result = run(load(EXAMPLES / "orb_slam3", estimators=["orb-slam3"]))
    found = result.estimators["orb-slam3"]
    assert result.passed, (result.checks, found.log)
    stamps = found.online.stamps[::15]
    length, true_length = (
        each.at(stamps).distances()[-1] for each in (found.online, result.recording.truth)
    )
    assert length == pytest.approx(true_length, rel=0.05)
