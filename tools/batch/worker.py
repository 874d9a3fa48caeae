"""A process that makes one run after another."""

import signal
import traceback
from contextlib import suppress

from trailbed.core.errors import TrailbedError
from trailbed.core.runtime.child_process import Parent
from trailbed.tools.batch.job import RunFailed, work


def serve(parent: Parent) -> None:
    while True:
        job, maps = parent.question()
        try:
            parent.answer(work(job, maps))
        except TrailbedError as error:
            parent.answer(RunFailed(str(error), ""))
        except Exception as error:
            parent.answer(RunFailed(f"{type(error).__name__}: {error}", traceback.format_exc()))


if __name__ == "__main__":
    # A shell's background job starts with interrupts ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt, BrokenPipeError):
        serve(Parent())
