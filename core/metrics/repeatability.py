"""How much a localizer's answers differ between runs, and between drives (Lyrio, 2014, 4.4.2)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.metrics.alignment import pair_interpolated
from trailbed.core.metrics.places import Places
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.trajectory import Trajectory

_SAME_PLACE = 5.0
"""m, beyond which two drives have not passed the same place."""


def localization_noise(runs: Sequence[Trajectory]) -> float:
    """SRPV in metres, of runs on one recording: the root of the mean variance of their distance.

    That is from each run to the next, at the stamps that both have.
    """
    if len(runs) < 2:
        raise UndefinedError("it takes two runs")
    return math.sqrt(np.mean([_distances(*pair).var() for pair in pairwise(runs)]))


def displacement(
    first: Trajectory, first_truth: Trajectory, second: Trajectory, second_truth: Trajectory
) -> float:
    """The mean distance in metres between the estimates of two drives, as they pass each place.

    The drives' own lines are in it: the truths in place of the estimates give that part.
    """
    one, other = pair_interpolated(first_truth, first), pair_interpolated(second_truth, second)
    if not len(one.truth) or not len(other.truth):
        raise UndefinedError("a drive has no estimate")
    nearest = Places(one.truth, np.empty((0, 2), np.int64)).nearest(other.truth)
    gaps = other.truth.positions - one.truth.positions[nearest]
    is_shared = np.linalg.norm(gaps, axis=1) <= _SAME_PLACE
    if not is_shared.any():
        raise UndefinedError("the drives have no place in common")
    # The first is moved on to abreast of the second, so that its rate does not count.
    ahead = one.truth.rotations[nearest, :, 0]
    abreast = one.estimate.positions[nearest] + ahead * np.vecdot(gaps, ahead)[:, None]
    return float(np.linalg.norm(other.estimate.positions - abreast, axis=1)[is_shared].mean())


def _distances(one: Trajectory, other: Trajectory) -> Floats:
    _, in_one, in_other = np.intersect1d(one.stamps, other.stamps, return_indices=True)
    if not len(in_one):
        raise UndefinedError("two runs have no stamp in common")
    return np.linalg.norm(one.positions[in_one] - other.positions[in_other], axis=1)
