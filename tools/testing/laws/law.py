"""What a law is, and the reasons for which one may not apply."""

from collections.abc import Callable
from dataclasses import dataclass

from hypothesis.strategies import SearchStrategy

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.subject import Subject

Check = Callable[[Subject, Case], None]
"""Raises a `Violation` if the case breaks the law, and `NoEvidence` if it cannot tell."""
Cases = Callable[[Subject], SearchStrategy[Case]]
Obstacle = Callable[[Subject], str | None]
"""Says why the law does not apply, or None if it does."""


@dataclass(frozen=True)
class Law:
    name: str
    statement: str
    suspects: str
    """These bugs most often break it. A bug that needs an ingredient is listed with that."""
    check: Check
    cases: Cases
    obstacle: Obstacle


def law(
    statement: str, cases: Cases, *, suspects: str = "", unless: Obstacle = lambda _: None
) -> Callable[[Check], Law]:
    return lambda check: Law(check.__name__, statement, suspects, check, cases, unless)


def no_covariance(subject: Subject) -> str | None:
    return None if subject.habits.gives_covariance else "it gives no covariance"


def without(stream: str) -> Obstacle:
    return lambda subject: None if stream in subject.streams else f'it does not use "{stream}"'
