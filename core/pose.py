"""Rigid transforms in SE(3). Name each one `a_from_b`, so that a wrong chain looks wrong."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Points, read_only


@dataclass(frozen=True, slots=True, eq=False)
class Pose:
    """A rigid transform, which takes a point p to `rotation @ p + translation`."""

    rotation: Floats  # (3, 3)
    translation: Floats  # (3,), m

    @classmethod
    def identity(cls) -> Self:
        return cls(np.eye(3), np.zeros(3))

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> Self:
        """Make a pose from a 3x4 or 4x4 matrix."""
        values = np.asarray(matrix, dtype=np.float64)
        return cls(values[:3, :3].copy(), values[:3, 3].copy())

    @classmethod
    def from_rpy(cls, translation: ArrayLike, rpy: ArrayLike = (0.0, 0.0, 0.0)) -> Self:
        """Make a pose from roll, pitch and yaw in radians, about the fixed x, y and z axes."""
        return cls(Rotation.from_euler("xyz", rpy).as_matrix(), np.array(translation, np.float64))

    def matrix(self) -> Floats:
        """Return the 4x4 homogeneous matrix."""
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = self.rotation, self.translation
        return matrix

    def inverse(self) -> "Pose":
        return Pose(self.rotation.T.copy(), -self.rotation.T @ self.translation)

    def apply(self, points: Points) -> Points:
        """Transform one (3,) point or (N, 3) points."""
        return points @ self.rotation.T + self.translation

    def __matmul__(self, other: "Pose") -> "Pose":
        return Pose(self.rotation @ other.rotation, self.apply(other.translation))


# From a camera's optical axes (z forward, x right, y down) to x forward, y left, z up.
LEVEL_FROM_OPTICAL = Pose(
    read_only(np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])),
    read_only(np.zeros(3)),
)
