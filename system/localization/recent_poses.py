"""An odometry's last poses, to be read at the moments at which another sensor measured."""

from bisect import bisect_left

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Stamps
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory

_MEMORY = to_stamp(5.0)
"""By which a measurement may be late."""
_BASELINE = to_stamp(0.04)
"""Over which the last velocity is measured."""
_FORESIGHT = to_stamp(1.0)
"""For which that velocity is taken to hold when the odometry falls silent."""
_FARTHEST = 1e8
"""m. A pose beyond it is broken, as one with NaN is."""


class RecentPoses:
    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._poses: list[Pose] = []

    @property
    def span(self) -> tuple[int, int] | None:
        return (self._stamps[0], self._stamps[-1]) if self._stamps else None

    def add(self, estimate: Estimate) -> None:
        pose = estimate.tracked_pose
        is_late = bool(self._stamps) and estimate.stamp <= self._stamps[-1]
        if pose is None or is_late or not (np.abs(pose.matrix()) < _FARTHEST).all():
            return
        forgotten = bisect_left(self._stamps, estimate.stamp - _MEMORY)
        del self._stamps[:forgotten], self._poses[:forgotten]
        self._stamps.append(estimate.stamp)
        self._poses.append(pose)

    def at(self, moments: Stamps) -> Trajectory:
        """It needs a `span`."""
        return self._spanning(int(moments[0]), int(moments[-1])).at(moments)

    def _spanning(self, start: int, end: int) -> Trajectory:
        first = max(bisect_left(self._stamps, start) - 1, 0)
        last = bisect_left(self._stamps, end) + 1
        stamps, poses = self._stamps[first:last], self._poses[first:last]
        # A measurement often arrives before the pose of its last moment does.
        if end > stamps[-1] and len(self._stamps) > 1:
            ahead = min(end - stamps[-1], _FORESIGHT)
            stamps, poses = [*stamps, stamps[-1] + ahead], [*poses, self._foreseen(ahead)]
        return Trajectory.from_poses(stamps, poses)

    def _foreseen(self, ahead: int) -> Pose:
        earlier = max(bisect_left(self._stamps, self._stamps[-1] - _BASELINE) - 1, 0)
        before, now = self._poses[earlier], self._poses[-1]
        share = ahead / (self._stamps[-1] - self._stamps[earlier])
        turn = Rotation.from_matrix(now.rotation @ before.rotation.T).as_rotvec()
        # The body rocks about once a second, so its roll and pitch do not go on for long.
        turn[:2] *= min(1.0, _BASELINE / ahead)
        return Pose(
            Rotation.from_rotvec(share * turn).as_matrix() @ now.rotation,
            now.translation + share * (now.translation - before.translation),
        )
