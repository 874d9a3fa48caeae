"""Thread-level parallelism whose results do not depend on the number of threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import TypeVar

import cv2
from threadpoolctl import threadpool_limits

from trailbed.core.errors import InputError

Item = TypeVar("Item")
Output = TypeVar("Output")

_MAX_THREADS = 256


def thread_count() -> int:
    """Return `TRAILBED_THREADS` if it is set, or else the number of cores available."""
    wanted = os.environ.get("TRAILBED_THREADS", "").strip()
    if not wanted:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not wanted.isdecimal() or not 1 <= int(wanted) <= _MAX_THREADS:
        raise InputError(
            f'expected a whole number from 1 to {_MAX_THREADS}, not "{wanted}"', "TRAILBED_THREADS"
        )
    return int(wanted)


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Map `function` over the items on a thread pool. It pays only if that releases the GIL.

    Split work by its own size, not by `thread_count()`, wherever the split could show in the
    result. Calls may nest: the caller does whatever no pool thread has started.
    """
    work = list(items)
    pool_size = thread_count() - 1
    if pool_size == 0 or len(work) < 2:
        return [function(item) for item in work]
    futures = [_pool(pool_size, os.getpid()).submit(function, item) for item in work[1:]]
    try:
        done = {0: function(work[0])}
        for index in range(len(work) - 1, 0, -1):
            if futures[index - 1].cancel():
                done[index] = function(work[index])
        return [done[i] if i in done else futures[i - 1].result() for i in range(len(work))]
    except BaseException:
        # Nothing may still be running while the caller cleans up.
        wait([future for future in futures if not future.cancel()])
        raise


def parallel_batches(function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
    """Map in parallel a few items at a time, so that long work can be monitored or stopped."""
    size = 4 * thread_count()
    for first in range(0, len(items), size):
        yield from parallel_map(function, items[first : first + size])


def prefetch_map(
    function: Callable[[Item], Output], items: Iterable[Item], depth: int = 3
) -> Iterator[Output]:
    """Map `function` over the items in order, computing up to `depth` results in advance."""
    if thread_count() == 1:
        yield from map(function, items)
        return
    # Two at a time, so that one item's serial stages overlap the other's parallel ones.
    worker = ThreadPoolExecutor(2, thread_name_prefix="trailbed-ahead")
    pending: deque[Future[Output]] = deque()
    try:
        for item in items:
            pending.append(worker.submit(function, item))
            if len(pending) > depth:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        worker.shutdown(cancel_futures=True)


def computed_once(function: Callable[..., Output], size: int) -> Callable[..., Output]:
    """Memoize like `lru_cache`, but let concurrent calls with equal arguments compute once."""
    guard = threading.Lock()

    @lru_cache(size)
    def slot(*arguments: Hashable) -> "tuple[threading.Lock, list[Output]]":
        return threading.Lock(), []

    def cached(*arguments: Hashable) -> Output:
        with guard:
            lock, results = slot(*arguments)
        with lock:
            if not results:
                results.append(function(*arguments))
        return results[0]

    return cached


@contextmanager
def library_threads() -> Iterator[None]:
    """Limit OpenCV to our thread count, and BLAS to one thread, as its sums vary with more."""
    before = cv2.getNumThreads()
    cv2.setNumThreads(thread_count())
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        cv2.setNumThreads(before)


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(size, thread_name_prefix="trailbed")
