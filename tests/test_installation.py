import json
import re
import shlex
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.tools.browser import drawn_page

CHECKOUT = Path(__file__).parents[1]
SHORT = ["--set=events=[]", "--set=expect=null", "--set=drive.laps=0.05"]


def call(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A virtual environment with the built wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--outdir", "dist", CHECKOUT, cwd=folder)
    venv.create(folder / "venv")
    python, wheel = folder / "venv" / "bin" / "python", next(folder.glob("dist/*.whl"))
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel, cwd=folder)
    # The dependencies are borrowed. A plain path does not bring the editable install with it.
    packages = next(folder.glob("venv/lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "venv"


@pytest.mark.exhaustive
def test_the_demo_passes_from_a_wheel_outside_the_checkout(environment, tmp_path):
    trailbed, packages = environment / "bin/trailbed", next(environment.glob("lib/*/site-packages"))
    first = call(trailbed, "run", "demo", cwd=tmp_path)
    assert "Compiling" in first.stderr
    assert json.loads((tmp_path / "results" / "demo" / "result.json").read_text())["passed"]
    assert list(packages.glob("trailbed/sim/render/__pycache__/*.nbi"))
    assert not (packages / "tools").exists()

    second = call(trailbed, "run", "demo", *SHORT, cwd=tmp_path)
    assert "Compiling" not in second.stderr


@pytest.mark.exhaustive
def test_a_newcomer_can_follow_the_page_on_their_own_estimator(environment, tmp_path):
    def type_in(line):
        program, *words = shlex.split(line)
        start = ["python", "-m", "pytest"] if program == "pytest" else [program]
        command = [environment / "bin" / start[0], *start[1:], *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    page = (CHECKOUT / "docs" / "your-estimator.md").read_text()
    (tmp_path / "test_mud.yaml").write_text(re.search("```yaml(.*?)```", page, re.DOTALL)[1])
    *steps, search = "".join(re.findall("```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    for line in steps:
        assert (ending := type_in(line)).returncode == 0, (line, ending.stdout, ending.stderr)
    assert "What each fault costs" in drawn_page(tmp_path / "comparison" / "report.html")
    assert type_in(search).returncode == 1
    assert type_in("trailbed run weakness/my-filter.yaml").returncode == 1

    source, change = tmp_path / "my_filter.py", re.search("change `(.*?)` to `(.*?)`", page)
    source.write_text(source.read_text().replace(*change.groups()))
    ending = type_in("pytest")
    assert "FAILED test_mud.yaml::my-filter[baseline]" in ending.stdout
    assert "FAILED test_mud.yaml::ekf-local" not in ending.stdout
    assert re.search(r"my-filter\.drift (changed|regressed) on .* % to .* %", ending.stdout)
