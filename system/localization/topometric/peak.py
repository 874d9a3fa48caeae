"""Reading a pose and a confidence from the belief over the places (section III-E)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats
from trailbed.core.metrics.places import Places
from trailbed.core.pose import Pose

_PEAK_RADIUS = 5.0
"""Spacings round the most probable place, which count as the same answer."""
_LINE_SIGMA, _HEIGHT_SIGMA, _ATTITUDE_SIGMA = 0.35, 0.1, 0.04
"""m, m and rad by which one drive differs from another, unseen. Chosen for a trail."""
_ALONG_SHARE = 0.2
"""Of a spacing: its deviation along the route, when all its belief is on one place. Chosen."""
_LARGEST_LEAD = 1e6


class Peak(NamedTuple):
    place: int
    confidence: float
    """The probability of the places round it."""
    lead: float
    """Its probability over that of the best place beyond those."""
    pose: Pose
    covariance: Floats


class PeakFinder:
    def __init__(
        self, places: Places, deviations: Floats, spacing: float, between_places: bool
    ) -> None:
        self._deviations = deviations
        self._poses, self._spacing, self._between_places = places.poses, spacing, between_places
        self.tree, positions = KDTree(places.poses.positions), places.poses.positions
        steps = np.zeros_like(positions)
        for end in places.links.T:
            np.add.at(steps, end, np.diff(positions[places.links], axis=1)[:, 0])
        self._ahead = spacing * steps / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)

    def peak(self, belief: Floats, phase: float) -> Peak:
        """`phase` is the share of a spacing by which each state lies ahead of its place."""
        place, positions = int(belief.argmax()), self._poses.positions
        near = np.array(
            self.tree.query_ball_point(positions[place], _PEAK_RADIUS * self._spacing * 1.01)
        )
        others = belief.copy()
        others[near] = 0.0
        lead = belief[place] / max(others.max(), belief[place] / _LARGEST_LEAD, 1e-300)

        weights = belief[near] + 1e-300
        confidence, states = float(weights.sum()), positions[near] + phase * self._ahead[near]
        position = (
            weights @ states / confidence if self._between_places else positions[place].copy()
        )
        offsets, rotation = states - position, self._poses.rotations[place].copy()
        unseen = np.square([_ALONG_SHARE * self._spacing, _LINE_SIGMA, _HEIGHT_SIGMA])
        covariance = np.diag([*self._deviations[place] ** 2, *[_ATTITUDE_SIGMA**2] * 3])
        covariance[:3, :3] += (rotation * unseen) @ rotation.T
        covariance[:3, :3] += (weights / confidence * offsets.T) @ offsets
        pose = Pose(rotation, position)
        return Peak(place, min(confidence, 1.0), float(lead), pose, covariance)
