"""Figures of a part of a drive would pass for those of the whole."""

from typing import TypeVar

from trailbed.core.errors import TrailbedError
from trailbed.scenarios.outcome import Outcome

Found = TypeVar("Found", bound=Outcome)


class BenchmarkError(TrailbedError):
    """It could not take its measure, through no fault of the input."""


def completed(found: Found) -> Found:
    failures = (
        f"{name}: {each.failure}" for name, each in found.estimators.items() if each.failure
    )
    if problem := found.mishap or next(failures, None):
        raise BenchmarkError(f"The benchmark's drive did not run to its end: {problem}")
    return found
