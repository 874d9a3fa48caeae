"""Whether it is the IMU that is wrong, when another source keeps disagreeing with it.

The question is put to the test: the last seconds are gone over again with biases that are free to
jump. If that does away with the disagreement, it was the IMU.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.draft import Verdict
from trailbed.system.fusion.link import Link

_TRIALS = (1.5, 3.0, 5.0, 8.0, 12.0)
"""s of distrust, at each of which the test is made"""
_GROSS, _GROWTH = 100.0, 1.5
"""The least surprise, and how many times that of the first half of the distrust it must be."""
_LEAD = to_stamp(5.0)
"""For which a wrong bias may go unnoticed."""
_VOUCHING = 0.8
"""The share of its steps that an odometry must have had believed, to vouch for the IMU."""
_LEFT_OVER = 0.1
"""The share of the rejections that may remain."""


class Suspicion(NamedTuple):
    link: int
    """The index of the one from which to doubt the IMU."""
    source: str
    since: int
    rejections: int

    def is_borne_out(self, redone: Sequence[Link]) -> bool:
        heard = (each for each in _verdicts(redone, self.source) if each.stamp >= self.since)
        return sum(not each.is_accepted for each in heard) <= _LEFT_OVER * self.rejections


def suspicion(links: Sequence[Link]) -> Suspicion | None:
    """Of the links since the last start."""
    for source in dict.fromkeys(each.source for each in links[-1].record.verdicts):
        if (found := _against(links, source)) is not None:
            return found
    return None


def _against(links: Sequence[Link], source: str) -> Suspicion | None:
    """The error of a wrong bias grows and grows, which slip and reflections seldom do."""
    latest = [each for each in links[-1].record.verdicts if each.source == source][-1]
    if latest.is_accepted or latest.surprise < _GROSS:
        return None
    run = list(takewhile(lambda each: not each.is_accepted, reversed(_verdicts(links, source))))
    if len(run) < 3 or latest.surprise < _GROWTH * max(e.surprise for e in run[len(run) // 2 :]):
        return None
    since = run[-1].stamp
    now, before = ((each.stamp - since) / NANOSECONDS for each in run[:2])
    meanwhile = [each.memory.trail.is_unbroken for each in links if each.record.stamp >= since]
    if not any(before < each <= now for each in _TRIALS) or np.mean(meanwhile) >= _VOUCHING:
        return None
    first = next(index for index, each in enumerate(links) if each.record.stamp >= since - _LEAD)
    return Suspicion(max(first, 1), source, since, len(run))


def _verdicts(links: Sequence[Link], source: str) -> list[Verdict]:
    return [each for link in links for each in link.record.verdicts if each.source == source]
