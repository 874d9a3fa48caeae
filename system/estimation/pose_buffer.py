"""Buffers an estimator's recent poses, and interpolates them at another sensor's stamps."""

import bisect
import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Stamps
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory

_CAPACITY = 1024  # poses: five seconds at 200 Hz, for measurements that arrive late
_MAX_ODOMETRY_AGE = to_stamp(5.0)  # by which a measurement may be late
_STAMP_TOLERANCE = to_stamp(0.01)  # within which two stamps count as simultaneous
_VELOCITY_BASELINE = to_stamp(0.04)  # over which the velocity for extrapolation is measured
_MAX_EXTRAPOLATION = to_stamp(1.0)  # after which the extrapolated pose is held
_MAX_COORDINATE = 1e8  # m; a pose beyond it is as invalid as one with NaN

_stamp = attrgetter("stamp")


class InterpolationSettings(Settings):
    """Limits on the step between two poses that is interpolated. The defaults are chosen."""

    max_gap: Annotated[float, Unit("s")] = Field(
        0.25, gt=0.0, le=10.0, description="Longest gap between two poses that is interpolated."
    )
    max_speed: Annotated[float, Unit("m/s")] = Field(
        40.0, gt=0.0, le=1000.0, description="Highest speed between two poses that is interpolated."
    )
    max_turn_rate: Annotated[float, Unit("deg/s")] = Field(
        360.0,
        gt=0.0,
        le=36000.0,
        description="Highest turn rate between two poses that is interpolated.",
    )


class PoseBuffer:
    """The latest estimates of one source, sorted by stamp. Those without a pose mark gaps."""

    def __init__(self) -> None:
        self._estimates: list[Estimate] = []

    @property
    def span(self) -> tuple[int, int] | None:
        """The first and the last stamp, or None while the buffer is empty."""
        return (self._estimates[0].stamp, self._estimates[-1].stamp) if self._estimates else None

    def add(self, estimate: Estimate) -> None:
        """Insert an estimate, which may be out of order."""
        bisect.insort(self._estimates, estimate, key=_stamp)
        del self._estimates[:-_CAPACITY]

    def pose_at(self, stamp: int, limits: InterpolationSettings) -> Pose | None:
        """Interpolate one pose. Return None in a gap, across a jump, or 10 ms past the end."""
        return _interpolate(self._estimates, stamp, limits)


class OdometryBuffer(PoseBuffer):
    """A pose buffer for a motion model, which needs a pose even where the odometry has none."""

    def add(self, estimate: Estimate) -> None:
        """Append an estimate, unless it is out of order or has no valid pose."""
        is_late = bool(self._estimates) and estimate.stamp <= self._estimates[-1].stamp
        if not is_late and _valid_pose(estimate) is not None:
            del self._estimates[: self._index(estimate.stamp - _MAX_ODOMETRY_AGE)]
            self._estimates.append(estimate)

    def at(self, stamps: Stamps) -> Trajectory:
        """Interpolate across gaps and extrapolate past the end. The buffer must not be empty."""
        start, end = int(stamps[0]), int(stamps[-1])
        around = self._estimates[max(self._index(start) - 1, 0) : self._index(end) + 1]
        # A measurement often arrives before the pose at its stamp does.
        if end > around[-1].stamp and len(self._estimates) > 1:
            around.append(self._extrapolate(min(end - around[-1].stamp, _MAX_EXTRAPOLATION)))
        return Trajectory.from_poses(list(map(_stamp, around)), _poses(around)).at(stamps)

    def _index(self, stamp: int) -> int:
        return bisect.bisect_left(self._estimates, stamp, key=_stamp)

    def _extrapolate(self, horizon: int) -> Estimate:
        """Predict the pose `horizon` nanoseconds after the last one, at constant velocity."""
        last = self._estimates[-1]
        earlier = self._estimates[max(self._index(last.stamp - _VELOCITY_BASELINE) - 1, 0)]
        before, now = _poses([earlier, last])
        share = horizon / (last.stamp - earlier.stamp)
        turn = Rotation.from_matrix(now.rotation @ before.rotation.T).as_rotvec()
        # The body rocks about once a second, so its roll and pitch rates do not persist.
        turn[:2] *= min(1.0, _VELOCITY_BASELINE / horizon)
        rotation = Rotation.from_rotvec(share * turn).as_matrix() @ now.rotation
        position = now.translation + share * (now.translation - before.translation)
        return Estimate(last.stamp + horizon, Pose(rotation, position))


def pose_on(trajectory: Trajectory, stamp: int, limits: InterpolationSettings) -> Pose | None:
    """Interpolate one pose of a finished trajectory, by the rules of `PoseBuffer.pose_at`."""
    index = int(np.searchsorted(trajectory.stamps, stamp, side="right"))
    around = range(max(index - 1, 0), min(index + 1, len(trajectory)))
    estimates = [Estimate(int(trajectory.stamps[i]), trajectory.pose(i)) for i in around]
    return _interpolate(estimates, stamp, limits)


def separation(first: Pose, second: Pose) -> tuple[float, float]:
    """Return the distance in metres and the angle in degrees between two poses."""
    cosine = (float(np.vdot(first.rotation, second.rotation)) - 1.0) / 2.0
    angle = math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
    return math.dist(first.translation, second.translation), angle


def _interpolate(
    estimates: Sequence[Estimate], stamp: int, limits: InterpolationSettings
) -> Pose | None:
    index = bisect.bisect_right(estimates, stamp, key=_stamp)
    if index == 0:
        return None
    before = estimates[index - 1]
    if before.stamp == stamp or index == len(estimates):
        return _valid_pose(before) if stamp <= before.stamp + _STAMP_TOLERANCE else None
    after = estimates[index]
    first, second = _valid_pose(before), _valid_pose(after)
    if first is None or second is None:
        return None
    distance, angle = separation(first, second)
    gap = (after.stamp - before.stamp) / NANOSECONDS
    # Without a floor, the noise of two nearly simultaneous poses would count as speed.
    seconds = max(gap, _STAMP_TOLERANCE / NANOSECONDS)
    is_jump = distance > limits.max_speed * seconds or angle > limits.max_turn_rate * seconds
    if is_jump or gap > limits.max_gap:
        return None
    neighbours = Trajectory.from_poses([before.stamp, after.stamp], [first, second])
    return neighbours.at(np.array([stamp])).pose(0)


def _valid_pose(estimate: Estimate) -> Pose | None:
    pose = estimate.tracked_pose
    return pose if pose is not None and (np.abs(pose.matrix()) < _MAX_COORDINATE).all() else None


def _poses(estimates: Sequence[Estimate]) -> list[Pose]:
    return [estimate.pose for estimate in estimates if estimate.pose is not None]
