"""Whether a SLAM system's loop closures are true."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.metrics.alignment import has_truth
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory

_MAX_SHIFT = 1.0
"""m"""
_MAX_TURN = np.radians(5.0)


class Closure(NamedTuple):
    """The claim that the body was back near an earlier pose."""

    earlier: int | None
    """The stamp of that pose, or None if it is from another drive."""
    later: int
    earlier_from_later: Pose


def count_false(closures: Sequence[Closure], truth: Trajectory) -> int:
    """Those with another drive, or in a gap of the truth, cannot be judged."""

    def is_false(earlier: int, later: int, claim: Pose) -> bool:
        if not has_truth(truth, stamps := np.array([earlier, later])).all():
            return False
        true = truth.at(stamps)
        error = true.pose(1).inverse() @ true.pose(0) @ claim
        turn = Rotation.from_matrix(error.rotation).magnitude()
        return bool(np.linalg.norm(error.translation) > _MAX_SHIFT or turn > _MAX_TURN)

    return sum(is_false(a, b, claim) for a, b, claim in closures if a is not None)
