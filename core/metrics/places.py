"""The places of a taught route, and how often an estimate names the right one (Lyrio, 2014)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints, Points, Stamps
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.polyline import step_lengths
from trailbed.core.trajectory import Trajectory

FACING = 2.0
"""m that a place counts as further away for each radian by which it faces another way."""


class Places(NamedTuple):
    """In the order in which they were taught."""

    poses: Trajectory
    """The world from the body, at the teach drive's stamps."""
    links: Ints
    """(L, 2): from each place to those that can come next."""

    @property
    def stations(self) -> Floats:
        """m along the route. A branch counts on from the end of what was taught before it."""
        steps = step_lengths(self.poses.positions)
        is_linked = np.isin(np.arange(len(steps)), self.links[np.diff(self.links)[:, 0] == 1, 0])
        return np.append(0.0, np.cumsum(steps * is_linked))

    @property
    def neighbours(self) -> csr_array:
        """(N, N): not zero where a link joins two places, either way."""
        count = len(self.poses)
        links = coo_array((np.ones(len(self.links)), self.links.T), (count, count))
        return csr_array(links + links.T)

    def nearest(self, poses: Trajectory) -> Ints:
        """Where a route crosses itself, the heading tells the two passes apart."""
        return KDTree(_with_heading(self.poses)).query(_with_heading(poses))[1]


def shares_within(
    places: Places, pairs: Pairs, asked: Stamps, tolerances: Sequence[int]
) -> list[float]:
    """Of the stamps `asked`, the share with a pose so few places along the route from the truth."""
    if not len(asked):
        raise UndefinedError("it never answered")
    answered = np.isin(pairs.estimate.stamps, asked)
    if not answered.any():
        return [0.0] * len(tolerances)
    true, found = (places.nearest(each.select(answered)) for each in (pairs.truth, pairs.estimate))
    count = len(places.poses)
    step = places.neighbours + eye_array(count, format="csr")
    near, shares = eye_array(count, format="csr"), {}
    for steps in range(1, max(tolerances) + 1):
        near = near @ step
        shares[steps] = np.count_nonzero(near[true, found]) / len(asked)
    return [shares[tolerance] for tolerance in tolerances]


def _with_heading(poses: Trajectory) -> Points:
    return np.hstack([poses.positions, FACING * poses.rotations[:, :, 0]])
