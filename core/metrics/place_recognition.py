"""Place recognition metrics: accuracy along a taught route (Lyrio, 2014), and loop closures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Points, Stamps
from trailbed.core.metrics.alignment import Pairs, truth_gaps
from trailbed.core.metrics.sampling import is_covered
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory, step_lengths

HEADING_WEIGHT = 2.0  # m of distance to a place per radian of heading difference
_MAX_CLOSURE_TRANSLATION = 1.0  # m of error in a true loop closure
_MAX_CLOSURE_ROTATION = np.radians(5.0)


class Places(NamedTuple):
    """The places of a topological map, in the order in which they were taught."""

    poses: Trajectory  # The world from the body, at the teach drive's stamps
    links: Ints  # (L, 2): from each place to its successors

    @property
    def stations(self) -> Floats:
        """Each place's metres along the route. A branch counts on from the one taught before."""
        steps = step_lengths(self.poses.positions)
        is_linked = np.isin(np.arange(len(steps)), self.links[np.diff(self.links)[:, 0] == 1, 0])
        return np.append(0.0, np.cumsum(steps * is_linked))

    @property
    def neighbours(self) -> csr_array:
        """The symmetric (N, N) adjacency matrix."""
        count = len(self.poses)
        links = coo_array((np.ones(len(self.links)), self.links.T), (count, count))
        return csr_array(links + links.T)

    def nearest(self, poses: Trajectory) -> Ints:
        """Return each pose's nearest place. At a crossing, the heading tells the passes apart."""
        return KDTree(_with_heading(self.poses)).query(_with_heading(poses))[1]


class Closure(NamedTuple):
    """A loop closure: a relative pose between two stamps."""

    earlier: int | None  # None if that pose is from another drive
    later: int
    earlier_from_later: Pose


def place_accuracies(
    places: Places, pairs: Pairs, queries: Stamps, tolerances: Sequence[int]
) -> list[float]:
    """Return for each tolerance the fraction of `queries` within that many links of the truth."""
    if not len(queries):
        raise UndefinedError("it returned no estimate")
    has_pose = np.isin(pairs.estimate.stamps, queries)
    if not has_pose.any():
        return [0.0] * len(tolerances)
    true, found = (places.nearest(each.select(has_pose)) for each in (pairs.truth, pairs.estimate))
    reachable = eye_array(len(places.poses), format="csr")
    step, accuracies = places.neighbours + reachable, {}
    for links in range(1, max(tolerances) + 1):
        reachable = reachable @ step
        accuracies[links] = np.count_nonzero(reachable[true, found]) / len(queries)
    return [accuracies[tolerance] for tolerance in tolerances]


def count_false_closures(closures: Sequence[Closure], truth: Trajectory) -> int:
    """Count the false closures. Those to another drive, or in a gap of the truth, are skipped."""
    gaps, count = truth_gaps(truth), 0
    for earlier, later, earlier_from_later in closures:
        stamps = np.array([earlier, later])
        if earlier is not None and is_covered(stamps, truth.stamps, gaps).all():
            true = truth.at(stamps)
            error = true.pose(1).inverse() @ true.pose(0) @ earlier_from_later
            offset = np.linalg.norm(error.translation)
            angle = Rotation.from_matrix(error.rotation).magnitude()
            count += bool(offset > _MAX_CLOSURE_TRANSLATION or angle > _MAX_CLOSURE_ROTATION)
    return count


def _with_heading(poses: Trajectory) -> Points:
    return np.hstack([poses.positions, HEADING_WEIGHT * poses.rotations[:, :, 0]])
