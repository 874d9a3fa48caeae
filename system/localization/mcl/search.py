"""Finding poses on the whole map: signatures propose places, and the grid tests them."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.rotations import yaw_of
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.mcl.field import LikelihoodField
from trailbed.system.localization.mcl.signatures import SignatureIndex, signature

_APART = 2.5
"""m, between two places that are proposed."""
_SAME_POSITION, _SAME_YAW = 1.0, math.radians(5.0)
_COARSE_POINTS = 100
_STEP = np.array([0.3, 0.3, math.radians(1.25)])


def _lattice(half_width: int, step: Floats) -> Floats:
    return (np.indices([2 * half_width + 1] * 3).reshape(3, -1).T - half_width) * step


_COARSE, _FINE = _lattice(4, _STEP), (_lattice(1, _STEP / 2), _lattice(1, _STEP / 4))


class Candidate(NamedTuple):
    pose: Floats
    fit: float


def is_same_pose(first: Floats, second: Floats) -> bool:
    turn = abs(math.remainder(first[2] - second[2], math.tau))
    return math.dist(first[:2], second[:2]) < _SAME_POSITION and turn < _SAME_YAW


class Search:
    def __init__(self, places: Trajectory, signatures: Mask, field: LikelihoodField) -> None:
        self._places = np.column_stack([places.positions[:, :2], yaw_of(places.rotations)])
        self._index, self._field = SignatureIndex(signatures), field

    def candidates(self, obstacles: Points, points: Points, count: int) -> list[Candidate]:
        """Distinct poses, best first. `points` are those of the obstacles that test them."""
        found = [self._refined(pose, points) for pose in self._proposals(obstacles, count)]
        distinct: list[Candidate] = []
        for candidate in sorted(found, key=lambda each: -each.fit):
            if not any(is_same_pose(candidate.pose, each.pose) for each in distinct):
                distinct.append(candidate)
        return distinct

    def _proposals(self, obstacles: Points, count: int) -> list[Floats]:
        likeness, turns = self._index.compare(signature(obstacles))
        proposals: list[Floats] = []
        while len(proposals) < count and likeness.max() > 0.0:
            best = likeness.argmax()
            proposals.append(self._places[best] + [0.0, 0.0, turns[best]])
            likeness[np.hypot(*(self._places - self._places[best]).T[:2]) < _APART] = 0.0
        return proposals

    def _refined(self, pose: Floats, points: Points) -> Candidate:
        pose = self._best(pose + _COARSE, points[:: -(-len(points) // _COARSE_POINTS)])
        for lattice in _FINE:
            pose = self._best(pose + lattice, points)
        return Candidate(pose, self._field.fit(pose, points))

    def _best(self, poses: Floats, points: Points) -> Floats:
        return poses[self._field.shares(poses, points).argmax()]
