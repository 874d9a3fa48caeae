"""The process pool that runs jobs on this machine. Each worker runs this module as its program.

No library's pool does what is needed. The busy workers of both loky and pebble outlive a parent
that gets SIGKILL, along with the programs that they have started. In loky, one crash also fails all
pending jobs. pebble either forks, which is unsafe with threads, or needs a `__main__` guard in
users' scripts. `PythonChild` has none of these limits, and keeps the log of a worker that crashed.
"""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from trailbed.core.errors import TrailbedError
from trailbed.core.runtime.child_process import ChildEnded, Parent, PythonChild
from trailbed.core.runtime.interrupts import unwinding_on_termination
from trailbed.core.runtime.threads import thread_count
from trailbed.scenarios import Scenario
from trailbed.tools.experiments.batch.job import (
    Job,
    JobFailure,
    JobResult,
    JobRunner,
    job_for,
    run_job,
)

INTERRUPTED = JobFailure("it was interrupted")
_THREAD_LIMITS = ("TRAILBED_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ATTEMPTS = 2  # A worker may die through no fault of its job.
_GRACE = 5.0  # s, in which an interrupted worker may clean up.


@contextmanager
def local_executor(cores: int | None, map_cache: Path | None) -> Iterator[JobRunner]:
    """Run scenarios on this many cores, by default all. The workers end with the block."""

    def execute(scenarios: Sequence[Scenario]) -> Iterator[tuple[int, JobResult | JobFailure]]:
        indices = {threads.submit(pool.run, job_for(each)): i for i, each in enumerate(scenarios)}
        return ((indices[future], future.result()) for future in as_completed(indices))

    with (
        unwinding_on_termination(),
        ThreadPoolExecutor(cores or thread_count()) as threads,
        closing(WorkerPool(map_cache)) as pool,
    ):
        try:
            yield execute
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


class WorkerPool:
    """Single-threaded worker processes, one for each thread that is calling `run` at a time.

    They keep taught maps in the folder `map_cache`, and import from `import_roots` first.
    """

    def __init__(self, map_cache: Path | None, import_roots: Sequence[str] = ()) -> None:
        self._map_cache = map_cache
        search_path = os.pathsep.join(filter(None, [*import_roots, *sys.path]))
        self._environment = dict.fromkeys(_THREAD_LIMITS, "1") | {"PYTHONPATH": search_path}
        self._idle: list[PythonChild] = []
        self._busy: set[PythonChild] = set()
        self._lock, self._is_closed = threading.Lock(), False

    def run(self, job: Job) -> JobResult | JobFailure:
        """Run a job on an idle or a new worker, and wait for its result."""
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._is_closed:
                    return INTERRUPTED
                worker = (
                    self._idle.pop() if self._idle else PythonChild(__name__, self._environment)
                )
                self._busy.add(worker)
            try:
                result = worker.ask((job, self._map_cache))
            except ChildEnded as ending:
                result = JobFailure(f"its process {ending}", self._release(worker, reuse=False))
            else:
                # Users' code that ran in the worker itself may have left state in any module.
                is_tainted = any(
                    "folder" in entry and entry.get("isolate") is False
                    for entry in job["estimators"]
                )
                self._release(worker, reuse=not is_tainted)
                break
        return result

    def close(self) -> None:
        """End all workers, and interrupt the jobs that they are running."""
        with self._lock:
            self._is_closed, idle, self._idle, busy = True, self._idle, [], [*self._busy]
        for worker in busy:
            worker.interrupt()
        for worker in idle:
            worker.close()
        for worker in busy:
            worker.wait(_GRACE)
            worker.kill()

    def _release(self, worker: PythonChild, reuse: bool) -> str:
        """Return the worker to the pool, or else end it and return its log."""
        with self._lock:
            self._busy.remove(worker)
            if reuse and not self._is_closed:
                self._idle.append(worker)
                return ""
        return worker.close()


def _serve(parent: Parent) -> None:
    while True:
        job, map_cache = parent.receive()
        try:
            parent.reply(run_job(job, map_cache))
        except TrailbedError as error:
            parent.reply(JobFailure(str(error)))
        except Exception as error:
            parent.reply(JobFailure(f"{type(error).__name__}: {error}", traceback.format_exc()))


if __name__ == "__main__":
    # A shell's background job starts with interrupts ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt, BrokenPipeError):
        _serve(Parent())
