"""Deciding who is wrong when the absolute sources disagree with the graph."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.alibi import Span
from trailbed.system.fusion.link import Link, by_source, index_of
from trailbed.system.fusion.placing import agreeing
from trailbed.system.fusion.sources.absolute import Opinion

_WITH_AN_ALLY, _OF_POSES, _OF_FAR_FIXES, _OF_FIXES, _WHILE_WATCHED = 0.15, 0.7, 0.9, 15.0, 25.0
"""s, for which a source must insist"""
_LEAST_STANDING = 3.0
"""s. A place that has been held for no longer than it is disputed gives way after so long."""
_FAR, _BEYOND_REFLECTIONS = 15.0, 30.0
"""m, which drift seldom reaches, and which reflections hardly ever do"""
_DISTINCT = 4.0
"""Deviations."""
_RECENT = to_stamp(1.5)
_LONGEST_JUMP = to_stamp(3.0)
"""If it went unwatched for longer, a near error is as likely to be drift."""


class Kidnapping(NamedTuple):
    link: int
    """The index of the one at which to start afresh."""
    unknown: tuple[Span, ...]
    """The time in which it was carried off, if that can be said."""


def kidnapping(links: Sequence[Link]) -> Kidnapping | None:
    """Of the links since the last start, or as many of them as are kept."""
    dissenters = [each for each in links[-1].opinions if each.dissents]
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
        onset = min(each[0].stamp for each in [run, *allies])
        # A slow odometry is heard only a little later.
        unwatched = links[min(index_of(links, onset) + 1, len(links) - 1)].memory.unwatched
        patience = (
            _WITH_AN_ALLY if allies else _patience(latest, len(firm) == len(run), unwatched is None)
        )
        if links[0].record.is_start:
            standing = (onset - links[0].record.stamp) / NANOSECONDS
            patience = min(patience, max(standing, _LEAST_STANDING))
        if (latest.stamp - firm[0].stamp) / NANOSECONDS >= patience:
            return _placed_in_time(links, latest, onset, unwatched)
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
        return each.dissents and each.stamp > last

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
    if not is_steady:
        return _OF_FIXES
    distance = math.dist(latest.measured[:2], latest.expected[:2])
    return float(np.interp(distance, (_FAR, _BEYOND_REFLECTIONS), (_OF_FIXES, _OF_FAR_FIXES)))


def _placed_in_time(
    links: Sequence[Link], latest: Opinion, onset: int, unwatched: Span | None
) -> Kidnapping:
    if unwatched is None or unwatched.since >= onset:
        return Kidnapping(index_of(links, onset), ())
    span = Span(unwatched.since, min(unwatched.until, onset))
    if span.until - span.since <= _LONGEST_JUMP:
        return Kidnapping(index_of(links, span.since + 1), (span,))
    is_far = math.dist(latest.measured, latest.expected) > _FAR
    return Kidnapping(index_of(links, span.until), (span,) * is_far)
