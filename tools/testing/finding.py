"""The one place that runs Hypothesis. It neither depends on the user's profile nor changes it."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import hypothesis
from hypothesis import Phase
from hypothesis.errors import Flaky, Unsatisfiable
from hypothesis.strategies import SearchStrategy

Drawn = TypeVar("Drawn")


class _Found(Exception):
    pass


def find(
    strategy: SearchStrategy[Drawn],
    holds: Callable[[Drawn], bool],
    *,
    examples: int,
    seed: int,
    shrink: bool = True,
) -> Drawn | None:
    """The simplest value found of which `holds` is true. It may `reject` what does not count."""
    found: list[Drawn] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def attempt(value: Drawn) -> None:
        if holds(value):
            found.append(value)
            raise _Found

    with suppress(_Found, Flaky, Unsatisfiable):
        attempt()
    # Hypothesis ends by trying its smallest once more.
    return found[-1] if found else None
