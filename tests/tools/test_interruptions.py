"""Signals to a command whose estimator is a program that is still at work."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

DRIVE = """
route: {shape: open, length: 12}
rig: {stereo: null}
estimators:
  - {name: busy, command: [sh, -c, 'sleep 100 & echo $! > pid; wait', "{recording}", "{output}"]}
"""
COMMANDS = {
    "run": ["trailbed.tools", "run", "test_busy.yaml"],
    "compare": ["trailbed.tools", "compare", "test_busy.yaml", "--seeds", "1"],
    "pytest": ["pytest", "test_busy.yaml"],
}


def eventually(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@contextmanager
def busy(folder, command):
    """Yield the command's process, and a function that tells whether its program has ended."""
    (folder / "test_busy.yaml").write_text(DRIVE)
    (folder / "tmp").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", *COMMANDS[command]],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp")},
        # A shell's background job, as in CI, starts with interrupts ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:

        def has_ended():
            query = ["ps", "-o", "stat=", "-p", pid.read_text().strip()]
            return subprocess.run(query, capture_output=True).stdout.strip()[:1] in (b"", b"Z")

        try:
            pid = folder / "pid"
            assert eventually(lambda: pid.exists() and pid.read_text(), 300)
            assert not has_ended()
            assert list(folder.glob("tmp/*/files/recording"))
            yield process, has_ended
        finally:
            process.kill()


@pytest.mark.regression
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_command_leaves_neither_program_nor_files(tmp_path, command, number):
    with busy(tmp_path, command) as (process, has_ended):
        process.send_signal(number)
        assert process.wait(30) != 0
        assert list((tmp_path / "tmp").iterdir()) == []
        assert eventually(has_ended, 2)


@pytest.mark.parametrize("command", ["run", pytest.param("compare", marks=pytest.mark.regression)])
def test_after_sigkill_the_program_ends_and_the_next_command_clears_the_files(tmp_path, command):
    with busy(tmp_path, command) as (process, has_ended):
        process.kill()
        assert eventually(has_ended, 10)
    environment = os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    subprocess.run([sys.executable, "-m", "trailbed.tools", "--version"], env=environment)
    assert eventually(lambda: not list((tmp_path / "tmp").iterdir()), 10)
