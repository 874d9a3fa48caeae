"""One cycle of the filter for each scan, and when its pose may be believed."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.pose import Pose
from trailbed.core.randomness import random_stream
from trailbed.core.rotations import rotation_from_rpy
from trailbed.system.localization.mcl.field import LikelihoodField
from trailbed.system.localization.mcl.ground import Stance, fitted_stance, guessed_stance
from trailbed.system.localization.mcl.map_file import GridMap
from trailbed.system.localization.mcl.odometry import Motion
from trailbed.system.localization.mcl.particles import Particles, normalized
from trailbed.system.localization.mcl.returns import MIDDLE, SortedScan, one_per_cell
from trailbed.system.localization.mcl.search import Candidate, Search, is_same_pose
from trailbed.system.localization.mcl.settings import LidarMclSettings

_POINT_CELL = 0.5
"""m, in which one point is used, so that a bush does not outvote a trunk."""
_LEAST_POINTS, _LEAST_LATE_POINTS, _MOST_POINTS = 20, 5, 250
_INDEPENDENT_POINTS = 60
"""As so many a scan counts at most, since its points share errors. Chosen."""
_CONFIRMATIONS = 3
"""Scans in a row whose searches must agree with each other and with the odometry."""
_LEAD = 1.5
"""By which the best candidate's fit must be larger than the next one's."""
_LEAST_MATCHES = 15
"""Points that it must put on obstacles. A bush or two would fit in many places."""
_SUDDEN_DROP = 0.5
"""Share of the last scans' fit, below which it is lost even where wrong places fit fairly well."""
_PATIENCE = 2.0
"""s without a fit, after which the particles' place must be confirmed anew."""
_UNSEEN_ERROR = np.array([0.02, 0.02, 0.02, 0.002, 0.002, 0.002])
"""m and rad, that the cells and the mounts leave in every pose. Chosen."""


class Fix(NamedTuple):
    """In the map's frame."""

    pose: Pose
    covariance: Floats
    place: int


class Verdict(NamedTuple):
    fix: Fix | None
    confidence: float
    belief: Floats
    """For each place."""


class _LevelScan(NamedTuple):
    """In a level frame with the body's position and yaw at mid-sweep."""

    obstacles: Points
    points: Points
    """Those of the obstacles that weigh the particles."""
    is_late: Mask
    """Which of the points are from the second half of the sweep."""
    ground: Points
    level_from_body: Floats


