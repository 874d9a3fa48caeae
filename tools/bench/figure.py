"""A benchmark's result: one measured figure with its target, as text and as JSON."""

import math
from typing import NamedTuple

from trailbed.core.errors import TrailbedError


class BenchmarkError(TrailbedError):
    """A benchmark could not be completed, through no fault of the input."""


class Figure(NamedTuple):
    """One measured number. It meets its target if it is within the limits that are given."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    below: float | None = None
    published: float | None = None  # what a paper reports, from the field
    with_preset: float | None = None  # ours with `preset: paper`; `value` is then the default's

    @property
    def target(self) -> str:
        limits = (">=", self.at_least), ("<", self.below)
        return ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)

    @property
    def is_met(self) -> bool:
        is_enough = self.at_least is None or self.value >= self.at_least
        return bool(is_enough and (self.below is None or self.value < self.below))

    def to_line(self) -> str:
        others = ("with preset: paper", self.with_preset), ("published", self.published)
        notes = [f"{name} {_number(value)}" for name, value in others if value is not None]
        if self.target:
            notes.append(f"{'met' if self.is_met else 'MISSED'}: {self.target}")
        line = f"  {self.name:<58} {_number(self.value):>8} {self.unit:<12} {'; '.join(notes)}"
        return line.rstrip()

    def to_json(self) -> dict[str, object]:
        values = {"value": self.value, "with_preset": self.with_preset, "published": self.published}
        given = {key: x if math.isfinite(x) else None for key, x in values.items() if x is not None}
        verdict = {"target": self.target, "met": self.is_met} if self.target else {}
        return {"name": self.name, **given, "unit": self.unit, **verdict}


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
