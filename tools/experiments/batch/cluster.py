"""Runs jobs on a Dask cluster. Each Dask worker thread hands its jobs to a process of its own."""

import logging
import threading
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.errors import InputError
from trailbed.core.runtime.interrupts import unwinding_on_termination
from trailbed.core.runtime.scratch import scratch_folder
from trailbed.scenarios import Scenario
from trailbed.scenarios.engine.hashing import code_version
from trailbed.tools.experiments.batch.file_bundle import FileBundle, expand_home, pack, relocated
from trailbed.tools.experiments.batch.job import JobFailure, JobResult, JobRunner, job_for
from trailbed.tools.experiments.batch.worker_pool import INTERRUPTED, WorkerPool
from trailbed.tools.folders import CACHE

_OPTION = "--scheduler"
_CONNECT_TIMEOUT = 10  # s
_WORKER_TIMEOUT = 60  # s, for the first worker to join.


@contextmanager
def cluster_executor(address: str) -> Iterator[JobRunner]:
    """Run scenarios through the Dask scheduler at `address`, sending the user's files along."""
    try:
        import distributed
    except ImportError:
        raise InputError("needs Dask: pip install 'trailbed[cluster]'", _OPTION) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # We report its errors.
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f'no Dask scheduler answers at "{address}": {error}', _OPTION) from None
    uploads: dict[frozenset[tuple[str, str]], Any] = {}  # Bundles' futures, by their contents.

    def upload(bundle: FileBundle) -> Any:
        """Each bundle costs every worker a process, so one that holds enough is reused."""
        for contents, future in uploads.items():
            if contents >= bundle.contents:
                return future
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, the scheduler keeps it. Scattered, it would be lost with its worker.
            future = client.submit(_Opaque(bundle).unwrap, key=f"files-{uuid.uuid4().hex}")
        return uploads.setdefault(bundle.contents, future)

    def execute(scenarios: Sequence[Scenario]) -> Iterator[tuple[int, JobResult | JobFailure]]:
        bundle, indices = upload(pack(scenarios)), {}
        for index, scenario in enumerate(scenarios):
            task = _Opaque((expand_home(job_for(scenario)), bundle.key, code_version()))
            indices[client.submit(_run_task, task, bundle, key=f"run-{uuid.uuid4().hex}")] = index
        for future in distributed.as_completed(indices, loop=client.loop):
            try:
                yield indices[future], future.result()
            except distributed.KilledWorker:
                yield indices[future], JobFailure("each worker that tried it died")
            except (CancelledError, OSError):
                problem = f'the scheduler at "{address}" is gone. Finished runs are kept.'
                raise InputError(problem, _OPTION) from None

    with unwinding_on_termination(), closing(client):
        _check_workers(client, address)
        try:
            yield execute
        finally:
            with suppress(Exception):  # The cluster may be gone, and then so are its workspaces.
                keys = [future.key for future in uploads.values()]
                client.run(_close_workspaces, keys, on_error="ignore")


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
    except TimeoutError:
        problem = f"no worker has joined in {_WORKER_TIMEOUT} s. Start `dask worker {address}`."
        raise InputError(problem, _OPTION) from None
    try:
        versions = client.run(code_version)
    except ImportError:
        raise _version_mismatch("a worker") from None
    for worker, version in versions.items():
        if version != code_version():
            raise _version_mismatch(f"the worker {worker}")


def _version_mismatch(worker: str) -> InputError:
    problem = f"{worker} lacks this version of Trailbed, or of a library that it uses"
    return InputError(f"{problem}. Install the same on both machines.", _OPTION)


class _Opaque:
    """Wraps a task's argument, so that Dask does not search it for tasks or for their keys."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def unwrap(self) -> Any:
        return self._value


class _Workspace(NamedTuple):
    """An unpacked file bundle on a Dask worker, with the processes that import from it."""

    pool: WorkerPool
    folder: Path
    cleanup: ExitStack


_workspaces: dict[str, _Workspace | None] = {}  # By the bundle's key. None once it is closed.
_workspaces_lock = threading.Lock()


def _run_task(task: _Opaque, bundle: FileBundle) -> JobResult | JobFailure:
    job, key, version = task.unwrap()
    if version != code_version():
        raise _version_mismatch("a worker that joined late")
    with _workspaces_lock:
        if key not in _workspaces:
            with ExitStack() as cleanup:
                folder = cleanup.enter_context(scratch_folder())
                pool = WorkerPool(folder / CACHE, bundle.unpack(folder))
                cleanup.callback(pool.close)
                _workspaces[key] = _Workspace(pool, folder, cleanup.pop_all())
        if (workspace := _workspaces[key]) is None:
            return INTERRUPTED
    return workspace.pool.run(relocated(job, workspace.folder, bundle.setting_paths))


def _close_workspaces(keys: Sequence[str]) -> None:
    with _workspaces_lock:
        workspaces = [_workspaces.get(key) for key in keys]
        _workspaces.update(dict.fromkeys(keys))
    for workspace in filter(None, workspaces):
        workspace.cleanup.close()
