"""When the vehicle could last have been carried off unnoticed."""

from collections.abc import Sequence
from typing import NamedTuple

from trailbed.core.time import to_stamp
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.sources.absolute import Opinion
from trailbed.system.fusion.sources.odometry import Trail

_LONGEST_BLINK = to_stamp(1.0)
"""For which a silent odometry may still be watching."""
_APART = to_stamp(3.0)
"""Of two blind spells this far apart only the later counts, or the places between would be lost."""
_STALE_IF_SHARP, _STALE_IF_COARSE, _COARSE = to_stamp(0.5), to_stamp(3.0), 0.3
"""For so long a localizer may go on naming the old place, and the deviation that decides, in m."""


class Span(NamedTuple):
    since: int
    until: int


def unwatched_after(
    earlier: Span | None, stretch: Stretch, trail: Trail, opinions: Sequence[Opinion]
) -> Span | None:
    """The time in which the odometry saw nothing, and for which no claim has vouched since."""
    span = earlier
    if trail.unbroken_until is None or stretch.end - trail.unbroken_until > _LONGEST_BLINK:
        since = earlier.since if earlier and stretch.start - earlier.until < _APART else None
        span = Span(stretch.start if since is None else since, stretch.end)
    vouched = [each.stamp - _staleness(each) for each in opinions if each.has_passed]
    if span is None or not vouched:
        return span
    return None if max(vouched) >= span.until else Span(max(span.since, *vouched), span.until)


def _staleness(opinion: Opinion) -> int:
    if opinion.turn is None:
        return 0
    return _STALE_IF_COARSE if opinion.variance > _COARSE**2 else _STALE_IF_SHARP
