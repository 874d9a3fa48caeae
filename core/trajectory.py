"""Trajectories, their interpolation and differentiation, and arc lengths along polylines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Mask, Points, Stamps
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS


@dataclass(frozen=True, eq=False)
class Trajectory:
    """N poses of one body in one frame, at strictly increasing stamps."""

    stamps: Stamps
    positions: Points
    rotations: Floats  # (N, 3, 3)
    covariances: Floats | None = None  # (N, 6, 6), laid out as `Estimate.covariance`
    jumps: tuple[int, ...] = ()  # The first stamp after each kidnapping
    velocities: Floats | None = None  # (N, 3), m/s, of the body's origin along the frame's axes

    def __post_init__(self) -> None:
        count = len(self.stamps)
        if self.positions.shape != (count, 3) or self.rotations.shape != (count, 3, 3):
            raise ValueError(
                f"{count} stamps do not fit positions of shape {self.positions.shape} "
                f"and rotations of shape {self.rotations.shape}"
            )
        if np.any(np.diff(self.stamps) <= 0):
            raise ValueError("a trajectory's stamps must increase")

    @classmethod
    def from_poses(cls, stamps: Sequence[int] | Stamps, poses: Sequence[Pose]) -> Self:
        return cls(
            np.array(stamps, dtype=np.int64),
            np.array([pose.translation for pose in poses], dtype=np.float64).reshape(-1, 3),
            np.array([pose.rotation for pose in poses], dtype=np.float64).reshape(-1, 3, 3),
        )

    def __len__(self) -> int:
        return len(self.stamps)

    def pose(self, index: int) -> Pose:
        return Pose(self.rotations[index].copy(), self.positions[index].copy())

    def select(self, which: Mask | Ints | slice) -> "Trajectory":
        return Trajectory(
            self.stamps[which],
            self.positions[which],
            self.rotations[which],
            None if self.covariances is None else self.covariances[which],
            self.jumps,
            None if self.velocities is None else self.velocities[which],
        )

    def moved(self, new_from_old: Pose) -> "Trajectory":
        """Express the same motion in another frame."""
        covariances, velocities = self.covariances, self.velocities
        if covariances is not None:
            jacobian = np.kron(np.eye(2), new_from_old.rotation)
            covariances = jacobian @ covariances @ jacobian.T
        return replace(
            self,
            positions=new_from_old.apply(self.positions),
            rotations=new_from_old.rotation @ self.rotations,
            covariances=covariances,
            velocities=None if velocities is None else velocities @ new_from_old.rotation.T,
        )

    def of_attached(self, body_from_part: Pose) -> "Trajectory":
        """Return the trajectory of a frame, such as a sensor's, that is fixed to the body."""
        lever_arms, velocities = self.rotations @ body_from_part.translation, self.velocities
        if velocities is not None and body_from_part.translation.any():
            velocities = velocities + self.derivative(lever_arms)
        return Trajectory(
            self.stamps,
            self.positions + lever_arms,
            self.rotations @ body_from_part.rotation,
            jumps=self.jumps,
            velocities=velocities,
        )

    def derivative(self, values: Floats) -> Floats:
        """Differentiate one value per pose by time, with differences that never span a jump."""
        rates = np.zeros(values.shape)
        for first, stop in pairwise([0, *np.searchsorted(self.stamps, self.jumps), len(self)]):
            if stop - first > 1:
                seconds = (self.stamps[first:stop] - self.stamps[0]) / NANOSECONDS
                rates[first:stop] = np.gradient(values[first:stop], seconds, axis=0)
        return rates

    def angular_velocities(self) -> Floats:
        """Differentiate the rotations, which gives (N, 3) rad/s about the body's axes."""
        skews = self.rotations.mT @ self.derivative(self.rotations)
        return (skews - skews.mT)[:, [2, 0, 1], [1, 2, 0]] / 2.0

    def legs(self) -> Ints:
        """Return for each pose the number of jumps up to it."""
        return np.searchsorted(np.array(self.jumps, dtype=np.int64), self.stamps, side="right")

    def distances(self) -> Floats:
        """Return the metres travelled up to each pose, without the jumps."""
        steps = step_lengths(self.positions)
        steps[np.diff(self.legs()) > 0] = 0.0
        return np.concatenate([[0.0], np.cumsum(steps)])[: len(self)]

    def at(self, stamps: Stamps) -> "Trajectory":
        """Interpolate at increasing `stamps`: positions linearly, and rotations by slerp.

        The pose is held before a jump and past the ends. A covariance is that of the pose before.
        """
        before = np.maximum(np.searchsorted(self.stamps, stamps, side="right") - 1, 0)
        after = np.minimum(before + 1, len(self) - 1)
        if self.jumps:
            legs = self.legs()
            after = np.where(legs[after] == legs[before], after, before)
        span = np.maximum(self.stamps[after] - self.stamps[before], 1)
        fraction = np.clip((stamps - self.stamps[before]) / span, 0.0, 1.0)[:, None]

        def linear(values: Floats) -> Floats:
            return values[before] + fraction * (values[after] - values[before])

        rotations = self.rotations[before]
        between = np.flatnonzero(fraction[:, 0] > 0.0)
        if len(between):
            steps = rotations[between].transpose(0, 2, 1) @ self.rotations[after[between]]
            partial = fraction[between] * Rotation.from_matrix(steps).as_rotvec()
            rotations[between] = rotations[between] @ Rotation.from_rotvec(partial).as_matrix()
        covariances = None if self.covariances is None else self.covariances[before]
        velocities = None if self.velocities is None else linear(self.velocities)
        positions = linear(self.positions)
        return Trajectory(stamps, positions, rotations, covariances, self.jumps, velocities)


def between_frames(a_from_body: Trajectory, b_from_body: Trajectory) -> Trajectory:
    """Return `a_from_b` over time, at those of the first's stamps that the second spans.

    For a global and a local estimate of one body, this is REP 105's map-to-odom correction.
    """
    if not len(b_from_body):
        return b_from_body
    stamps, (first, last) = a_from_body.stamps, b_from_body.stamps[[0, -1]]
    in_a = a_from_body.select((stamps >= first) & (stamps <= last))
    in_b = b_from_body.at(in_a.stamps)
    rotations = in_a.rotations @ in_b.rotations.transpose(0, 2, 1)
    return Trajectory(in_a.stamps, in_a.positions - np.matvec(rotations, in_b.positions), rotations)


def step_lengths(points: Floats) -> Floats:
    """Return the N - 1 segment lengths of a polyline of (N, 2) or (N, 3) points."""
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def cumulative_lengths(points: Floats) -> Floats:
    """Return the arc length from a polyline's first point to each."""
    return np.append(0.0, np.cumsum(step_lengths(points)))


def interpolate_polyline(points: Floats, lengths: Floats) -> Floats:
    """Return the points at these arc lengths along a polyline."""
    travelled = cumulative_lengths(points)
    return np.column_stack([np.interp(lengths, travelled, axis) for axis in points.T])
