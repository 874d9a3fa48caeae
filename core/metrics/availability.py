"""When an estimator had an answer, and how soon it had one again after a kidnapping."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Mask, Stamps
from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory

NO_KIDNAPPING = "nothing was kidnapped"
NEVER_RECOVERED = "it never recovered"
_LONGEST_PERIOD = to_stamp(1.0)
_SHORTEST_GAP = to_stamp(0.1)


class Recovery(NamedTuple):
    time: float
    """s"""
    distance: float
    """m"""


def usual_period(stamps: Stamps, longest: int = _LONGEST_PERIOD) -> int:
    return min(int(np.median(np.diff(stamps))), longest) if len(stamps) > 1 else 0


def gaps_after(stamps: Stamps, longest_period: int = _LONGEST_PERIOD) -> Mask:
    """For each stamp but the last, whether the next is too late to count as following it."""
    return np.diff(stamps) > max(1.5 * usual_period(stamps, longest_period), _SHORTEST_GAP)


def coverage(stamps: Stamps, tracking: Mask, span: tuple[int, int], truth_period: int = 0) -> float:
    """The share of `span` during which the latest report was a fresh pose."""
    longest = max(_LONGEST_PERIOD, truth_period)
    start, end = span
    if end <= start:
        raise UndefinedError("the recording has no duration")
    ends = stamps + usual_period(stamps, longest)
    ends[:-1] = np.where(gaps_after(stamps, longest), ends[:-1], stamps[1:])
    held = np.clip(ends, start, end) - np.clip(stamps, start, end)
    return float(held[tracking].sum() / (end - start))


def recovery(truth: Trajectory, pairs: Pairs, radius: float, hold: float) -> Recovery:
    """The longest time and the longest distance among the `recoveries`."""
    if not truth.jumps:
        raise UndefinedError(NO_KIDNAPPING)
    found = recoveries(truth, pairs, radius, hold)
    if None in found:
        when = (truth.jumps[found.index(None)] - truth.stamps[0]) / NANOSECONDS
        raise UndefinedError(f"{NEVER_RECOVERED} from the kidnapping at {when:.1f} s")
    return Recovery(*map(max, zip(*filter(None, found), strict=True)))


def settled(truth: Trajectory, pairs: Pairs, radius: float, hold: float) -> Pairs:
    """Without the poses from each kidnapping to its recovery. If there is none, they stay."""
    if not truth.jumps:
        raise UndefinedError(NO_KIDNAPPING)
    stamps, kept = pairs.truth.stamps, np.ones(len(pairs.truth), bool)
    for jump, found in zip(truth.jumps, recoveries(truth, pairs, radius, hold), strict=True):
        if found is not None:
            kept &= (stamps < jump) | (stamps >= jump + to_stamp(found.time))
    return Pairs(pairs.truth.select(kept), pairs.estimate.select(kept))


def recoveries(
    truth: Trajectory, pairs: Pairs, radius: float, hold: float
) -> list[Recovery | None]:
    """From each kidnapping until the estimate is right again, or None if it is not by the next.

    Right again means within `radius` metres for `hold` seconds without a gap.
    """
    if not len(pairs.estimate):
        return [None] * len(truth.jumps)
    stamps, legs = pairs.truth.stamps, pairs.truth.legs()
    is_close = position_errors(pairs) <= radius
    continues = is_close[:-1] & is_close[1:] & ~gaps_after(stamps) & (np.diff(legs) == 0)
    firsts = np.flatnonzero(np.append(True, ~continues))
    lasts = np.append(firsts[1:], len(stamps)) - 1
    steady = firsts[is_close[firsts] & (stamps[lasts] - stamps[firsts] >= to_stamp(hold))]

    travelled, found = truth.distances(), list[Recovery | None]()
    for leg, jump in enumerate(truth.jumps, 1):
        if len(again := stamps[steady[legs[steady] == leg]]):
            before, after = np.interp([jump, again[0]], truth.stamps, travelled)
            found.append(Recovery((again[0] - jump) / NANOSECONDS, after - before))
        else:
            found.append(None)
    return found
