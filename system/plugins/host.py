"""The process in which a user's estimator runs, where a crash or a hang harms nothing else."""

import faulthandler
import time
from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.calibration import Calibration
from trailbed.core.runtime.child_process import Parent
from trailbed.core.runtime.threads import library_threads
from trailbed.system.estimator import Estimator
from trailbed.system.localizer import Localizer, with_map
from trailbed.system.plugins.in_process import InProcessExecutor, Output
from trailbed.system.plugins.loader import import_root, importing_from, load_class

HUNG = "Timeout ("  # faulthandler writes this before the traceback of a call that timed out.
_REARM_AFTER = 0.25  # s. Arming the watchdog starts a thread, which costs more than most calls.


class HostRequest(NamedTuple):
    """What the subprocess is to run."""

    reference: str
    folder: Path
    label: str
    settings: dict[str, Any]
    calibration: Calibration
    timeout: float
    map: Path | None = None
    """For a localizer."""
    teacher_settings: dict[str, Any] | None = None
    """The settings of the localizer's teacher, if that is what runs."""

    def build(self) -> Estimator:
        kind, context = load_class(self.reference, self.folder), {"folder": self.folder}
        settings = kind.settings_type.model_validate(self.settings, context=context)
        if self.teacher_settings is not None and issubclass(kind, Localizer):
            kind = kind.teacher(settings) or kind
            settings = kind.settings_type.model_validate(self.teacher_settings, context=context)
        return with_map(kind, self.calibration, settings, self.map)


class _Watchdog:
    """Ends the process, and logs where it was, even if compiled code holds the GIL."""

    def __init__(self, timeout: float) -> None:
        self._timeout, self._armed = timeout, -float("inf")

    def arm(self) -> None:
        if (now := time.monotonic()) > self._armed + _REARM_AFTER:
            faulthandler.dump_traceback_later(self._timeout + _REARM_AFTER, exit=True)
            self._armed = now

    def stop(self) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._armed = -float("inf")


def main() -> None:
    parent = Parent()
    request: HostRequest = parent.receive()
    with library_threads(), importing_from(import_root(request.reference, request.folder)):
        _serve(parent, request)


def _serve(parent: Parent, request: HostRequest) -> None:
    """Each message is a list of measurements with their arrivals, and the last is None."""
    watchdog = _Watchdog(request.timeout)
    watchdog.arm()
    executor, outputs = InProcessExecutor(request.build, request.label), list[Output]()
    while True:
        watchdog.stop()
        parent.reply((outputs, executor.record))
        measurements, outputs = parent.receive(), []
        if measurements is None:
            watchdog.arm()
            executor.finish()
        for measurement, now in measurements or ():
            watchdog.arm()
            outputs += executor.feed(measurement, now)


if __name__ == "__main__":
    main()
