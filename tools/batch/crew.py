"""Worker processes on this machine, each held to one thread."""

import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from trailbed.core.runtime.child_process import ChildEnded, PythonChild
from trailbed.tools.batch.job import Answer, Job, RunFailed

_WORKER = "trailbed.tools.batch.worker"
_ONE_THREAD = dict.fromkeys(
    ("TRAILBED_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_GRACE = 5.0
"""s, in which an interrupted worker may clean up"""


class Crew:
    """It has as many workers as threads have asked at once.

    They keep taught maps in the folder `maps`, and import from `roots` first. A worker makes one
    run after another, but is replaced after one with `isolate: false`.
    """

    def __init__(self, maps: Path | None, roots: Sequence[str] = ()) -> None:
        self._maps = maps
        search_path = os.pathsep.join(filter(None, [*roots, *sys.path]))
        self._environment = _ONE_THREAD | {"PYTHONPATH": search_path}
        self._idle: list[PythonChild] = []
        self._busy: set[PythonChild] = set()
        self._lock, self._is_dismissed = threading.Lock(), False

    def answer(self, job: Job) -> Answer:
        """A worker may die through no fault of its job, so that is tried twice."""
        with suppress(_WorkerDied):
            return self._try(job)
        return self._try(job)

    def dismiss(self) -> None:
        with self._lock:
            self._is_dismissed, idle, self._idle, busy = True, self._idle, [], [*self._busy]
        for worker in busy:
            worker.interrupt()
        for worker in idle:
            worker.close()
        for worker in busy:
            worker.wait(_GRACE)
            worker.kill()

    def _try(self, job: Job) -> Answer:
        with self._lock:
            if self._is_dismissed:
                raise RunFailed("it was interrupted", "")
            worker = self._idle.pop() if self._idle else PythonChild(_WORKER, self._environment)
            self._busy.add(worker)
        try:
            answer = worker.ask((job, self._maps))
        except ChildEnded as ending:
            with self._lock:
                self._busy.remove(worker)
            raise _WorkerDied(f"its process {ending}", worker.close()) from None
        with self._lock:
            self._busy.remove(worker)
            if self._is_dismissed or _runs_users_code(job):
                worker.close()
            else:
                self._idle.append(worker)
        if isinstance(answer, RunFailed):
            raise answer
        return answer


def _runs_users_code(job: Job) -> bool:
    """Tell whether the worker itself does, so that state may be left in any of its modules."""
    return any("folder" in entry and entry.get("isolate") is False for entry in job["estimators"])


class _WorkerDied(RunFailed):
    pass
