"""Finding the pose at which each frame was taken, from a source that runs on its own schedule."""

import bisect
import math
from collections import deque
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Generic, TypeVar

import numpy as np
from pydantic import Field

from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory

Scan = TypeVar("Scan", bound=Measurement)

MOST_FRAMES_HELD = 16
"""Half a second at 30 Hz."""
_MOST_POSES_KEPT = 1024
"""Five seconds at 200 Hz, for frames that arrive late."""
_SAME_INSTANT = NANOSECONDS // 100

_stamp = attrgetter("stamp")


class InterpolationSettings(Settings):
    """When two poses are too far apart to trust the path between them. The defaults are chosen."""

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


def separation(first: Pose, second: Pose) -> tuple[float, float]:
    """The distance in metres and the angle in degrees from one pose to another."""
    cosine = (float(np.vdot(first.rotation, second.rotation)) - 1.0) / 2.0
    angle = math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
    return math.dist(first.translation, second.translation), angle


def pose_on(trajectory: Trajectory, stamp: int, settings: InterpolationSettings) -> Pose | None:
    """None in a gap, across a jump, or more than 10 ms past an end."""
    index = int(np.searchsorted(trajectory.stamps, stamp, side="right"))
    around = range(max(index - 1, 0), min(index + 1, len(trajectory)))
    estimates = [Estimate(int(trajectory.stamps[i]), trajectory.pose(i)) for i in around]
    return _pose_among(estimates, stamp, settings)


class PosedFrames(Generic[Scan]):
    """Holds each frame until the source has spoken for its instant, then gives it out with a pose.

    A frame whose pose cannot be trusted is dropped. One that takes time, as a lidar's sweep does,
    is held until the source is `overhang` nanoseconds past its stamp.
    """

    def __init__(self, settings: InterpolationSettings, overhang: int = 0) -> None:
        self._settings, self._overhang = settings, overhang
        self._waiting: deque[Scan] = deque(maxlen=MOST_FRAMES_HELD)
        self._estimates: list[Estimate] = []

    def add_frame(self, frame: Scan) -> list[tuple[Scan, Pose]]:
        self._waiting.append(frame)
        return self._release()

    def add_estimate(self, estimate: Estimate) -> list[tuple[Scan, Pose]]:
        bisect.insort(self._estimates, estimate, key=_stamp)
        del self._estimates[:-_MOST_POSES_KEPT]
        return self._release()

    def flush(self) -> list[tuple[Scan, Pose]]:
        """When no more poses will come: the last one serves for a frame within 10 ms of it."""
        return self._release(is_over=True)

    def pose_at(self, stamp: int) -> Pose | None:
        return _pose_among(self._estimates, stamp, self._settings)

    def _release(self, is_over: bool = False) -> list[tuple[Scan, Pose]]:
        posed = []
        while self._waiting and self._estimates:
            if not is_over and self._waiting[0].stamp + self._overhang > self._estimates[-1].stamp:
                break
            frame = self._waiting.popleft()
            if (pose := self.pose_at(frame.stamp)) is not None:
                posed.append((frame, pose))
        return posed


def _pose_among(
    estimates: Sequence[Estimate], stamp: int, settings: InterpolationSettings
) -> Pose | None:
    index = bisect.bisect_right(estimates, stamp, key=_stamp)
    if index == 0:
        return None
    before = estimates[index - 1]
    if before.stamp == stamp or index == len(estimates):
        return _usable_pose(before) if stamp <= before.stamp + _SAME_INSTANT else None
    after = estimates[index]
    first, second = _usable_pose(before), _usable_pose(after)
    if first is None or second is None:
        return None
    if not _is_continuous(first, second, (after.stamp - before.stamp) / NANOSECONDS, settings):
        return None
    neighbours = Trajectory.from_poses([before.stamp, after.stamp], [first, second])
    return neighbours.at(np.array([stamp])).pose(0)


def _is_continuous(
    first: Pose, second: Pose, seconds: float, settings: InterpolationSettings
) -> bool:
    distance, angle = separation(first, second)
    # Without a floor, the noise of two poses a moment apart would count as speed.
    allowance = max(seconds, _SAME_INSTANT / NANOSECONDS)
    return (
        seconds <= settings.max_gap
        and distance <= settings.max_speed * allowance
        and angle <= settings.max_turn_rate * allowance
    )


def _usable_pose(estimate: Estimate) -> Pose | None:
    pose = estimate.tracked_pose
    return pose if pose is not None and np.isfinite(pose.matrix()).all() else None
