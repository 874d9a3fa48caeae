"""End-to-end cost: start-up time, the whole stack's speed and memory, and a sweep's throughput."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median

from trailbed.core.runtime.scratch import scratch_folder
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import BenchmarkError, Figure
from trailbed.tools.bench.runs import Keys, scenario_of
from trailbed.tools.bench.timing import in_fresh_process, interleaved, peak_bytes, seconds_for
from trailbed.tools.experiments.batch.batch import Batch

_FULL_SIZE = {"scale": 1.0, "rate": 15}
_HALF_SIZE = {"scale": 0.5, "rate": 10}
_ESTIMATORS = "ekf-local", "ekf-global", "stereo-slam", {"name": "octomap", "poses": "stereo-slam"}
_WARM_UP = {"shape": "loop", "length": 60}  # a loop, so that loop closing's kernels are loaded too
_PACKAGES = "core", "worlds", "sim", "system", "scenarios", "tools"
_HELP_RUNS = 9
_SWEEP_ROUNDS = 4
_SEEDS_ON_TWO_CORES = 25  # in each round
_SEEDS_ON_ONE_CORE = 8


def measure_stack(route: object = "loop") -> Iterator[Figure]:
    """Time simulation, both EKFs, SLAM and mapping, from building the world to the metrics."""
    _costs(_WARM_UP, _HALF_SIZE)
    sizes = ("1024x544 at 15 Hz", _FULL_SIZE, 1.0), ("512x272 at 10 Hz", _HALF_SIZE, 3.0)
    for name, stereo, target in sizes:
        factor, cores, _ = _costs(route, stereo)
        yield Figure(f"the stack, {name}", factor, "x real time", at_least=target)
        yield Figure("  cores kept busy", cores)


def measure_stack_memory(route: object = "long-trail") -> Iterator[Figure]:
    factor, _, peak = in_fresh_process(partial(_costs, route, _FULL_SIZE))
    yield Figure("the stack at full size on long-trail: peak memory", peak / 1e9, "GB", below=2.0)
    yield Figure("  speed", factor, "x real time")


def _stack(route: object, stereo: Keys) -> Keys:
    rig = {"stereo": stereo}
    return {"seed": runs.COST_SEED, "route": route, "rig": rig, "estimators": _ESTIMATORS}


def _costs(route: object, stereo: Keys) -> tuple[float, float, int]:
    """Return the real-time factor, CPU time over wall time, and the process's peak in bytes."""
    scenario = scenario_of(_stack(route, stereo))
    started, cpu_started = time.perf_counter(), time.process_time()
    duration = runs.duration_of(runs.run_to_end(scenario).recording)
    wall, cpu = time.perf_counter() - started, time.process_time() - cpu_started
    return duration / wall, cpu / wall, peak_bytes()


def measure_sweep() -> Iterator[Figure]:
    """Time the runs of a comparison, on two cores and on one."""

    def sweep(batch: Batch, seeds: Iterable[int]) -> None:
        keys = {"route": {"length": 300}, "rig": runs.NO_CAMERAS}
        for outcome in batch.run([scenario_of(keys | {"seed": seed}) for seed in seeds]):
            runs.completed(outcome)

    count = _SWEEP_ROUNDS * _SEEDS_ON_TWO_CORES
    with Batch(cores=1) as one, Batch(cores=2) as two:
        sweep(one, [0])  # Kernels compile once on a machine, which is no part of a sweep's time.
        batches = (two, _SEEDS_ON_TWO_CORES), (one, _SEEDS_ON_ONE_CORE)
        rounds = (
            [partial(sweep, batch, range(first, first + seeds)) for batch, seeds in batches]
            for first in range(100, 100 + count, _SEEDS_ON_TWO_CORES)
        )
        on_two, on_one = interleaved(rounds, time.perf_counter).sum(axis=0)
    gain = (_SEEDS_ON_TWO_CORES / on_two) / (_SEEDS_ON_ONE_CORE / on_one)
    yield Figure(f"{count} seeds of 300 m, three filters", on_two, "s", below=180.0)
    yield Figure("sweep, two cores against one", gain, "x", at_least=1.7)


def measure_start() -> Iterator[Figure]:
    """Time `--help`, and count the kernels that a read-only installation compiles twice."""
    with scratch_folder() as folder:
        show_help = partial(_trailbed, ["--help"], folder, os.environ)
        seconds = median(seconds_for(show_help) for _ in range(_HELP_RUNS))
        yield Figure("trailbed --help", seconds, "s", below=0.3)

        scenario = scenario_of(_stack(runs.open_route(10), _HALF_SIZE))
        (folder / "stack.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
        run = partial(_trailbed, ["run", "stack.yaml"], folder, _install_read_only(folder))
        first, cached = seconds_for(run), _cached_kernels(folder)
        second, recompiled = seconds_for(run), _cached_kernels(folder) - cached
    yield Figure("10 m of the stack, read-only: first run", first, "s")
    yield Figure("  kernels compiled", len(cached), at_least=1)
    yield Figure("  second run", second, "s")
    yield Figure("  kernels compiled again", len(recompiled), below=1)


def _install_read_only(folder: Path) -> dict[str, str]:
    """Copy Trailbed into `folder`, and return the environment that uses the copy."""
    for name in _PACKAGES:
        (source,) = import_module(f"trailbed.{name}").__path__
        copy = folder / "site" / "trailbed" / name
        shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
        # A file in the way stops even root, whom permissions do not.
        for package in list(copy.rglob("__init__.py")):
            package.with_name("__pycache__").touch()
    (folder / "site" / "trailbed" / "__init__.py").touch()
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), os.fspath(folder / "home"))
    return inherited | homes | {"PYTHONPATH": os.pathsep.join([f"{folder}/site", *sys.path])}


def _cached_kernels(folder: Path) -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in (folder / "home").rglob("*.nbc")}


def _trailbed(arguments: list[str], folder: Path, environment: Mapping[str, str]) -> None:
    command = [sys.executable, "-m", "trailbed.tools", *arguments]
    process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if process.returncode != 0:
        raise BenchmarkError(f"trailbed {arguments[0]} failed: {process.stderr.strip()}")
