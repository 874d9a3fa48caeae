"""Pose pairs at a few instants that all estimators of a drive share.

It is small enough to keep for every run of a comparison, which can then score two estimators over
the time that both covered.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.availability import Intervals, Span
from trailbed.core.metrics.sampling import gaps_after, is_covered
from trailbed.core.trajectory import Trajectory

INSTANTS = 128


class Subsample(NamedTuple):
    outages: Intervals
    stamps: Stamps
    legs: Ints
    truth: Floats
    """A row for each stamp: position, rotation vector, and the velocity if there is one."""
    estimate: Floats
    covariances: Floats
    """(N, 36) or (N, 0)"""

    @classmethod
    def of(cls, pairs: Pairs, outages: Intervals, span: Span) -> Self:
        start, end = span
        instants = np.unique(start + (end - start) // INSTANTS * np.arange(1, INSTANTS))
        own, unscored = pairs.estimate.stamps, () if pairs.unscored is None else pairs.unscored
        breaks = gaps_after(own) | (np.diff(pairs.legs + np.searchsorted(unscored, own)) > 0)
        stamps = instants[is_covered(instants, own, breaks)]
        truth, estimate = pairs.truth.at(stamps), pairs.estimate.at(stamps)
        covariances: Floats = np.empty((len(stamps), 0))
        if estimate.covariances is not None:
            covariances = estimate.covariances.reshape(-1, 36)
        legs = pairs.legs[np.minimum(np.searchsorted(own, stamps), len(own) - 1)]
        # From the nearest kilometre, since float32 resolves only 0.5 m of a UTM coordinate.
        origin = pairs.truth.positions[0].round(-3)
        rows = _rows(truth, origin), _rows(estimate, origin), covariances.astype(np.float32)
        return cls(outages, stamps, legs, *rows)

    def shared_with(self, other: "Subsample") -> Pairs:
        """Its pairs at the instants that `other` has too."""
        which = np.isin(self.stamps, other.stamps)
        stamps, covariances = self.stamps[which], self.covariances[which]
        truth = _trajectory(stamps, self.truth[which], covariances[:, :0])
        estimate = _trajectory(stamps, self.estimate[which], covariances)
        is_new_leg = np.diff(self.legs[which]) > 0
        return Pairs(truth, estimate, truth_gaps=stamps[1:][is_new_leg], is_even=True)


def _rows(poses: Trajectory, origin: Floats) -> Floats:
    turns = Rotation.from_matrix(poses.rotations).as_rotvec()
    velocities = [] if poses.velocities is None else [poses.velocities]
    return np.hstack([poses.positions - origin, turns, *velocities], dtype=np.float32)


def _trajectory(stamps: Stamps, rows: Floats, covariances: Floats) -> Trajectory:
    positions, turns, velocities = np.hsplit(rows.astype(np.float64), [3, 6])
    return Trajectory(
        stamps,
        positions,
        Rotation.from_rotvec(turns).as_matrix(),
        covariances.reshape(-1, 6, 6).astype(np.float64) if covariances.size else None,
        velocities=velocities if velocities.size else None,
    )
