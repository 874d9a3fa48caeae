"""Another estimator's poses, as the motion from one frame to the next (section 3.4.3)."""

from collections import deque

import numpy as np

from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory

_KEPT = 100
"""Poses, among which a frame that arrives late finds its own."""
_STALE = to_stamp(0.06)


class Odometry:
    def __init__(self) -> None:
        self._recent: deque[tuple[int, Pose]] = deque(maxlen=_KEPT)
        self._earlier: Pose | None = None

    def add(self, said: Estimate) -> None:
        if (pose := said.tracked_pose) is None:
            # It may come back in another frame.
            self._recent.clear()
            self._earlier = None
        elif not self._recent or said.stamp > self._recent[-1][0]:
            self._recent.append((said.stamp, pose))

    def step(self, stamp: int) -> Pose | None:
        """The body as it was when this was last asked, from the body now. None if unknown."""
        earlier, self._earlier = self._earlier, self._at(stamp)
        return (
            None if earlier is None or self._earlier is None else earlier.inverse() @ self._earlier
        )

    def _at(self, stamp: int) -> Pose | None:
        if not self._recent or stamp - self._recent[-1][0] > _STALE:
            return None
        if stamp >= self._recent[-1][0]:
            return self._recent[-1][1]
        stamps, poses = zip(*self._recent, strict=True)
        return Trajectory.from_poses(stamps, poses).at(np.array([stamp])).pose(0)
