"""How long Trailbed takes to start, and whether it compiles again where it cannot write."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from statistics import median

from trailbed.core.scratch import scratch_folder
from trailbed.tools.bench.completion import BenchmarkError
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.stack import stack_scenario

_PACKAGES = "core", "worlds", "sim", "system", "scenarios", "tools"
_HELP_RUNS = 9


def measure_start() -> Iterator[Figure]:
    with scratch_folder() as scratch:
        folder = scratch
        waits = [_command(["--help"], folder, os.environ) for _ in range(_HELP_RUNS)]
        yield Figure("trailbed --help", median(waits), "s", below=0.3)

        scenario = stack_scenario({"shape": "open", "length": 10})
        (folder / "stack.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
        environment = _read_only_installation(folder)
        first = _command(["run", "stack.yaml"], folder, environment)
        kept = _kept_kernels(folder)
        second = _command(["run", "stack.yaml"], folder, environment)
        again = len(_kept_kernels(folder) - kept)
    yield Figure("10 m of the stack, read-only: first run", first, "s")
    yield Figure("  kernels compiled", len(kept), at_least=1)
    yield Figure("  second run", second, "s")
    yield Figure("  kernels compiled again", again, below=1)


def _read_only_installation(folder: Path) -> dict[str, str]:
    """Copies Trailbed into `folder`, and gives the environment that uses the copy."""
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


def _kept_kernels(folder: Path) -> set[tuple[Path, int]]:
    """Each one's file, and when it was written."""
    return {(path, path.stat().st_mtime_ns) for path in (folder / "home").rglob("*.nbc")}


def _command(words: list[str], folder: Path, environment: Mapping[str, str]) -> float:
    """Its seconds."""
    command, started = [sys.executable, "-m", "trailbed.tools", *words], time.perf_counter()
    ending = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if ending.returncode != 0:
        raise BenchmarkError(f"trailbed {words[0]} failed: {ending.stderr.strip()}")
    return time.perf_counter() - started
