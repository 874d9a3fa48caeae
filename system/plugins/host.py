"""The process in which a user's estimator runs, where a crash or a hang harms nothing else."""

import faulthandler
import time

from trailbed.core.child import Parent
from trailbed.core.threads import library_threads
from trailbed.system.answers import Answer
from trailbed.system.guard import Guard
from trailbed.system.plugins.locating import import_root
from trailbed.system.plugins.order import Order
from trailbed.system.plugins.search_path import importing_from

HUNG = "Timeout ("
"""What `faulthandler` writes before the traceback of a call that took too long."""
_REWIND_AFTER = 0.25
"""s. Winding the watchdog starts a thread, which costs more than most calls."""


class _Watchdog:
    """Ends the process, and logs where it was, even if compiled code holds the GIL."""

    def __init__(self, timeout: float) -> None:
        self._timeout, self._wound = timeout, -float("inf")

    def wind(self) -> None:
        if (now := time.monotonic()) > self._wound + _REWIND_AFTER:
            faulthandler.dump_traceback_later(self._timeout + _REWIND_AFTER, exit=True)
            self._wound = now

    def stop(self) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._wound = -float("inf")


def main() -> None:
    parent = Parent()
    order: Order = parent.question()
    with library_threads(), importing_from(import_root(order.reference, order.folder)):
        _serve(parent, order)


def _serve(parent: Parent, order: Order) -> None:
    """Each question is a list of measurements with their arrivals, and the last is None."""
    watchdog = _Watchdog(order.timeout)
    watchdog.wind()
    guard, said = Guard(order.build, order.label), list[Answer]()
    while True:
        watchdog.stop()
        parent.answer((said, guard.account))
        measurements, said = parent.question(), []
        if measurements is None:
            watchdog.wind()
            guard.finish()
        for measurement, now in measurements or ():
            watchdog.wind()
            said += guard.feed(measurement, now)


if __name__ == "__main__":
    main()
