"""Measures each estimator's compute time, including that of results shared between them."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from trailbed.core.jit.kernel import clock_without_compilation

Derived = TypeVar("Derived")


class ComputeTimer:
    """Times one estimator's calls, as a context manager. `seconds` is the latest call's time."""

    seconds = 0.0

    def __enter__(self) -> None:
        _active.timer, self.seconds = self, -clock_without_compilation()

    def __exit__(self, *_: object) -> None:
        _active.timer = None
        self.seconds += clock_without_compilation()


class _Active(threading.local):
    timer: ComputeTimer | None = None


class _SharedResult(NamedTuple):
    value: Any
    seconds: float
    charged: set[ComputeTimer | None]


_active = _Active()


def shared_result(
    results: dict[Hashable, Any], key: Hashable, compute: Callable[[], Derived]
) -> Derived:
    """Compute a result once, and charge each estimator that asks for it as if it were alone."""
    timer = _active.timer
    if key not in results:
        started = clock_without_compilation()
        value = compute()
        results[key] = _SharedResult(value, clock_without_compilation() - started, {timer})
    result: _SharedResult = results[key]
    if timer is not None and timer not in result.charged:
        result.charged.add(timer)
        timer.seconds += result.seconds
    return result.value
