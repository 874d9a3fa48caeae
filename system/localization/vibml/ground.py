"""Between the filter's x, y and heading, and poses on the sloping ground of the taught route."""

import math

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats
from trailbed.core.metrics.places import FACING
from trailbed.core.pose import Pose
from trailbed.core.rotations import rotation_from_rpy, yaw_of
from trailbed.system.localization.vibml.ackermann import along_heading
from trailbed.system.localization.vibml.map_file import NeuralMap

_LINE, _HEIGHT, _HEADING, _TILT = 0.35, 0.05, 0.05, 0.01
"""m, m, rad and rad by which one drive differs from another on a trail. Tuned on seeds 0 to 3."""
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


class Ground:
    def __init__(self, whole: NeuralMap) -> None:
        self._poses, headings = whole.places.poses, yaw_of(whole.places.poses.rotations)
        self.states = np.column_stack([self._poses.positions[:, :2], headings])
        """x, y and heading of each place."""
        self._deviations = whole.deviations
        self._tree = KDTree([_with_facing(state) for state in self.states])
        self._vote_deviations = np.array([math.hypot(0.5 * whole.spacing, 0.5), _LINE, _HEADING])

    def nearest(self, state: Floats) -> int:
        return int(self._tree.query(_with_facing(state))[1])

    def pose(self, state: Floats) -> Pose:
        """On the plane on which the vehicle stood at the nearest place."""
        place = self.nearest(state)
        taught, (east, north, turn) = self._poses.pose(place), state - self.states[place]
        up = taught.rotation[:, 2]
        rise = -(up[0] * east + up[1] * north) / max(up[2], 0.5)
        rotation = taught.rotation @ rotation_from_rpy(0.0, 0.0, turn)
        return Pose(rotation, taught.translation + np.array([east, north, rise]))

    def vote_covariance(self, place: int) -> Floats:
        """Of the vehicle's state, given that the neurons have voted for that place."""
        return along_heading(self.states[place, 2], self._vote_deviations)

    def in_space(self, planar: Floats, place: int) -> Floats:
        """An `Estimate`'s covariance, with the error of the map there."""
        covariance = np.diag(np.square([0.0, 0.0, _HEIGHT, _TILT, _TILT, 0.0]))
        covariance[_PLANAR] = planar
        covariance[:3, :3] += np.diag(self._deviations[place] ** 2)
        return covariance


def _with_facing(state: Floats) -> list[float]:
    return [state[0], state[1], FACING * math.cos(state[2]), FACING * math.sin(state[2])]
