"""The motion from one sweep to the next, and during each."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.rotations import rotation_from_rpy, yaw_of
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.mcl.returns import MIDDLE
from trailbed.system.localization.recent_poses import RecentPoses


class Motion(NamedTuple):
    step: Floats
    """Forward, to the left and round, since the last sweep."""
    seconds: float
    sweep: Trajectory
    """The body at the sweep's moments, in a level frame with its position and yaw at mid-sweep."""


class Odometry:
    def __init__(self) -> None:
        self._recent = RecentPoses()
        self._last: tuple[int, Pose] | None = None

    def add(self, estimate: Estimate) -> None:
        self._recent.add(estimate)

    def advance(self, moments: Stamps) -> Motion | None:
        """To a sweep that is later than the last. None if there is no pose from before its end."""
        if (span := self._recent.span) is None or moments[-1] < span[0]:
            return None
        sweep, stamp = self._recent.at(moments), moments[MIDDLE]
        level = levelled(sweep.pose(MIDDLE))
        (then, before), self._last = self._last or (stamp, level), (int(stamp), level)
        change = before.inverse() @ level
        step = np.array([*change.translation[:2], yaw_of(change.rotation)])
        return Motion(step, (stamp - then) / NANOSECONDS, sweep.moved(level.inverse()))


def levelled(pose: Pose) -> Pose:
    """Without its roll and pitch."""
    return Pose(rotation_from_rpy(0.0, 0.0, float(yaw_of(pose.rotation))), pose.translation)
