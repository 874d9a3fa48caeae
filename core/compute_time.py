"""Charging compute time to estimators, also for results that they share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from trailbed.core.jit.kernel import clock_without_compilation

Derived = TypeVar("Derived")


class Meter:
    """A context that times one estimator's calls. `seconds` is the cost of the latest."""

    seconds = 0.0

    def __enter__(self) -> None:
        _active.meter, self.seconds = self, -clock_without_compilation()

    def __exit__(self, *_: object) -> None:
        _active.meter = None
        self.seconds += clock_without_compilation()


class _Active(threading.local):
    meter: Meter | None = None


class _Result(NamedTuple):
    value: Any
    seconds: float
    payers: set[Meter | None]


_active = _Active()


def shared_result(
    results: dict[Hashable, Any], key: Hashable, compute: Callable[[], Derived]
) -> Derived:
    """Compute a result once, and charge each estimator that asks for it as if it were alone."""
    meter = _active.meter
    if key not in results:
        started = clock_without_compilation()
        value = compute()
        results[key] = _Result(value, clock_without_compilation() - started, {meter})
    result: _Result = results[key]
    if meter is not None and meter not in result.payers:
        result.payers.add(meter)
        meter.seconds += result.seconds
    return result.value
