"""The limits on every estimator's timing: how late a pose may be, and how long an outage."""

from functools import cached_property

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.metrics import availability
from trailbed.core.metrics.alignment import truth_gaps
from trailbed.core.metrics.availability import Intervals, Span, complement, intersection
from trailbed.core.metrics.sampling import SHORTEST_GAP, usual_period
from trailbed.core.recording import Recording
from trailbed.core.time import to_stamp
from trailbed.sim.events.kidnap_segments import DistanceProfile

_MAX_LATENCY = 0.5  # s
_LATENCY_MARGIN = 0.25  # s, beyond the slowest sensor
_STARTUP_TIME = to_stamp(5.0)
_STARTUP_DISTANCE = 25.0  # m, over which fixes that are 2.5 m off give the heading to 0.1 rad
_STARTUP_SHARE = 1.0 / 3.0
_FIRST_MOTION = 1.0  # m


def max_latency(stated: float | None, sensor_latency: float) -> float:
    """Give the scenario's limit in seconds, or else one that its slowest sensor meets."""
    default = max(_MAX_LATENCY, round(sensor_latency + _LATENCY_MARGIN, 2))
    return default if stated is None else stated


class CoverageRule:
    """Decides whether an estimator had fresh poses for enough of a drive that its errors count."""

    def __init__(self, recording: Recording, span: Span, startup: float | None) -> None:
        self.recording, self.span, self._startup, truth = recording, span, startup, recording.truth
        self._truth_period = 0 if truth is None else usual_period(truth.stamps, span[1] - span[0])

    def coverage(self, poses: Stamps, lost: Stamps | None = None) -> float:
        return availability.coverage(self._outages(poses, lost, SHORTEST_GAP), self.span)

    def fault(
        self, poses: Stamps, lost: Stamps | None = None, excused: Intervals | None = None
    ) -> str | None:
        """Say where the outages are too long, beyond the start-up and the `excused` times."""
        # A pose that is accepted so late is not stale at that age either.
        outages = self._outages(poses, lost, to_stamp(_MAX_LATENCY))
        if len(outages) and outages[0, 0] == self.span[0]:
            outages[0, 0] = min(outages[0, 1], self._startup_end)
        if excused is not None:
            outages = intersection(outages, complement(excused, self.span))
        return availability.coverage_fault(
            outages, self.span, self.recording.episodes, self._scored
        )

    def _outages(self, poses: Stamps, lost: Stamps | None, shortest: int) -> Intervals:
        stamps = poses if lost is None else np.union1d(poses, lost)
        tracking = ~np.isin(stamps, () if lost is None else lost)
        return availability.outages(stamps, tracking, self.span, self._truth_period, shortest)

    @cached_property
    def _startup_end(self) -> int:
        """A filter on GNSS has no heading until the vehicle has moved, however long it stands."""
        start, end = self.span
        if self._startup is not None:
            return start + to_stamp(self._startup)
        moves, arrives = start, start + _STARTUP_TIME
        odometer = DistanceProfile.of(self.recording)
        if odometer is not None and odometer.length > _FIRST_MOTION:
            moves = odometer.reaches(_FIRST_MOTION)
            arrives = max(arrives, odometer.reaches(min(_STARTUP_DISTANCE, odometer.length)))
        return min(arrives, moves + round(_STARTUP_SHARE * (end - moves)))

    @cached_property
    def _scored(self) -> Intervals:
        if (truth := self.recording.truth) is None:
            return np.empty((0, 2), np.int64)
        steps = np.column_stack([truth.stamps[:-1], truth.stamps[1:]])
        return complement(steps[truth_gaps(truth)], (int(truth.stamps[0]), int(truth.stamps[-1])))
