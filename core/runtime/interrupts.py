"""Lets a process clean up before Ctrl-C, SIGTERM or SIGHUP ends it."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_TERMINATIONS = (signal.SIGTERM, signal.SIGHUP)
# `timeout` and a closing terminal signal twice, which would interrupt the cleanup.
_DEBOUNCE = 1.0  # s


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the block as Ctrl-C does, and only then end the process.

    A signal that is already handled or ignored, as under `nohup`, is left so.
    """
    last = -math.inf

    def interrupt() -> None:
        nonlocal last
        if time.monotonic() > last + _DEBOUNCE:
            last = time.monotonic()
            raise KeyboardInterrupt

    fatal = [number for number in _TERMINATIONS if signal.getsignal(number) == signal.SIG_DFL]
    with _postponed(fatal, interrupt):
        yield


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Let Ctrl-C, SIGTERM and SIGHUP take effect only after the block."""
    with _postponed((signal.SIGINT, *_TERMINATIONS), lambda: None):
        yield


@contextmanager
def _postponed(numbers: Iterable[int], on_signal: Callable[[], None]) -> Iterator[None]:
    """Call `on_signal` on these signals, and raise them again after the block."""
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        caught.append(number)
        on_signal()

    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, catch) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(caught):
            signal.raise_signal(number)
