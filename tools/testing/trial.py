"""Holding a filter to one law: in one case, or in search of the smallest that breaks it."""

from contextlib import suppress
from dataclasses import replace

import hypothesis

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.finding import find
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.run import NoEvidence, Violation
from trailbed.tools.testing.subject import Subject


def search(subject: Subject, law: Law, examples: int, seed: int) -> None:
    """Raises the `Violation` of the smallest case found, or `NoEvidence` if none could tell."""
    # Outside the search, where Hypothesis would take a filter's crash for that of a strategy.
    _ = subject.habits
    # Shrinking comes back to the same cases often, and an erratic filter may not fail twice.
    verdicts: dict[Case, Violation | None] = {}

    def breaks(case: Case) -> bool:
        if case not in verdicts:
            try:
                verdicts[case] = judge(subject, law, case)
            except NoEvidence:
                hypothesis.reject()
        return verdicts[case] is not None

    case = find(law.cases(subject), breaks, examples=examples, seed=seed)
    if not verdicts:
        raise NoEvidence
    if case is not None and (violation := verdicts[case]) is not None:
        raise _cut_short(subject, law, violation)


def _cut_short(subject: Subject, law: Law, violation: Violation) -> Violation:
    """Without the last segments, if they do not matter. Strategies cannot drop what a law adds."""
    case = violation.case
    for count in range(1, len(case.motion.segments)):
        motion = replace(case.motion, segments=case.motion.segments[:count])
        with suppress(NoEvidence):
            shorter = judge(subject, law, replace(case, motion=motion))
            if shorter is not None and shorter.finding == violation.finding:
                return shorter
    return violation


def judge(subject: Subject, law: Law, case: Case) -> Violation | None:
    try:
        law.check(subject, case)
    except Violation as violation:
        violation.case = case
        return violation
    return None
