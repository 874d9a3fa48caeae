"""Making runs on this machine's cores."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path

from trailbed.core.runtime.interrupts import unwinding_on_termination
from trailbed.core.runtime.threads import thread_count
from trailbed.scenarios import Scenario
from trailbed.tools.batch.crew import Crew
from trailbed.tools.batch.job import Answer, Job, RunFailed


class LocalCores:
    def __init__(self, cores: int | None, maps: Path | None) -> None:
        self._crew, self._threads = Crew(maps), ThreadPoolExecutor(cores or thread_count())
        self._until_closed = ExitStack()
        self._until_closed.enter_context(unwinding_on_termination())

    def answers(
        self, jobs: Sequence[Job], scenarios: Sequence[Scenario]
    ) -> Iterator[tuple[int, Answer | RunFailed]]:
        """Each job's index and its answer, as they come."""
        indices = {self._threads.submit(self._crew.answer, job): i for i, job in enumerate(jobs)}
        for future in as_completed(indices):
            try:
                yield indices[future], future.result()
            except RunFailed as failure:
                yield indices[future], failure

    def close(self) -> None:
        with self._until_closed:
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._crew.dismiss()
            self._threads.shutdown()
