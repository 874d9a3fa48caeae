"""Defines a law: a property of a filter, with the cases on which it is checked."""

from collections.abc import Callable
from dataclasses import dataclass

from hypothesis.strategies import SearchStrategy

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest

LawCheck = Callable[[FilterUnderTest, Case], None]  # raises `Violation` or `Inconclusive`
Cases = Callable[[FilterUnderTest], SearchStrategy[Case]]
SkipReason = Callable[[FilterUnderTest], str | None]  # None if the law applies


@dataclass(frozen=True)
class Law:
    """A property that must hold in all of `cases`, unless there is a reason to skip it."""

    name: str
    statement: str
    hint: str  # the usual bugs, but for those that ablation.py ties to a condition of the case
    check: LawCheck
    cases: Cases
    skip_reason: SkipReason

    def violation(self, tested: FilterUnderTest, case: Case) -> Violation | None:
        """Check one case, and return its violation instead of raising it."""
        try:
            self.check(tested, case)
        except Violation as violation:
            violation.case = case
            return violation
        return None


def law(
    cases: Cases = FilterUnderTest.cases, *, unless: SkipReason = lambda _: None, hint: str = ""
) -> Callable[[LawCheck], Law]:
    """Make a law of a function. The first line of its docstring is the statement that users see."""

    def decorate(check: LawCheck) -> Law:
        statement = (check.__doc__ or check.__name__).splitlines()[0]
        return Law(check.__name__, statement, hint, check, cases, unless)

    return decorate


def no_covariance(tested: FilterUnderTest) -> str | None:
    return None if tested.capabilities.has_covariance else "it gives no covariance"


def without(stream: str) -> SkipReason:
    return lambda tested: None if stream in tested.streams else f'it does not use "{stream}"'
