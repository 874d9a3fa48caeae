"""Taking time and memory, with a stated number of threads or in a process of its own."""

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

from trailbed.core.threads import library_threads, thread_count

Item = TypeVar("Item")
Output = TypeVar("Output")

_VARIABLE = "TRAILBED_THREADS"


def seconds_for(
    work: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> float:
    started = clock()
    work()
    return clock() - started


def peak_bytes() -> int:
    """Of this process."""
    if sys.platform == "linux":
        # getrusage would count the parent's peak too.
        status = Path("/proc/self/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    before, os.environ[_VARIABLE] = os.environ.get(_VARIABLE, ""), str(count)
    try:
        with library_threads():
            yield
    finally:
        os.environ[_VARIABLE] = before


def in_fresh_process(work: Callable[[], Output]) -> Output:
    """No other benchmark has raised its peak of memory."""
    with _processes(1) as child:
        return child.submit(work).result()


def on_all_cores(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """For runs of which more is needed than the metrics that a `Batch` gives."""
    with _processes(thread_count()) as children:
        return list(children.map(partial(_on_one_thread, function), items))


def _on_one_thread(function: Callable[[Item], Output], item: Item) -> Output:
    with limited_threads(1):
        return function(item)


def _processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
