"""Time association of an estimate with the ground truth, and trajectory alignment."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points, Stamps
from trailbed.core.metrics.sampling import gaps_after, is_covered, is_evenly_spaced, time_weights
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory

PAIRING_TOLERANCE = to_stamp(0.01)
_SHORTEST_TRUTH_GAP = to_stamp(0.25)  # Its chord cuts a bend of 4 m radius by 3 cm at 4 m/s.


class Alignment(StrEnum):
    """The transforms that may be fitted between an estimate and the truth."""

    NONE = "none"
    ORIGIN = "origin"
    POSYAW = "posyaw"
    SE3 = "se3"
    SIM3 = "sim3"


@dataclass(frozen=True, eq=False)
class Pairs:
    """Two trajectories whose poses correspond one to one."""

    truth: Trajectory
    estimate: Trajectory
    unscored: Stamps | None = None  # Stamps of lost or excluded poses, whose time no pair gets
    truth_gaps: Stamps | None = None  # Stamps at which the truth resumes after a gap
    is_even: bool = False  # If set, all pairs weigh the same, whatever the jitter of their stamps

    def __len__(self) -> int:
        return len(self.estimate)

    @cached_property
    def weights(self) -> Floats:
        """The time weight of each pair, in seconds."""
        stamps = self.estimate.stamps
        every = np.union1d(stamps, _or_empty(self.unscored))
        weights = time_weights(every)[np.searchsorted(every, stamps)]
        return np.full_like(weights, weights.mean()) if self.is_even else weights

    @cached_property
    def legs(self) -> Ints:
        """The number of kidnappings and gaps in the truth up to each pair."""
        gaps = np.searchsorted(_or_empty(self.truth_gaps), self.truth.stamps, side="right")
        return self.truth.legs() + gaps

    def select(self, which: Mask) -> "Pairs":
        return replace(
            self,
            truth=self.truth.select(which),
            estimate=self.estimate.select(which),
            unscored=np.union1d(_or_empty(self.unscored), self.estimate.stamps[~which]),
        )


def truth_gaps(truth: Trajectory) -> Mask:
    """Flag each true pose, but the last, after which the truth has a gap."""
    return gaps_after(truth.stamps, shortest_gap=_SHORTEST_TRUTH_GAP)


def pair_interpolated(truth: Trajectory, estimate: Trajectory, lost: Stamps | None = None) -> Pairs:
    """Pair each estimated pose with the interpolated truth, which never spans a gap.

    A true pose with a gap on both sides is paired with the interpolated estimate instead.
    `lost` are the stamps at which the estimator reported that it had no pose.
    """
    gaps = truth_gaps(truth)
    is_paired = is_covered(estimate.stamps, truth.stamps, gaps)
    isolated = truth.stamps[np.append(True, gaps) & np.append(gaps, True)]
    isolated = isolated[is_covered(isolated, estimate.stamps, gaps_after(estimate.stamps))]
    if len(isolated):
        estimate = estimate.at(np.union1d(estimate.stamps[is_paired], isolated))
    else:
        estimate = estimate.select(is_paired)
    if lost is not None:
        lost = lost[is_covered(lost, truth.stamps, gaps)]
    return Pairs(truth.at(estimate.stamps), estimate, lost, _gap_ends(truth))


def pair_nearest(truth: Trajectory, estimate: Trajectory) -> Pairs:
    """Pair each pose of the sparser trajectory with the other's nearest, as evo does."""
    if len(estimate) <= len(truth):
        in_estimate, in_truth = _nearest(estimate.stamps, truth.stamps)
    else:
        in_truth, in_estimate = _nearest(truth.stamps, estimate.stamps)
    paired = estimate.select(in_estimate)
    is_even = is_evenly_spaced(paired.stamps)
    return Pairs(truth.select(in_truth), paired, truth_gaps=_gap_ends(truth), is_even=is_even)


def _gap_ends(truth: Trajectory) -> Stamps:
    """Return the stamps that end the gaps. The regular steps of a sparse truth are not gaps."""
    whole = int(truth.stamps[-1] - truth.stamps[0])
    return truth.stamps[1:][gaps_after(truth.stamps, whole, _SHORTEST_TRUTH_GAP)]


def _nearest(sparse: Stamps, dense: Stamps) -> tuple[Ints, Ints]:
    after = np.minimum(np.searchsorted(dense, sparse), len(dense) - 1)
    before = np.maximum(after - 1, 0)
    is_before = np.abs(dense[before] - sparse) <= np.abs(dense[after] - sparse)
    nearest = np.where(is_before, before, after)
    close = np.flatnonzero(np.abs(dense[nearest] - sparse) <= PAIRING_TOLERANCE)
    partners, first = np.unique(nearest[close], return_index=True)
    return close[first], partners


def _or_empty(stamps: Stamps | None) -> Stamps:
    return np.empty(0, np.int64) if stamps is None else stamps


def aligned(pairs: Pairs, alignment: Alignment) -> Pairs:
    """Transform the estimate, and for sim3 scale it, into the truth's frame."""
    truth, estimate = pairs.truth, pairs.estimate
    if not len(pairs):
        raise UndefinedError("no estimated pose falls at the time of a true one")
    match alignment:
        case Alignment.NONE:
            return pairs
        case Alignment.ORIGIN:
            pose = truth_from_first_pose(pairs)
        case Alignment.POSYAW:
            pose = fit_yaw(truth.positions, estimate.positions, pairs.weights)
        case _:
            with_scale = alignment == Alignment.SIM3
            pose, scale = fit_points(truth.positions, estimate.positions, with_scale, pairs.weights)
            estimate = replace(estimate, positions=scale * estimate.positions)
    return replace(pairs, estimate=estimate.moved(pose))


def truth_from_first_pose(pairs: Pairs) -> Pose:
    """Return the transform that takes the first estimated pose to the first true one."""
    return pairs.truth.pose(0) @ pairs.estimate.pose(0).inverse()


def fit_yaw(target: Points, source: Points, weights: Floats) -> Pose:
    """Fit the translation and yaw (4 DoF) that minimize the weighted |target - pose(source)|^2."""
    target_mean, source_mean = (np.average(each, 0, weights) for each in (target, source))
    to_complex = np.array([1.0, 1.0j, 0.0])
    yaw = np.angle(np.vdot((source - source_mean) @ to_complex, weights * (target @ to_complex)))
    yawed = Pose.from_rpy(np.zeros(3), (0.0, 0.0, float(yaw)))
    return Pose(yawed.rotation, target_mean - yawed.apply(source_mean))


def fit_points(
    target: Points, source: Points, with_scale: bool = False, weights: Floats | None = None
) -> tuple[Pose, float]:
    """Fit the pose and scale that minimize |target - pose(scale * source)| (Umeyama, 1991).

    For collinear points the roll about their line is arbitrary, but the residual is not.
    """
    target_mean, source_mean = (np.average(each, 0, weights) for each in (target, source))
    source_offsets = source - source_mean
    weighted = source_offsets if weights is None else source_offsets * weights[:, None]
    left, singular_values, right = np.linalg.svd((target - target_mean).T @ weighted)
    signs = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
    rotation = (left * signs) @ right
    scale = 1.0
    if with_scale:
        variance = float(np.sum(source_offsets * weighted))
        if variance < 1e-18:
            raise UndefinedError("the estimate does not move, so it has no scale")
        scale = float(singular_values @ signs) / variance
    return Pose(rotation, target_mean - scale * rotation @ source_mean), scale
