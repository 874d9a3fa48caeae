"""Metric values, each either a number or the reason why there is none."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from trailbed.core.errors import TrailbedError


class UndefinedError(TrailbedError):
    """A metric has no value for this input. The message says why."""


@dataclass
class Scores:
    """Metric values by name, with a reason for each that is None."""

    values: dict[str, float | None] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    def measure(self, names: Iterable[str], compute: Callable[[], Iterable[float]]) -> None:
        """Record the values that `compute` gives under `names`, or its reason for giving none."""
        try:
            values = list(compute())
        except UndefinedError as reason:
            self.decline(names, str(reason))
            return
        for name, value in zip(names, values, strict=True):
            if math.isfinite(value):
                self.values[name] = float(value)
                self.reasons.pop(name, None)
            else:
                self.decline([name], "it is too large to represent")

    def measure_one(self, name: str, compute: Callable[[], float]) -> None:
        self.measure([name], lambda: [compute()])

    def decline(self, names: Iterable[str], reason: str) -> None:
        """Record these metrics as undefined."""
        for name in names:
            self.values[name], self.reasons[name] = None, reason
