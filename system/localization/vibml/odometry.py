"""Another estimator's poses, as the motion from one frame to the next (section 3.4.3)."""

import numpy as np

from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.localization.recent_poses import RecentPoses

_STALE = to_stamp(0.6)


class Odometry:
    def __init__(self) -> None:
        self._recent = RecentPoses()
        self._earlier: Pose | None = None
        self.has_stepped = False

    def add(self, said: Estimate) -> None:
        if said.tracked_pose is None:
            # It may come back in another frame.
            self._recent, self._earlier = RecentPoses(), None
        self._recent.add(said)

    def step(self, stamp: int) -> Pose | None:
        """The body as it was when this was last asked, from the body now. None if unknown."""
        earlier, self._earlier, span = self._earlier, None, self._recent.span
        if span is None or not span[0] <= stamp <= span[1] + _STALE:
            return None
        self._earlier = now = self._recent.at(np.array([stamp])).pose(0)
        self.has_stepped |= earlier is not None
        return None if earlier is None else earlier.inverse() @ now
