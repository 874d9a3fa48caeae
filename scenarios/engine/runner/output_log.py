"""Logs an estimator's outputs, and sorts them into online, late and superseded poses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Stamps
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory

_NO_COVARIANCE = np.zeros((6, 6))


@dataclass(frozen=True, eq=False)
class Outputs:
    """An estimator's outputs, sorted by when they were handed over."""

    online: Trajectory
    """The poses that came in time, and were its newest when they came."""
    padded: Trajectory
    """The same, with a covariance of zero for those that lack one while others have one."""
    lost: Stamps
    """The stamps for which its last online output had no pose."""
    delivered: Trajectory
    """A pose for every stamp that got one: the online pose, or else the first."""
    handovers: Stamps
    """The drive's clock at which each of those was handed over."""
    latest: Trajectory
    """Its last pose for each stamp. It is `online` itself if no pose was late or superseded."""
    max_latency: float
    late: int
    """How many poses came more than `max_latency` seconds after their stamps."""
    superseded: int
    """How many others came after an output with a later stamp."""
    count: int
    """How many poses it gave."""

    @property
    def lateness(self) -> str:
        return f"{self.late:,} of its {self.count:,} poses came over {self.max_latency:g} s late"

    def warnings(self) -> Iterator[str]:
        if self.late:
            yield f"{self.lateness}, so they are no online poses. See scoring.max_latency."
        if self.superseded:
            share = f"{self.superseded:,} of its {self.count:,} poses"
            yield f"{share} came after a later one, so they are no online poses."


class OutputLog:
    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._handovers: list[int] = []
        self._states: list[tuple[Pose, Floats | None, Floats | None] | None] = []

    def append(self, handover: int, estimate: Estimate) -> None:
        self._stamps.append(estimate.stamp)
        self._handovers.append(handover)
        pose = estimate.pose
        self._states.append(
            None if pose is None else (pose, estimate.covariance, estimate.velocity)
        )

    @property
    def stamps(self) -> Stamps:
        return np.array(self._stamps, np.int64)

    def sorted(self, max_latency: float) -> Outputs:
        stamps, handovers = self.stamps, np.array(self._handovers, np.int64)
        has_pose = np.array([state is not None for state in self._states], bool)
        is_late = (handovers - stamps) / NANOSECONDS > max_latency
        is_superseded = ~is_late & (stamps < np.maximum.accumulate(stamps))
        is_online = ~is_late & ~is_superseded
        sequence = np.arange(1, len(stamps) + 1)

        def one_per_stamp(among: Mask, preference: Ints) -> Ints:
            order = np.flatnonzero(among)
            order = order[np.lexsort((preference[order], stamps[order]))]
            return order[np.diff(stamps[order], append=np.iinfo(np.int64).min) != 0]

        rows = one_per_stamp(has_pose & is_online, sequence)
        padded = online = self._poses(rows)
        if online.covariances is not None and not online.covariances.any(axis=(1, 2)).all():
            online = replace(online, covariances=None)
        delivered = latest = online
        if (has_pose & ~is_online).any():
            latest = self._poses(one_per_stamp(has_pose, sequence))
            rows = one_per_stamp(has_pose, np.where(is_online, sequence, -sequence))
            delivered = self._poses(rows)
        last_outputs = one_per_stamp(is_online, sequence)
        lost = stamps[last_outputs[~has_pose[last_outputs]]]
        counts = (int(np.sum(has_pose & which)) for which in (is_late, is_superseded, has_pose))
        return Outputs(
            online, padded, lost, delivered, handovers[rows], latest, max_latency, *counts
        )

    def _poses(self, rows: Ints) -> Trajectory:
        states = list(filter(None, (self._states[row] for row in rows.tolist())))
        poses = Trajectory.from_poses(self.stamps[rows], [pose for pose, _, _ in states])
        if any(covariance is not None for _, covariance, _ in states):
            covariances = [_NO_COVARIANCE if each is None else each for _, each, _ in states]
            poses = replace(poses, covariances=np.array(covariances))
        if states and all(velocity is not None for _, _, velocity in states):
            poses = replace(poses, velocities=np.array([velocity for _, _, velocity in states]))
        return poses
