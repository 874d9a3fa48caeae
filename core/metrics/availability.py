"""Pose outages and coverage, and the interval arithmetic for them."""

from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Mask, Stamps
from trailbed.core.metrics.sampling import LONGEST_PERIOD, SHORTEST_GAP, gaps_after, usual_period
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.recording import EventInterval
from trailbed.core.time import NANOSECONDS

Span = tuple[int, int]
Intervals = Stamps  # (K, 2): the start and the end of each, in order and without overlap

MAX_DRIVE_OUTAGE = 0.1  # Fraction of a drive that may pass without a fresh pose
MAX_EVENT_OUTAGE = 0.5  # Fraction of an event that may pass without a fresh pose


def outages(
    stamps: Stamps, tracking: Mask, span: Span, truth_period: int = 0, shortest: int = SHORTEST_GAP
) -> Intervals:
    """Return the parts of `span` without a fresh pose. Gaps of up to `shortest` do not count."""
    longest = max(LONGEST_PERIOD, truth_period)
    ends = stamps + usual_period(stamps, longest)
    ends[:-1] = np.where(gaps_after(stamps, longest, shortest), ends[:-1], stamps[1:])
    return complement(np.column_stack([stamps, ends])[tracking], span)


def coverage(missing: Intervals, span: Span) -> float:
    """Return the fraction of `span` outside the outages."""
    start, end = span
    if end <= start:
        raise UndefinedError("the recording has no duration")
    return 1.0 - duration(missing) / (end - start)


def coverage_fault(
    missing: Intervals, span: Span, episodes: Sequence[EventInterval], scored: Intervals
) -> str | None:
    """Return a message if the outages are too long for an error metric to be valid.

    `scored` is the time for which there is truth.
    """

    def seconds(stamp: int) -> str:
        return f"{(stamp - span[0]) / NANOSECONDS:.1f}"

    windows = [("the drive", np.array([span]), MAX_DRIVE_OUTAGE)]
    windows.append(("the time that has truth", scored, MAX_DRIVE_OUTAGE))
    for each in episodes:
        name = f"the {each.kind} from {seconds(each.start)} to {seconds(each.end)} s"
        windows.append((name, np.array([[each.start, each.end]]), MAX_EVENT_OUTAGE))
    for name, window, limit in windows:
        fraction = duration(intersection(missing, window)) / max(duration(window), 1)
        if fraction > limit:
            fault = f"it had no fresh pose for {100.0 * fraction:.3g} % of {name}"
            if limit == MAX_EVENT_OUTAGE or fraction == 1.0:
                return fault
            first, last = missing[np.diff(missing)[:, 0].argmax()].tolist()
            return f"{fault}, at the longest from {seconds(first)} to {seconds(last)} s"
    return None


def duration(intervals: Intervals) -> int:
    return int(np.diff(intervals).sum())


def complement(intervals: Intervals, span: Span) -> Intervals:
    edges = np.concatenate([span[:1], intervals.ravel(), span[1:]], dtype=np.int64)
    between = edges.clip(*span).reshape(-1, 2)
    return between[between[:, 1] > between[:, 0]]


def intersection(some: Intervals, others: Intervals) -> Intervals:
    edges = np.union1d(some, others)
    pieces = np.column_stack([edges[:-1], edges[1:]])
    return pieces[contains(some, pieces[:, 0]) & contains(others, pieces[:, 0])]


def contains(intervals: Intervals, stamps: Stamps) -> Mask:
    return np.searchsorted(intervals.ravel(), stamps, side="right") % 2 == 1
