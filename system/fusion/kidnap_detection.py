"""Kidnap detection: whether rejected absolute measurements are outliers, or the estimate is wrong.

docs/fusion.md explains the rules and their thresholds.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.gnss_and_localizers import GatedMeasurement
from trailbed.system.fusion.initialization import align_latest
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.node import GraphNode, StampSpan, index_at, measurements_by_source

# Confirmation times: the seconds for which a source's conflicting measurements must be consistent.
_IF_CORROBORATED = 0.15
_WITHOUT_ODOMETRY_GAP = 25.0
_FOR_POSES = 0.7
_FOR_FIXES = 15.0
_FOR_FAR_FIXES = 0.9
_MIN_AFTER_START = 3.0  # Soon after a start the time is capped, but not below this.

_BEYOND_DRIFT = 15.0  # m, which drift seldom reaches
_BEYOND_MULTIPATH = 30.0  # m, which multipath hardly ever reaches
_DISTINCT = 4.0  # sigmas
_MAX_CORROBORATION_AGE = to_stamp(1.5)
_MAX_KIDNAP_DURATION = to_stamp(3.0)  # After a longer gap, a small error is as likely to be drift.

_MAX_ODOMETRY_SILENCE = to_stamp(1.0)  # for which a silent odometry may still be tracking
_GAP_SEPARATION = to_stamp(3.0)  # Gaps further apart stay apart, to keep the poses between them.
_COARSE_SIGMA = 0.3  # m, above which a localizer is coarse
_STALE_IF_PRECISE = to_stamp(0.5)  # for which a localizer may still report the old pose
_STALE_IF_COARSE = to_stamp(3.0)


class Kidnapping(NamedTuple):
    """A detected kidnapping."""

    first_node: int  # the index of the node at which to cut the graph
    spans: tuple[StampSpan, ...]  # the time in which it happened, if that is known


def detect_kidnapping(nodes: Sequence[GraphNode]) -> Kidnapping | None:
    """Test the nodes since the last start, or as many of them as are kept."""
    if not (conflicting := [each for each in nodes[-1].measurements if each.is_conflicting]):
        return None
    by_source = measurements_by_source(nodes)
    runs = {name: run for name in by_source if (run := _conflict_run(name, by_source))}
    for latest in conflicting:
        run = runs.get(latest.source, [])
        if len(run) < 2 or len(consistent := align_latest(run).measurements) < 2:
            continue
        others = (each for name, each in runs.items() if name != latest.source)
        corroborating = [each for each in others if _corroborates(each[-1], latest)]
        onset = min(each[0].stamp for each in [run, *corroborating])
        # One node later, since a slow odometry's poses arrive late.
        gap = nodes[min(index_at(nodes, onset) + 1, len(nodes) - 1)].sources.odometry_gap
        needed = _confirmation_time(latest, bool(corroborating), len(consistent) == len(run), gap)
        if nodes[0].record.is_start:
            undisputed = (onset - nodes[0].record.stamp) / NANOSECONDS
            needed = min(needed, max(undisputed, _MIN_AFTER_START))
        if (latest.stamp - consistent[0].stamp) / NANOSECONDS >= needed:
            return _date(nodes, latest, onset, gap)
    return None


def track_odometry_gap(
    gap: StampSpan | None,
    interval: NodeInterval,
    continuous_until: int | None,
    measurements: Sequence[GatedMeasurement],
) -> StampSpan | None:
    """Update the latest odometry outage that no accepted absolute measurement covers."""
    if continuous_until is None or interval.end - continuous_until > _MAX_ODOMETRY_SILENCE:
        start, end, _ = interval
        gap = StampSpan(gap.since if gap and start - gap.until < _GAP_SEPARATION else start, end)
    confirmed = [each.stamp - _staleness(each) for each in measurements if each.has_passed]
    if gap is None or not confirmed:
        return gap
    return None if max(confirmed) >= gap.until else StampSpan(max(gap.since, *confirmed), gap.until)


def _staleness(measurement: GatedMeasurement) -> int:
    if measurement.yaw_error is None:
        return 0
    return _STALE_IF_COARSE if measurement.variance > _COARSE_SIGMA**2 else _STALE_IF_PRECISE


def _conflict_run(
    source: str, by_source: Mapping[str, list[GatedMeasurement]]
) -> list[GatedMeasurement]:
    """Return a source's consecutive conflicts since the estimate was last confirmed.

    A measurement of any source confirms it, if it passes with a sigma under a quarter of the error.
    """
    own = by_source[source]
    error = own[-1].distance
    passed = (each for others in by_source.values() for each in others if each.has_passed)
    confirmed = (each.stamp for each in passed if error > _DISTINCT * math.sqrt(each.variance))
    last = max(confirmed, default=own[0].stamp - 1)
    return list(takewhile(lambda each: each.is_conflicting and each.stamp > last, own[::-1]))[::-1]


def _corroborates(other: GatedMeasurement, latest: GatedMeasurement) -> bool:
    """Tell whether two sources show the same error at about the same time."""
    errors = other.measured - other.predicted, latest.measured - latest.predicted
    tolerance = _DISTINCT * math.sqrt(other.variance + latest.variance)
    # With a wrong heading, the errors of two moments differ by up to twice the distance driven.
    tolerance += 2.0 * math.dist(other.predicted, latest.predicted)
    is_recent = abs(other.stamp - latest.stamp) <= _MAX_CORROBORATION_AGE
    return is_recent and math.dist(*errors) <= min(tolerance, math.hypot(*errors[1]) / 2.0)


def _confirmation_time(
    latest: GatedMeasurement, is_corroborated: bool, is_consistent: bool, gap: StampSpan | None
) -> float:
    if is_corroborated:
        return _IF_CORROBORATED
    if gap is None:
        return _WITHOUT_ODOMETRY_GAP
    if latest.yaw_error is not None:
        return _FOR_POSES
    if not is_consistent:
        return _FOR_FIXES
    error = math.dist(latest.measured[:2], latest.predicted[:2])
    return float(np.interp(error, (_BEYOND_DRIFT, _BEYOND_MULTIPATH), (_FOR_FIXES, _FOR_FAR_FIXES)))


def _date(
    nodes: Sequence[GraphNode], latest: GatedMeasurement, onset: int, gap: StampSpan | None
) -> Kidnapping:
    """Date a kidnapping to the odometry gap before its first conflict, or else to that conflict."""
    if gap is None or gap.since >= onset:
        return Kidnapping(index_at(nodes, onset), ())
    span = StampSpan(gap.since, min(gap.until, onset))
    if span.until - span.since <= _MAX_KIDNAP_DURATION:
        return Kidnapping(index_at(nodes, span.since + 1), (span,))
    is_drift = latest.distance <= _BEYOND_DRIFT
    return Kidnapping(index_at(nodes, span.until), () if is_drift else (span,))
