"""A real scheduler and two workers on loopback, started as a user would start them."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import load, run
from trailbed.tools.experiments.batch import cluster as cluster_module
from trailbed.tools.experiments.batch.batch import Batch
from trailbed.tools.experiments.batch.file_bundle import pack

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
COPY_RTK = """#!/bin/sh
awk -F, '!/^#/ {print $1, $2, $3, $4, $6, $7, $8, $5}' "$1/mav0/rtk0/data.csv" > "$2"
"""


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the workers' processes."""
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        yield address, [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in "ab"]


@pytest.mark.exhaustive
def test_it_gives_the_local_numbers_from_shipped_files_though_a_worker_is_killed(project, cluster):
    address, workers = cluster
    (project.folder / "copy.sh").write_text(COPY_RTK)
    (project.folder / "copy.sh").chmod(0o755)
    program = {
        "name": "copy",
        "command": ["./copy.sh", "{recording}", "{output}"],
        "needs": ["rtk"],
    }
    listed = {"estimators": ["ekf-local", "counted.py:Counted", program]}
    scenarios = project.scenarios(range(8), overrides=listed)

    def kill_one(share):
        if share >= 0.25:
            workers[0].kill()

    with Batch(scheduler=address) as batch:
        remote = batch.run(scenarios, kill_one)
    assert workers[0].wait() == -9
    assert all(each.passed for each in remote)
    assert not any(Path(file).is_relative_to(project.folder) for file in project.runs())
    with Batch() as batch:
        assert project.numbers(remote) == project.numbers(batch.run(scenarios))


@pytest.mark.exhaustive
def test_many_rounds_as_in_a_search_send_their_files_once_to_each_worker(project, cluster):
    address, workers = cluster
    with Batch(scheduler=address) as batch:
        for seed in range(4):
            assert batch.run(project.scenarios([seed]))[0].passed
    assert len(project.runs()) == 4
    assert len(set(project.runs())) <= len(workers)


def test_a_file_bundle_holds_all_that_a_real_drive_needs(kitti_raw, tmp_path, project):
    pack([load(kitti_raw)]).unpack(tmp_path)
    there, here = (
        run(load(path, estimators=["ekf-global"]))
        for path in (tmp_path / kitti_raw.relative_to(kitti_raw.anchor), kitti_raw)
    )
    assert project.numbers([there]) == project.numbers([here])


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_TIMEOUT", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f'no Dask scheduler answers at "{address}"'):
            Batch(scheduler=address).__enter__()
