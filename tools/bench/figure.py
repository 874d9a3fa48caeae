"""One measured number."""

import math
from typing import NamedTuple

from trailbed.scenarios.outcome import EstimatorOutcome

SEED, SEED_FOR_COSTS = 100, 101
"""Of the drives on which accuracy is measured, and speed or memory."""


class Figure(NamedTuple):
    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    below: float | None = None
    published: float | None = None
    """What a paper reports, from the field."""
    with_preset: float | None = None
    """Ours with `preset: paper`. `value` is then the default's."""

    @property
    def target(self) -> str:
        limits = (">=", self.at_least), ("<", self.below)
        return ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)

    @property
    def is_met(self) -> bool:
        is_enough = self.at_least is None or self.value >= self.at_least
        return bool(is_enough and (self.below is None or self.value < self.below))


def value_of(found: EstimatorOutcome, metric: str) -> float:
    """NaN if there is none, which meets no target."""
    return math.nan if (value := found.metrics[metric]) is None else value
