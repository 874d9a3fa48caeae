"""A summary of an estimator's errors over time, at instants that all estimators of a drive share.

It is small enough to keep for every run of a comparison, which can then score two estimators over
the time that both covered.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Mask, Stamps
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.availability import Intervals, Span, complement, intersection
from trailbed.core.metrics.sampling import is_covered, long_steps
from trailbed.core.trajectory import Trajectory

SLICES = 128


class Subsample(NamedTuple):
    """An estimator's errors in equal time slices. The fields after `stamps` have a row for each."""

    edges: Stamps  # The bounds of the slices
    skipped: Intervals  # Where the estimator gave no poses, or fewer than usual
    peaks: Floats  # The largest value in each slice, or NaN
    stamps: Stamps = np.empty(0, np.int64)  # The edges at which it had a pose
    legs: Ints = np.empty(0, np.int64)
    truth: Floats = np.empty((0, 6))  # Position, rotation vector, and the velocity if there is one
    estimate: Floats = np.empty((0, 6))
    covariances: Floats = np.empty((0, 0))  # 36 columns, or none

    @classmethod
    def of_values(cls, stamps: Stamps, values: Floats, lost: Stamps | None, span: Span) -> Self:
        start, end = span
        edges = start + max((end - start) // SLICES, 1) * np.arange(SLICES + 1, dtype=np.int64)
        peaks = np.full(SLICES, np.nan, np.float32)
        np.fmax.at(peaks, np.searchsorted(edges[1:-1], stamps, side="right"), values)
        steps = np.column_stack([stamps[:-1], stamps[1:]])
        return cls(edges, complement(steps[~_breaks(stamps, lost)], span), peaks)

    @classmethod
    def of_pairs(cls, pairs: Pairs, errors: Floats, span: Span) -> Self:
        own = pairs.estimate.stamps
        summary = cls.of_values(own, errors, pairs.unscored, span)
        breaks = _breaks(own, pairs.unscored) | (np.diff(pairs.legs) > 0)
        stamps = summary.edges[is_covered(summary.edges, own, breaks)]
        truth, estimate = pairs.truth.at(stamps), pairs.estimate.at(stamps)
        covariances: Floats = np.empty((len(stamps), 0))
        if estimate.covariances is not None:
            covariances = estimate.covariances.reshape(-1, 36)
        # From the nearest kilometre, since float32 resolves only 0.5 m of a UTM coordinate.
        origin = pairs.truth.positions[0].round(-3)
        return summary._replace(
            stamps=stamps,
            legs=pairs.legs[np.searchsorted(own[:-1], stamps)],
            truth=_to_rows(truth, origin),
            estimate=_to_rows(estimate, origin),
            covariances=covariances.astype(np.float32),
        )

    def skipped_beside(self, other: "Subsample") -> Intervals:
        """Return the time that this estimator skipped and `other` did not."""
        span = int(self.edges[0]), int(self.edges[-1])
        return intersection(self.skipped, complement(other.skipped, span))

    def slices_in(self, intervals: Intervals) -> Mask:
        """Flag each slice that overlaps one of the intervals."""
        starts, ends = intervals.T
        begun = np.searchsorted(starts, self.edges[1:], side="right")
        return begun > np.searchsorted(ends, self.edges[:-1])

    def shared_with(self, other: "Subsample") -> Pairs:
        """Return the pairs at the instants that `other` has too."""
        which = np.isin(self.stamps, other.stamps)
        stamps, covariances = self.stamps[which], self.covariances[which]
        truth = _from_rows(stamps, self.truth[which], covariances[:, :0])
        estimate = _from_rows(stamps, self.estimate[which], covariances)
        is_new_leg = np.diff(self.legs[which]) > 0
        return Pairs(truth, estimate, truth_gaps=stamps[1:][is_new_leg], is_even=True)


def _breaks(stamps: Stamps, lost: Stamps | None) -> Mask:
    is_lost = np.diff(np.searchsorted(() if lost is None else lost, stamps)) > 0
    return long_steps(stamps) | is_lost


def _to_rows(poses: Trajectory, origin: Floats) -> Floats:
    rotation_vectors = Rotation.from_matrix(poses.rotations).as_rotvec()
    velocities = [] if poses.velocities is None else [poses.velocities]
    return np.hstack([poses.positions - origin, rotation_vectors, *velocities], dtype=np.float32)


def _from_rows(stamps: Stamps, rows: Floats, covariances: Floats) -> Trajectory:
    positions, rotation_vectors, velocities = np.hsplit(rows.astype(np.float64), [3, 6])
    return Trajectory(
        stamps,
        positions,
        Rotation.from_rotvec(rotation_vectors).as_matrix(),
        covariances.reshape(-1, 6, 6).astype(np.float64) if covariances.size else None,
        velocities=velocities if velocities.size else None,
    )
