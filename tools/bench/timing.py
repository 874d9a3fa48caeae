"""Measures time and peak memory, with a given number of threads or in a separate process."""

import multiprocessing
import os
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.runtime.threads import library_threads, thread_count
from trailbed.system.estimator import Estimator

Item = TypeVar("Item")
Output = TypeVar("Output")
Task = Callable[[], object]
Clock = Callable[[], float]

_THREADS = "TRAILBED_THREADS"
_SPAWN = multiprocessing.get_context("spawn")


def seconds_for(task: Task, clock: Clock = time.perf_counter) -> float:
    started = clock()
    task()
    return clock() - started


def interleaved(rounds: Iterable[Iterable[Task]], clock: Clock = time.process_time) -> Floats:
    """Time the tasks of each round in turn, and return the seconds as (rounds, tasks).

    A shared machine's speed drifts within seconds. So whatever is compared takes short turns: ours
    and a peer or, to measure growth, a new estimator and one at the end of a long drive.
    """
    return np.array([[seconds_for(task, clock) for task in tasks] for tasks in rounds])


def feed(estimator: Estimator, measurements: Iterable[Measurement]) -> Estimate | None:
    """Update an estimator with each measurement, and return its last estimate."""
    estimate = None
    for measurement in measurements:
        estimate = estimator.update(measurement) or estimate
    return estimate


def peak_bytes() -> int:
    """Return the peak resident memory of this process."""
    if sys.platform == "linux":
        # getrusage would count the parent's peak too.
        status = Path("/proc/self/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    before, os.environ[_THREADS] = os.environ.get(_THREADS, ""), str(count)
    try:
        with library_threads():
            yield
    finally:
        os.environ[_THREADS] = before


def in_fresh_process(task: Callable[[], Output]) -> Output:
    """Run a task in a process whose peak memory no other benchmark has raised."""
    with ProcessPoolExecutor(1, _SPAWN) as child:
        return child.submit(task).result()


def on_all_cores(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Map over single-threaded processes, for runs of which more is needed than a `Batch` gives."""
    with ProcessPoolExecutor(thread_count(), _SPAWN) as children:
        return list(children.map(partial(_on_one_thread, function), items))


def _on_one_thread(function: Callable[[Item], Output], item: Item) -> Output:
    with limited_threads(1):
        return function(item)
