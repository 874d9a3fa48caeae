"""Deciding who is wrong when the absolute sources disagree with the graph."""

import math
from collections.abc import Sequence
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.link import Link
from trailbed.system.fusion.placing import agreeing, by_source
from trailbed.system.fusion.sources.absolute import Opinion

_WITH_AN_ALLY, _OF_POSES, _OF_FAR_FIXES, _OF_FIXES, _WHILE_WATCHED = 0.15, 0.7, 0.9, 15.0, 25.0
"""s, for which a source must insist"""
_LEAST_STANDING = 3.0
"""s. A place that has been held for no longer than it is disputed gives way after so long."""
_FAR = 15.0
"""m, which reflections seldom reach"""
_DISTINCT = 4.0
"""Deviations."""
_RECENT = to_stamp(1.5)
_STALE_WORD = to_stamp(3.0)
"""For so long after a kidnapping a localizer may still name the old place."""
_LONGEST_JUMP = to_stamp(3.0)
"""If the sources were silent for longer, it is as likely that the graph has drifted."""


class Kidnapping(NamedTuple):
    link: int
    """The index of the one at which to start afresh."""
    unknown_until: int
    """The stamp up to which the vehicle may still have been at the old place."""


def kidnapping(links: Sequence[Link]) -> Kidnapping | None:
    """Of the links since the last start, or as many of them as are kept."""
    dissenters = [each for each in links[-1].opinions if each.is_elsewhere and not each.has_passed]
    if not dissenters:
        return None
    heard = by_source(links)
    runs = {name: run for name in heard if (run := _unopposed(heard[name], heard))}
    for latest in dissenters:
        run = runs.get(latest.source, [])
        if len(run) < 2 or len(firm := agreeing(run).opinions) < 2:
            continue
        allies = [
            each
            for name, each in runs.items()
            if name != latest.source and _agree(each[-1], latest)
        ]
        first = min(each[0].stamp for each in [run, *allies])
        found, was_watched = _moment(links, heard, first)
        patience = (
            _WITH_AN_ALLY if allies else _patience(latest, len(firm) == len(run), was_watched)
        )
        if links[0].record.is_start:
            standing = (first - links[0].record.stamp) / NANOSECONDS
            patience = min(patience, max(standing, _LEAST_STANDING))
        if (latest.stamp - firm[0].stamp) / NANOSECONDS >= patience:
            return found
    return None


def _unopposed(opinions: Sequence[Opinion], heard: dict[str, list[Opinion]]) -> list[Opinion]:
    """A source's dissent since the last word of any that was sharp enough to notice its error."""
    error = math.dist(opinions[-1].measured, opinions[-1].expected)
    witnesses = (
        each.stamp
        for others in heard.values()
        for each in others
        if each.has_passed and error > _DISTINCT * math.sqrt(each.variance)
    )
    last = max(witnesses, default=opinions[0].stamp - 1)

    def dissents(each: Opinion) -> bool:
        return each.is_elsewhere and not each.has_passed and each.stamp > last

    return list(takewhile(dissents, reversed(opinions)))[::-1]


def _agree(one: Opinion, other: Opinion) -> bool:
    """After a turn, the errors of two moments differ by up to twice the way between them."""
    errors = one.measured - one.expected, other.measured - other.expected
    allowed = _DISTINCT * math.sqrt(one.variance + other.variance)
    allowed += 2.0 * math.dist(one.expected, other.expected)
    is_recent = abs(one.stamp - other.stamp) <= _RECENT
    return is_recent and math.dist(*errors) <= min(allowed, math.hypot(*errors[1]) / 2.0)


def _patience(latest: Opinion, is_steady: bool, was_watched: bool) -> float:
    if was_watched:
        return _WHILE_WATCHED
    if latest.turn is not None:
        return _OF_POSES
    is_far = math.dist(latest.measured[:2], latest.expected[:2]) > _FAR
    return _OF_FAR_FIXES if is_far and is_steady else _OF_FIXES


def _moment(
    links: Sequence[Link], heard: dict[str, list[Opinion]], first: int
) -> tuple[Kidnapping, bool]:
    """When it happened, and whether the odometry saw all the while that nothing did."""
    passed = [
        each for own in heard.values() for each in own if each.has_passed and each.stamp < first
    ]
    witness = max(passed, key=attrgetter("stamp"), default=None)
    calm = links[0].record.start if witness is None else witness.stamp
    stamps = np.array([link.record.stamp for link in links])
    last = int(np.searchsorted(stamps, first))
    earliest = int(np.searchsorted(stamps, calm - _STALE_WORD))
    broken = [i for i in range(max(earliest, 1), last + 1) if not links[i].memory.trail.is_unbroken]
    if not broken:
        return Kidnapping(last, first), last > 0
    last = since = broken[-1]
    while since - 1 in broken:
        since -= 1
    if since <= max(earliest, 1):
        # The odometry says nothing of when, so it was after the last claim that passed.
        calm -= _RECENT if witness and witness.turn is not None else 0
        since = min(int(np.searchsorted(stamps, calm, side="right")), last)
    until = min(int(stamps[last]), first)
    return Kidnapping(since if until - stamps[since] <= _LONGEST_JUMP else last, until), False
