"""Making runs on a Dask cluster. Each of its threads hands its runs to a process of its own."""

import logging
import threading
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.errors import InputError
from trailbed.core.runtime.interrupts import unwinding_on_termination
from trailbed.core.runtime.scratch import scratch_folder
from trailbed.scenarios import Scenario
from trailbed.scenarios.digests import code_version
from trailbed.tools.batch.crew import Crew
from trailbed.tools.batch.job import Answer, Job, RunFailed
from trailbed.tools.batch.parcel import Parcel, pack, relocated, without_home
from trailbed.tools.folders import CACHE

_OPTION = "--scheduler"
_CONNECTING, _FIRST_WORKER = 10, 60
"""s, to wait for each"""


class _Sent(NamedTuple):
    name: str
    contents: set[tuple[str, str]]
    future: Any


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("needs Dask: pip install 'trailbed[cluster]'", _OPTION) from None
        self._dask: Any = distributed
        self._address = address
        self._sent: list[_Sent] = []
        # Its errors reach the user as ours.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = self._dask.Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f'no Dask scheduler answers at "{address}": {error}', _OPTION
            ) from None
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise
        self._until_closed = ExitStack()
        self._until_closed.enter_context(unwinding_on_termination())
        self._until_closed.callback(self._client.close)

    def answers(
        self, jobs: Sequence[Job], scenarios: Sequence[Scenario]
    ) -> Iterator[tuple[int, Answer | RunFailed]]:
        """Each job's index and its answer, as they come."""
        sent, indices = self._send(pack(scenarios)), {}
        for index, job in enumerate(jobs):
            task = _Sealed(without_home(job)), sent.future, sent.name, code_version()
            indices[self._client.submit(_answer, *task, key=f"run-{uuid.uuid4().hex}")] = index
        for future in self._dask.as_completed(indices, loop=self._client.loop):
            try:
                yield indices[future], future.result()
            except RunFailed as failure:
                yield indices[future], failure
            except self._dask.KilledWorker:
                yield indices[future], RunFailed("each worker that tried it died", "")
            except (CancelledError, OSError):
                problem = f'the scheduler at "{self._address}" is gone. Finished runs are kept.'
                raise InputError(problem, _OPTION) from None

    def close(self) -> None:
        # The cluster may be gone, and then so are the crews.
        with self._until_closed, suppress(Exception):
            self._client.run(_dismiss, [sent.name for sent in self._sent], on_error="ignore")

    def _send(self, parcel: Parcel) -> _Sent:
        """Each parcel costs every worker a process, so one that holds enough is used again."""
        for sent in self._sent:
            if sent.contents >= parcel.contents:
                return sent
        name = uuid.uuid4().hex
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, the scheduler keeps it. Scattered, it would be lost with its worker.
            future = self._client.submit(_Sealed(parcel).open, key=f"parcel-{name}")
        self._sent.append(_Sent(name, parcel.contents, future))
        return self._sent[-1]

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER)
        except TimeoutError:
            problem = (
                f"no worker has joined in {_FIRST_WORKER} s. Start `dask worker {self._address}`."
            )
            raise InputError(problem, _OPTION) from None
        try:
            versions = self._client.run(code_version)
        except ImportError:
            raise _other_version("a worker") from None
        for worker, found in versions.items():
            if found != code_version():
                raise _other_version(f"the worker {worker}")


class _Sealed:
    """Keeps Dask from searching a value for tasks, and from taking its text for their keys."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def open(self) -> Any:
        return self._value


class _Site(NamedTuple):
    crew: Crew
    scratch: Path
    cleanup: ExitStack


_sites: dict[str, _Site | None] = {}
"""On a worker, by the parcel's name. None once it has been dismissed."""
_sites_lock = threading.Lock()


def _answer(job: _Sealed, parcel: Parcel, name: str, version: str) -> Answer:
    if version != code_version():
        raise _other_version("a worker that joined late")
    with _sites_lock:
        if name not in _sites:
            with ExitStack() as cleanup:
                scratch = cleanup.enter_context(scratch_folder())
                crew = Crew(scratch / CACHE, parcel.unpack(scratch))
                cleanup.callback(crew.dismiss)
                _sites[name] = _Site(crew, scratch, cleanup.pop_all())
        if (site := _sites[name]) is None:
            raise RunFailed("it was interrupted", "")
    return site.crew.answer(relocated(job.open(), site.scratch, parcel.setting_paths))


def _dismiss(names: Sequence[str]) -> None:
    with _sites_lock:
        sites = [_sites.get(name) for name in names]
        _sites.update(dict.fromkeys(names))
    for site in filter(None, sites):
        site.cleanup.close()


def _other_version(worker: str) -> InputError:
    problem = f"{worker} lacks this version of Trailbed, or of a library that it uses"
    return InputError(f"{problem}. Install the same on both machines.", _OPTION)
