"""Trajectory accuracy: ATE, RPE and KITTI drift. Every mean is over time, not over poses."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints
from trailbed.core.lie import yaw_of
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.sampling import weighted_quantile, weighted_rms
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.trajectory import Trajectory

SEGMENT_LENGTHS = np.arange(100.0, 801.0, 100.0)  # m
SEGMENT_SPACING = 10  # Poses from one segment's start to the next
TOO_SHORT = "it needs an unbroken stretch of"


class AbsoluteError(NamedTuple):
    """Statistics of the absolute trajectory error (ATE), in metres."""

    rmse: float
    mean: float
    median: float
    max: float


class Drift(NamedTuple):
    """KITTI's odometry drift."""

    translation: float  # %
    rotation: float  # deg/100 m


def position_errors(pairs: Pairs) -> Floats:
    return np.linalg.norm(pairs.estimate.positions - pairs.truth.positions, axis=1)


def absolute_error(pairs: Pairs) -> AbsoluteError:
    errors, weights = position_errors(pairs), pairs.weights
    return AbsoluteError(
        weighted_rms(errors, weights),
        float(np.average(errors, weights=weights)),
        weighted_quantile(errors, weights, 0.5),
        float(errors.max()),
    )


def heading_rmse(pairs: Pairs) -> float:
    """Return the RMS yaw error, in degrees."""
    errors = np.degrees(yaw_of(pairs.estimate.rotations) - yaw_of(pairs.truth.rotations))
    return weighted_rms((errors + 180.0) % 360.0 - 180.0, pairs.weights)


def lateral_rmse(pairs: Pairs) -> float:
    """Return the horizontal RMS position error at right angles to the true heading."""
    east, north, _ = (pairs.estimate.positions - pairs.truth.positions).T
    yaws = yaw_of(pairs.truth.rotations)
    return weighted_rms(north * np.cos(yaws) - east * np.sin(yaws), pairs.weights)


def velocity_rmse(pairs: Pairs) -> float:
    """Return the RMS velocity error in the body frame, so that yaw drift does not count."""
    truth, estimate = pairs.truth, pairs.estimate
    if estimate.velocities is None:
        raise UndefinedError("not all of its poses have a velocity")
    if truth.velocities is None:
        raise UndefinedError("the truth has no velocity")
    errors = np.vecmat(estimate.velocities, estimate.rotations)
    errors -= np.vecmat(truth.velocities, truth.rotations)
    return weighted_rms(np.linalg.norm(errors, axis=1), pairs.weights)


def max_jump(pairs: Pairs) -> float:
    """Return the largest change of the position error between poses, also across an outage."""
    errors = pairs.estimate.positions - pairs.truth.positions
    steps = np.diff(errors, axis=0)[np.diff(pairs.legs) == 0]
    if not len(steps):
        raise UndefinedError(f"{TOO_SHORT} two poses")
    return float(np.linalg.norm(steps, axis=1).max())


def relative_pose_error(pairs: Pairs, distance: float) -> float:
    """Return the RPE: the RMS translation error of the motion over `distance` metres."""
    first, last, _ = _segments(pairs, np.arange(len(pairs)), np.array([distance]))
    return weighted_rms(_relative_errors(pairs, first, last)[1], pairs.weights[first])


def drift(pairs: Pairs) -> Drift:
    """Return KITTI's drift: the mean error at the end of 100 to 800 m segments, per metre."""
    starts = np.arange(0, len(pairs), SEGMENT_SPACING)
    first, last, lengths = _segments(pairs, starts, SEGMENT_LENGTHS)
    rotation_errors, offsets = _relative_errors(pairs, first, last)
    angles = np.degrees(Rotation.from_matrix(rotation_errors).magnitude())
    weights = np.add.reduceat(pairs.weights, starts)[first // SEGMENT_SPACING]
    per_metre = np.average(np.stack([offsets, angles]) / lengths, axis=1, weights=weights)
    return Drift(*(100.0 * per_metre).tolist())


def _segments(pairs: Pairs, starts: Ints, lengths: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the first pair, the last pair and the length of each segment within the drive."""
    distances, legs = pairs.truth.distances(), pairs.legs
    first, spans = np.repeat(starts, len(lengths)), np.tile(lengths, len(starts))
    last = np.searchsorted(distances, distances[first] + spans, side="right")
    # A kidnapping is not drift, and the length of a gap in the truth is unknown.
    usable = (last < len(pairs)) & (legs[np.minimum(last, len(pairs) - 1)] == legs[first])
    if not usable.any():
        raise UndefinedError(f"{TOO_SHORT} {lengths[0]:g} m")
    return first[usable], last[usable], spans[usable]


def _relative_errors(pairs: Pairs, first: Ints, last: Ints) -> tuple[Floats, Floats]:
    """Return each segment's rotation error, as a matrix, and its translation error in metres."""
    true_rotation, true_step = _relative_poses(pairs.truth, first, last)
    rotation, step = _relative_poses(pairs.estimate, first, last)
    return rotation.mT @ true_rotation, np.linalg.norm(true_step - step, axis=1)


def _relative_poses(trajectory: Trajectory, first: Ints, last: Ints) -> tuple[Floats, Floats]:
    first_from_frame = trajectory.rotations[first].mT
    step = trajectory.positions[last] - trajectory.positions[first]
    return first_from_frame @ trajectory.rotations[last], np.matvec(first_from_frame, step)
