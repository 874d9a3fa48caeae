"""A localizer's repeatability between runs and between drives (Lyrio, 2014, section 4.4.2)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.metrics.alignment import pair_interpolated
from trailbed.core.metrics.place_recognition import Places
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.trajectory import Trajectory

_SAME_PLACE = 5.0  # m, within which two drives count as passing the same place


def localization_noise(runs: Sequence[Trajectory]) -> float:
    """Return the SRPV of runs on one recording: the root of the mean variance of their distance.

    The distance, in metres, is from each run to the next, at the stamps that both have.
    """
    if len(runs) < 2:
        raise UndefinedError("it takes two runs")
    return math.sqrt(np.mean([_distances(*pair).var() for pair in pairwise(runs)]))


def displacement(
    first: Trajectory, first_truth: Trajectory, second: Trajectory, second_truth: Trajectory
) -> float:
    """Return the mean distance in metres between two drives' estimates as they pass each place.

    It includes the offset between the true paths. Pass the truths as estimates to get that part.
    """
    one, other = pair_interpolated(first_truth, first), pair_interpolated(second_truth, second)
    if not len(one.truth) or not len(other.truth):
        raise UndefinedError("a drive has no estimate")
    nearest = Places(one.truth, np.empty((0, 2), np.int64)).nearest(other.truth)
    offsets = other.truth.positions - one.truth.positions[nearest]
    is_shared = np.linalg.norm(offsets, axis=1) <= _SAME_PLACE
    if not is_shared.any():
        raise UndefinedError("the drives have no place in common")
    # Remove the along-track offset, so that the first drive's pose rate does not count.
    ahead = one.truth.rotations[nearest, :, 0]
    abreast = one.estimate.positions[nearest] + ahead * np.vecdot(offsets, ahead)[:, None]
    return float(np.linalg.norm(other.estimate.positions - abreast, axis=1)[is_shared].mean())


def _distances(one: Trajectory, other: Trajectory) -> Floats:
    _, in_one, in_other = np.intersect1d(one.stamps, other.stamps, return_indices=True)
    if not len(in_one):
        raise UndefinedError("two runs have no stamp in common")
    return np.linalg.norm(one.positions[in_one] - other.positions[in_other], axis=1)