class Tracker:
    def __init__(self, whole: GridMap, settings: LidarMclSettings) -> None:
        self._map, self._settings = whole, settings
        self._field = LikelihoodField(whole.grid, settings.hit_noise)
        self._search = Search(whole.places.poses, whole.signatures, self._field)
        self._places = KDTree(whole.places.poses.positions[:, :2])
        self._random = random_stream(settings.seed, "lidar-mcl")
        self._particles: Particles | None = None
        self._confirmations, self._seconds_lost, self._usual_fit = 0, 0.0, 0.0
        self.has_tracked = False

    def cycle(self, returns: SortedScan, motion: Motion) -> Verdict:
        scan, belief = _level_scan(returns, motion), np.zeros(self._places.n)
        may_search = self._settings.recovery or not self.has_tracked
        if self._particles is not None:
            self._particles.move(motion.step, motion.seconds)
        if self._seconds_lost > _PATIENCE:
            self._usual_fit = 0.0
            if may_search and self._is_confirmed:
                self._confirmations = 0
        fix, fit, candidates = None, 0.0, []
        if len(scan.points) >= _LEAST_POINTS:
            fix, fit = self._corrected(scan)
            if may_search and not (fix and self._is_confirmed):
                candidates = self._search_the_map(scan, particles_fit=fix is not None)
        if fix and self._is_confirmed:
            self.has_tracked, self._seconds_lost = True, 0.0
            self._usual_fit = 0.8 * (self._usual_fit or fit) + 0.2 * fit
            belief[fix.place] = 1.0
            return Verdict(fix, fit, belief)
        self._seconds_lost += motion.seconds
        for candidate in candidates:
            belief[self._nearest(candidate.pose)[0]] += candidate.fit**2
        belief /= max(belief.sum(), 1.0)
        # A pose that is not claimed must not look as sure as one that is.
        return Verdict(None, min(fit, 0.5 * self._settings.lost_confidence), belief)

    @property
    def _is_confirmed(self) -> bool:
        return self._confirmations >= _CONFIRMATIONS

    def _nearest(self, pose: Floats) -> tuple[int, bool]:
        """The place, and whether the pose is on the route there."""
        offset, place = self._places.query(pose[:2])
        return int(place), offset <= self._settings.max_offset

    def _corrected(self, scan: _LevelScan) -> tuple[Fix | None, float]:
        """Weigh the particles. A scan that does not fit leaves them as they were."""
        particles, settings = self._particles, self._settings
        if particles is None:
            return None, 0.0
        stance = self._stance(particles.poses.mean(axis=0), scan)
        points = scan.points @ stance.tilt.T
        evidence = min(len(points), _INDEPENDENT_POINTS)
        weights = normalized(evidence * self._field.log_likelihoods(particles.poses, points))
        pose, covariance = particles.moments(weights)
        fit, late = self._field.fit(pose, points), points[scan.is_late]
        # If the vehicle is carried off during a sweep, the first part still fits the old place.
        if len(late) >= _LEAST_LATE_POINTS:
            fit = min(fit, 2.0 * self._field.fit(pose, late))
        if fit < max(settings.lost_confidence, _SUDDEN_DROP * self._usual_fit):
            return None, fit
        particles.resample(weights)
        place, is_on_route = self._nearest(pose)
        if not is_on_route or (self._seconds_lost > 0.0 and fit < settings.found_confidence):
            return None, fit
        return self._fix(pose, covariance, stance, scan, place), fit

    def _stance(self, pose: Floats, scan: _LevelScan) -> Stance:
        stance = fitted_stance(self._map.grid, pose, scan.ground, self._settings.ground_tilt)
        return stance or guessed_stance(self._map.places.poses.positions[self._nearest(pose)[0], 2])

    def _search_the_map(self, scan: _LevelScan, particles_fit: bool) -> list[Candidate]:
        """A clear winner confirms the particles, or else they are drawn anew round it."""
        settings, particles = self._settings, self._particles
        candidates = self._search.candidates(scan.obstacles, scan.points, settings.candidates)
        best = _clear_winner(candidates, len(scan.points), settings.found_confidence)
        if best is None:
            if not self._is_confirmed:
                self._confirmations = 0
        elif particles and particles_fit and is_same_pose(best, particles.poses.mean(axis=0)):
            self._confirmations += 1
        else:
            self._particles = Particles(best, settings, self._random)
            self._confirmations, self._usual_fit = 1, 0.0
        return candidates

    def _fix(
        self, pose: Floats, spread: Floats, stance: Stance, scan: _LevelScan, place: int
    ) -> Fix:
        map_from_level = rotation_from_rpy(0.0, 0.0, pose[2])
        rotation = map_from_level @ stance.tilt @ scan.level_from_body
        axes = np.eye(3)
        axes[1:, 1:] = map_from_level[:2, :2]
        covariance = np.diag(_UNSEEN_ERROR**2)
        covariance[np.ix_([0, 1, 5], [0, 1, 5])] += spread
        covariance[2:5, 2:5] += axes @ stance.covariance @ axes.T
        covariance[:3, :3] += np.diag(self._map.deviations[place] ** 2)
        return Fix(Pose(rotation, np.array([*pose[:2], stance.height])), covariance, place)


def _level_scan(returns: SortedScan, motion: Motion) -> _LevelScan:
    obstacles = returns.obstacles.placed(motion.sweep)
    chosen = one_per_cell(obstacles, _POINT_CELL)
    if len(chosen) > _MOST_POINTS:
        chosen = chosen[np.linspace(0, len(chosen) - 1, _MOST_POINTS).astype(np.int64)]
    return _LevelScan(
        obstacles,
        obstacles[chosen],
        returns.obstacles.moments[chosen] >= MIDDLE,
        returns.ground.placed(motion.sweep),
        motion.sweep.rotations[MIDDLE],
    )


def _clear_winner(candidates: list[Candidate], points: int, least_fit: float) -> Floats | None:
    if not candidates:
        return None
    best, *rivals = candidates
    bar = max(least_fit, _LEAST_MATCHES / points, *(_LEAD * rival.fit for rival in rivals))
    return best.pose if best.fit >= bar else None
