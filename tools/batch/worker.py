"""A process that makes one run after another."""

import os
import signal
import threading
import time
import traceback
from contextlib import suppress

from trailbed.core.child import Parent
from trailbed.core.errors import TrailbedError
from trailbed.tools.batch.crew import STARTER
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


def _stop_when_orphaned(parent: int) -> None:
    """By an interrupt, so that the run ends its own children and removes its files."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGINT)


if __name__ == "__main__":
    # A shell's background job starts with interrupts ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Its parent may have ended while this process was still importing.
    starter = int(os.environ[STARTER])
    threading.Thread(target=_stop_when_orphaned, args=[starter], daemon=True).start()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        serve(Parent())
