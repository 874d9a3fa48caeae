import signal
import subprocess
import sys

import pytest

from trailbed.core.runtime.scratch import remove_abandoned, scratch_folder

HOLDING = """
import sys
from pathlib import Path
from trailbed.core.runtime.scratch import scratch_folder
with scratch_folder(Path(sys.argv[1])) as folder:
    (folder / "drive").touch()
    print(flush=True)
    sys.stdin.read()
"""


def holder(parent, *prefix):
    command = [*prefix, sys.executable, "-c", HOLDING, parent]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdout.readline()
    return process


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_removes_the_folder_and_still_ends_the_process(tmp_path, number):
    with holder(tmp_path) as process:
        process.send_signal(number)
        assert process.wait() == -number
    assert list(tmp_path.iterdir()) == []


def test_under_nohup_a_hangup_stays_ignored(tmp_path):
    with holder(tmp_path, "nohup") as process:
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 0


def test_only_the_folders_of_dead_processes_are_cleared(tmp_path):
    with holder(tmp_path) as killed:
        (abandoned,) = tmp_path.iterdir()
        killed.kill()
    (foreign := abandoned.with_name(f"{abandoned.name}-mine")).mkdir()
    (foreign / "lock").write_text("not Trailbed's")
    abandoned.with_name(f"{abandoned.name}-link").symlink_to(foreign)
    assert abandoned.exists()
    with scratch_folder(tmp_path) as ours, holder(tmp_path):
        remove_abandoned(tmp_path)
        assert not abandoned.exists()
        assert ours.is_dir()
        assert len(list(tmp_path.glob("*/files/drive"))) == 1
    assert [path.name[-4:] for path in sorted(tmp_path.iterdir())] == ["link", "mine"]
    assert (foreign / "lock").exists()
