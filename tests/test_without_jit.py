"""With NUMBA_DISABLE_JIT=1, under which a debugger can step through kernels."""

import json
import os
import subprocess
import sys

import pytest

from trailbed.scenarios import load, run

pytestmark = pytest.mark.regression

IMPORT_ALL = """
import importlib, pkgutil
for name in ("core", "worlds", "sim", "system", "scenarios", "tools"):
    package = importlib.import_module(f"trailbed.{name}")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
"""
DRIVE = """
world: meadow
route: [[0, 0], [4, 0]]
rig:
  stereo: null
  imu: {rate: 20}
  wheels: {rate: 10}
estimators: [ekf-local, inertial-ekf]
"""


def interpreted(folder, *arguments):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_every_module_imports(tmp_path):
    ending = interpreted(tmp_path, "-c", IMPORT_ALL)
    assert ending.returncode == 0, ending.stderr


def test_a_drive_without_cameras_gives_the_compiled_numbers(tmp_path):
    (tmp_path / "drive.yaml").write_text(DRIVE)
    ending = interpreted(tmp_path, "-m", "trailbed.tools", "run", "drive.yaml", "--out", "out")
    assert ending.returncode == 0, ending.stdout + ending.stderr
    found = json.loads((tmp_path / "out" / "result.json").read_text())["estimators"]
    compiled = run(load(tmp_path / "drive.yaml")).estimators["ekf-local"].metrics["ate_rmse"]
    assert found["ekf-local"]["metrics"]["ate_rmse"] == pytest.approx(compiled, rel=1e-3)


def test_a_rig_with_cameras_is_refused_in_one_line(tmp_path):
    (tmp_path / "drive.yaml").write_text("route: [[0, 0], [2, 0]]")
    ending = interpreted(tmp_path, "-m", "trailbed.tools", "run", "drive.yaml")
    assert ending.returncode == 2
    assert ending.stderr.splitlines()[-1].startswith("NUMBA_DISABLE_JIT: cameras are rendered by")
