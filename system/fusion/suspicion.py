"""Whether it is the IMU that is wrong, when another source keeps disagreeing with it.

The question is put to the test: the last seconds are gone over again with biases that are free to
move. If that does away with the disagreement, it was the IMU.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.draft import Verdict
from trailbed.system.fusion.link import Link, index_of
from trailbed.system.fusion.settings import FusionSettings

_VOUCHING = 0.8
"""The share of its steps that an odometry must have had believed, to vouch for the IMU."""
_LEFT_OVER = 0.1
"""The share of the rejections that may remain."""


class _Rule(NamedTuple):
    trials: tuple[float, ...]
    """s of distrust, at each of which the test is made"""
    least_surprise: float
    growth: float
    """How many times the surprise must be that of the first half of the distrust."""
    lead: float
    """s, for which a wrong bias may have gone unnoticed"""
    doubt: float


# The error of a wrong bias grows and grows, which that of slip or of a reflection seldom does.
_FOR_OTHERS = _Rule((1.5, 3.0, 5.0, 8.0, 12.0), 40.0, 1.5, 5.0, 1.0)
# An odometry notices at once, and is sharp enough to do without the gyros meanwhile.
_FOR_ODOMETRY = _Rule((0.3, 1.5, 5.0), 0.0, 0.0, 1.0, 10.0)


class Suspicion(NamedTuple):
    link: int
    """The index of the one from which to doubt the IMU."""
    doubt: float
    source: str
    since: int
    rejections: int

    def is_borne_out(self, redone: Sequence[Link]) -> bool:
        heard = (each for each in _verdicts(redone, self.source) if each.stamp >= self.since)
        return sum(not each.is_accepted for each in heard) <= _LEFT_OVER * self.rejections


def suspicion(links: Sequence[Link], settings: FusionSettings) -> Suspicion | None:
    """Of the links since the last start."""
    for source, latest in {each.source: each for each in links[-1].record.verdicts}.items():
        # Mud that deepens would pass the test too, and is far more common than a broken IMU.
        if source == settings.wheels and links[-1].memory.grip.looks_like_spin:
            continue
        rule = _FOR_ODOMETRY if source == settings.odometry else _FOR_OTHERS
        is_gross = not latest.is_accepted and latest.surprise >= rule.least_surprise
        if is_gross and (found := _raised_by(source, links, rule)):
            return found
    return None


def _raised_by(source: str, links: Sequence[Link], rule: _Rule) -> Suspicion | None:
    run = list(takewhile(lambda each: not each.is_accepted, reversed(_verdicts(links, source))))
    surprises = [each.surprise for each in run]
    if len(run) < 3 or surprises[0] < rule.growth * max(surprises[len(run) // 2 :]):
        return None
    since = run[-1].stamp
    now, before = ((each.stamp - since) / NANOSECONDS for each in run[:2])
    meanwhile = [each.memory.trail.is_believed for each in links if each.record.stamp >= since]
    if not any(before < each <= now for each in rule.trials) or np.mean(meanwhile) >= _VOUCHING:
        return None
    first = index_of(links, since - to_stamp(rule.lead))
    return Suspicion(max(first, 1), rule.doubt, source, since, len(run))


def _verdicts(links: Sequence[Link], source: str) -> list[Verdict]:
    return [each for link in links for each in link.record.verdicts if each.source == source]
