"""Finds out what a failure needs, by judging its case again without each ingredient in turn."""

import numpy as np

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.ingredients import INGREDIENTS, NEAR_WRAP_DEG, WRAP, Ingredient
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.run import NoEvidence, Violation
from trailbed.tools.testing.subject import Subject
from trailbed.tools.testing.trial import judge


def needed_ingredients(subject: Subject, law: Law, violation: Violation) -> list[Ingredient]:
    """Return the ingredients without any one of which the case no longer breaks the law."""
    case = violation.case
    return [
        each
        for each in INGREDIENTS
        if (ablated := each.remove(case)) != case
        and (each is not WRAP or _came_near_wrap(violation))
        and _passes(subject, law, ablated)
    ]


def _passes(subject: Subject, law: Law, case: Case) -> bool:
    try:
        return judge(subject, law, case) is None
    except NoEvidence:
        # Either the ingredient is what the law tests, or the filter cannot start without it.
        return _tracks(subject, case)


def _tracks(subject: Subject, case: Case) -> bool:
    try:
        return bool(len(subject.run(case).track.rows))
    except Violation:
        return False


def _came_near_wrap(violation: Violation) -> bool:
    """Return whether a heading was near 180 degrees before the failure.

    Removing the wrap also shortens a turn, which can hide an error that merely grows with it.
    """
    case, deliveries = violation.case, violation.run.deliveries[: violation.row + 1]
    stamps = case.first_stamp + np.array([0, *sorted(each.taken for each in deliveries)])
    forward = case.truth(stamps).rotations[:, :, 0]
    headings = np.degrees(np.unwrap(np.arctan2(forward[:, 1], forward[:, 0])))
    starts = np.array([0.0, case.motion.heading_deg, case.imu_yaw_deg])
    return bool(np.abs(starts[:, None] + headings - headings[0]).max() > NEAR_WRAP_DEG)
