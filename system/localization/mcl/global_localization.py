"""Global localization: Scan Context proposes poses, and the likelihood field refines them.

The descriptor is a binary form of Kim and Kim's (2018): the occupied cells of a polar grid. A yaw
only shifts its sectors, so one circular correlation compares two descriptors at all headings.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.system.localization.mcl.measurement_models import LikelihoodField

RINGS = 24
SECTORS = 64
_RING_WIDTH = 1.25  # m
_HARMONICS = 20  # round a ring; finer detail does not repeat from one pass to the next
_BLUR = 0.6  # m, by which a pass may be beside a place
_PROPOSAL_SPACING = 2.5  # m, at least, between two proposed places
_SAME_POSITION = 1.0  # m
_SAME_YAW = math.radians(5.0)
_COARSE_POINTS = 100
_COARSE_STEP = np.array([0.3, 0.3, math.radians(1.25)])


def scan_context(obstacles: Points) -> Mask:
    """Return the (`RINGS`, `SECTORS`) descriptor of points in the body's level frame."""
    x, y = obstacles.T[:2]
    rings = (np.hypot(x, y) / _RING_WIDTH).astype(np.int64)
    sectors = np.floor(np.arctan2(y, x) * SECTORS / math.tau).astype(np.int64) % SECTORS
    cells = np.zeros((RINGS, SECTORS), bool)
    cells[rings[rings < RINGS], sectors[rings < RINGS]] = True
    return cells


class ScanContextIndex:
    """Holds the places' descriptors as spectra, of shape (harmonics, places, rings)."""

    def __init__(self, descriptors: Mask) -> None:
        self._spectra = np.ascontiguousarray(_spectra(descriptors).transpose(2, 0, 1))

    def compare(self, query: Mask) -> tuple[Floats, Floats]:
        """Return each place's best correlation, and the query's yaw relative to that place."""
        products = np.matvec(self._spectra, _spectra(query).T.conj())
        correlations = fft.irfft(products.T, SECTORS) * (SECTORS / 2)
        return correlations.max(axis=1), correlations.argmax(axis=1) * (math.tau / SECTORS)


def _spectra(descriptors: Mask) -> Floats:
    """Return unit-length spectra without the rings' means, which hardly vary within a forest."""
    blurred = gaussian_filter1d(descriptors.astype(np.float32), _BLUR / _RING_WIDTH, axis=-2)
    radii = (np.arange(RINGS)[:, None] + 0.5) * _RING_WIDTH
    damping = np.exp(-0.5 * (np.arange(_HARMONICS) * _BLUR / radii) ** 2).astype(np.float32)
    damping[:, 0] = 0.0
    spectra = fft.rfft(blurred)[..., :_HARMONICS] * damping
    return spectra / np.linalg.norm(spectra, axis=(-2, -1), keepdims=True).clip(1e-9)


class ScoredPose(NamedTuple):
    pose: Floats  # x, y and yaw
    score: float  # as `LikelihoodField.score` gives it


class GlobalLocalizer:
    """Searches the whole map for the planar poses that explain one scan."""

    def __init__(self, place_poses: Floats, descriptors: Mask, field: LikelihoodField) -> None:
        self._places, self._index, self._field = place_poses, ScanContextIndex(descriptors), field
        self._coarse = _lattice(4, _COARSE_STEP)
        self._fine = [_lattice(1, _COARSE_STEP / divisor) for divisor in (2, 4)]

    def candidates(self, obstacles: Points, points: Points, count: int) -> list[ScoredPose]:
        """Return distinct poses, best first. `points` are the obstacles that score them."""
        found = [self._refine(pose, points) for pose in self._propose(obstacles, count)]
        distinct: list[ScoredPose] = []
        for candidate in sorted(found, key=lambda each: -each.score):
            if not any(is_same_pose(candidate.pose, each.pose) for each in distinct):
                distinct.append(candidate)
        return distinct

    def _propose(self, obstacles: Points, count: int) -> list[Floats]:
        similarity, yaws = self._index.compare(scan_context(obstacles))
        proposals: list[Floats] = []
        while len(proposals) < count and similarity.max() > 0.0:
            best = similarity.argmax()
            proposals.append(self._places[best] + [0.0, 0.0, yaws[best]])
            distances = np.hypot(*(self._places - self._places[best]).T[:2])
            similarity[distances < _PROPOSAL_SPACING] = 0.0
        return proposals

    def _refine(self, pose: Floats, points: Points) -> ScoredPose:
        pose = self._best(pose + self._coarse, points[:: math.ceil(len(points) / _COARSE_POINTS)])
        for lattice in self._fine:
            pose = self._best(pose + lattice, points)
        return ScoredPose(pose, self._field.score(pose, points))

    def _best(self, poses: Floats, points: Points) -> Floats:
        return poses[self._field.inlier_shares(poses, points).argmax()]


def is_same_pose(first: Floats, second: Floats) -> bool:
    turn = abs(math.remainder(first[2] - second[2], math.tau))
    return math.dist(first[:2], second[:2]) < _SAME_POSITION and turn < _SAME_YAW


def _lattice(half_width: int, step: Floats) -> Floats:
    return (np.indices([2 * half_width + 1] * 3).reshape(3, -1).T - half_width) * step
