"""Monte Carlo localization (Thrun, Burgard and Fox, 2005, section 8.3), with kidnap recovery."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial import KDTree
from scipy.special import softmax

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.lie import rotation_from_rpy
from trailbed.core.pose import Pose
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Seed, Settings, Unit
from trailbed.core.trajectory import Trajectory
from trailbed.system.lidar.deskew import deskew
from trailbed.system.lidar.ground_segmentation import MID_SWEEP, SegmentedScan, one_per_cell
from trailbed.system.localization.mcl.global_localization import (
    GlobalLocalizer,
    ScoredPose,
    is_same_pose,
)
from trailbed.system.localization.mcl.map_file import GridMap
from trailbed.system.localization.mcl.measurement_models import (
    HeightAndTilt,
    LikelihoodField,
    fit_ground,
)
from trailbed.system.localization.route_localizer import require_hysteresis
from trailbed.system.localization.route_map import planar_poses

_INITIAL_SIGMAS = np.array([0.1, 0.1, 0.008])  # m, m and rad, about a globally localized pose
_IDLE_SIGMAS = np.array([0.03, 0.03, 0.005])  # after a second; keeps parked particles distinct
_TURN_NOISE = 0.03  # share of a turn
_SLIP_FACTORS = np.array([5.0, 3.0, 2.0])  # on a slipping particle's noise
_POINT_CELL = 0.5  # m; one point is used in each, so that a bush does not outweigh a trunk
_MIN_POINTS = 20
_MIN_LATE_POINTS = 5
_MAX_POINTS = 250
_INDEPENDENT_POINTS = 60  # caps a scan's weight, since its errors are correlated (chosen)
_CONFIRMATIONS = 3  # consecutive global localizations that must agree with the odometry
_MIN_LEAD = 1.5  # ratio of the best candidate's score to the next one's
_MIN_INLIERS = 15  # of the best candidate; a bush or two would fit anywhere
_SUDDEN_DROP = 0.5  # share of the recent score below which it is lost, whatever the threshold
_LOST_TIMEOUT = 2.0  # s without a pose, after which the particles must be confirmed anew
# m and rad, that the cell size and the extrinsics leave in every pose (chosen).
_SIGMA_FLOOR = np.array([0.02, 0.02, 0.02, 0.002, 0.002, 0.002])


class ParticleFilterSettings(Settings):
    particles: int = Field(1000, ge=50, le=100_000, description="Number of particles (Lyrio).")
    forward_noise: Annotated[float, Unit("m")] = Field(
        0.08, ge=0.0, le=2.0, description="Forward sigma of the odometry after a metre (chosen)."
    )
    sideways_noise: Annotated[float, Unit("m")] = Field(
        0.04, ge=0.0, le=2.0, description="Sideways sigma of the odometry after a metre (chosen)."
    )
    heading_noise: Annotated[float, Unit("rad")] = Field(
        0.003, ge=0.0, le=0.5, description="Heading sigma of the odometry after a metre (chosen)."
    )
    slip_share: float = Field(
        0.2, ge=0.0, le=1.0, description="Share of the particles that allow for slip (chosen)."
    )
    seed: Seed = Field(0, description="Seed of the particles' random numbers.")
    hit_noise: Annotated[float, Unit("m")] = Field(
        0.12, ge=0.05, le=0.5, description="Sigma of a return about its obstacle (chosen)."
    )
    ground_tilt: bool = Field(True, description="Whether the ground corrects roll and pitch.")
    recovery: bool = Field(True, description="Whether it relocalizes globally when it is lost.")
    candidates: Annotated[int, Unit("count")] = Field(
        8, ge=2, le=200, description="Places that global localization tests per scan (chosen)."
    )
    found_confidence: float = Field(
        0.22, gt=0.0, lt=1.0, description="Confidence at which it starts to track (chosen)."
    )
    lost_confidence: float = Field(
        0.15, gt=0.0, lt=1.0, description="Confidence below which it is lost (chosen)."
    )
    max_offset: Annotated[float, Unit("m")] = Field(
        5.0, ge=2.0, le=100.0, description="Distance off the route at which it is lost (chosen)."
    )

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        require_hysteresis(self.found_confidence, self.lost_confidence)
        return self


class Particles:
    """Planar poses of equal weight. Yaws are never wrapped, so that they can be averaged."""

    def __init__(
        self, pose: Floats, settings: ParticleFilterSettings, random: np.random.Generator
    ) -> None:
        self._settings, self._random = settings, random
        self.poses = pose + _INITIAL_SIGMAS * random.standard_normal((settings.particles, 3))

    def predict(self, motion: Floats, seconds: float) -> None:
        """Sample the motion model. `motion` is x, y and yaw in the previous level frame."""
        settings, count = self._settings, len(self.poses)
        per_metre = [settings.forward_noise, settings.sideways_noise, settings.heading_noise]
        variances = np.square(per_metre) * math.hypot(*motion[:2]) + _IDLE_SIGMAS**2 * seconds
        variances[2] += (_TURN_NOISE * motion[2]) ** 2
        noise = np.sqrt(variances) * self._random.standard_normal((count, 3))
        noise[self._random.random(count) < settings.slip_share] *= _SLIP_FACTORS
        forward, left, turn = (motion + noise).T
        cosine, sine = np.cos(self.poses[:, 2]), np.sin(self.poses[:, 2])
        self.poses += np.column_stack(
            [cosine * forward - sine * left, sine * forward + cosine * left, turn]
        )

    def mean_and_covariance(self, weights: Floats) -> tuple[Floats, Floats]:
        mean = (weights[:, None] * self.poses).sum(axis=0)
        offsets = self.poses - mean
        return mean, np.einsum("n,ni,nj->ij", weights, offsets, offsets)

    def resample(self, weights: Floats) -> None:
        """Draw new particles by low-variance (systematic) resampling."""
        count = len(self.poses)
        quantiles = (self._random.random() + np.arange(count)) / count
        self.poses = self.poses[np.searchsorted(np.cumsum(weights)[:-1], quantiles, side="right")]


class LevelScan(NamedTuple):
    """A deskewed scan, in the level frame with the body's position and yaw at mid-sweep."""

    obstacles: Points
    points: Points  # the obstacles that weight the particles
    is_late: Mask  # which of `points` are from the second half of the sweep
    ground: Points
    level_from_body: Floats  # (3, 3)

    @classmethod
    def deskewed(cls, scan: SegmentedScan, sweep: Trajectory) -> "LevelScan":
        obstacles, ground = deskew(*scan.obstacles, sweep), deskew(*scan.ground, sweep)
        chosen = one_per_cell(obstacles, _POINT_CELL)
        if len(chosen) > _MAX_POINTS:
            chosen = chosen[np.linspace(0, len(chosen) - 1, _MAX_POINTS).astype(np.int64)]
        is_late = scan.obstacles.pose_indices[chosen] >= MID_SWEEP
        return cls(obstacles, obstacles[chosen], is_late, ground, sweep.rotations[MID_SWEEP])


class MapPose(NamedTuple):
    map_from_body: Pose
    covariance: Floats  # (6, 6), as an `Estimate` has it
    place: int  # the nearest


class ParticleFilter:
    """Tracks a lidar in a `GridMap`. Global localization initializes it, and again when lost."""

    def __init__(self, grid_map: GridMap, settings: ParticleFilterSettings) -> None:
        self._map, self._settings, places = grid_map, settings, planar_poses(grid_map.places.poses)
        self._field = LikelihoodField(grid_map.grid, settings.hit_noise)
        self._global = GlobalLocalizer(places, grid_map.scan_contexts, self._field)
        self._places = KDTree(places[:, :2])
        self._random = random_stream(settings.seed, "lidar-mcl")
        self._particles: Particles | None = None
        self._confirmations, self._seconds_lost, self._recent_score = 0, 0.0, 0.0
        self._may_relocalize = True

    def step(
        self, scan: LevelScan, motion: Floats, seconds: float
    ) -> tuple[MapPose | None, float, Floats]:
        """Return the pose if it is confirmed, a confidence, and each place's probability."""
        if self._particles is not None:
            self._particles.predict(motion, seconds)
        if self._seconds_lost > _LOST_TIMEOUT:
            self._recent_score = 0.0
            if self._may_relocalize and self._is_confirmed:
                self._confirmations = 0
        pose, score, candidates, belief = None, 0.0, [], np.zeros(self._places.n)
        if len(scan.points) >= _MIN_POINTS:
            pose, score = self._update(scan)
            if self._may_relocalize and not (pose and self._is_confirmed):
                candidates = self._relocalize(scan, particles_fit=pose is not None)
        if pose and self._is_confirmed:
            self._may_relocalize, self._seconds_lost = self._settings.recovery, 0.0
            self._recent_score = 0.8 * (self._recent_score or score) + 0.2 * score
            belief[pose.place] = 1.0
            return pose, score, belief
        self._seconds_lost += seconds
        for candidate in candidates:
            belief[self._places.query(candidate.pose[:2])[1]] += candidate.score**2
        # An unconfirmed pose must not report the confidence of a tracked one.
        confidence = min(score, 0.5 * self._settings.lost_confidence)
        return None, confidence, belief / max(belief.sum(), 1.0)

    @property
    def _is_confirmed(self) -> bool:
        return self._confirmations >= _CONFIRMATIONS

    def _update(self, scan: LevelScan) -> tuple[MapPose | None, float]:
        """Weight and resample the particles, unless the scan's score rejects it."""
        particles, settings = self._particles, self._settings
        if particles is None:
            return None, 0.0
        ground = self._height_and_tilt(particles.poses.mean(axis=0), scan)
        points = scan.points @ ground.tilt.T
        log_likelihoods = self._field.log_likelihoods(particles.poses, points)
        weights = softmax(min(len(points), _INDEPENDENT_POINTS) * log_likelihoods)
        mean, covariance = particles.mean_and_covariance(weights)
        score = self._field.score(mean, points)
        # After a kidnapping during a sweep, the first part still fits the old pose.
        if len(late := points[scan.is_late]) >= _MIN_LATE_POINTS:
            score = min(score, 2.0 * self._field.score(mean, late))
        if score < max(settings.lost_confidence, _SUDDEN_DROP * self._recent_score):
            return None, score
        particles.resample(weights)
        offset, place = self._places.query(mean[:2])
        stays_lost = self._seconds_lost > 0.0 and score < settings.found_confidence
        if stays_lost or offset > settings.max_offset:
            return None, score
        return self._full_pose(mean, covariance, ground, scan, int(place)), score

    def _height_and_tilt(self, pose: Floats, scan: LevelScan) -> HeightAndTilt:
        if fit := fit_ground(self._map.grid, pose, scan.ground, self._settings.ground_tilt):
            return fit
        _, place = self._places.query(pose[:2])
        return HeightAndTilt.untilted(self._map.places.poses.positions[place, 2])

    def _relocalize(self, scan: LevelScan, particles_fit: bool) -> list[ScoredPose]:
        """Localize globally. An unambiguous pose confirms the particles, or reinitializes them."""
        settings, particles = self._settings, self._particles
        candidates = self._global.candidates(scan.obstacles, scan.points, settings.candidates)
        rivals = (_MIN_LEAD * rival.score for rival in candidates[1:])
        min_score = max(settings.found_confidence, _MIN_INLIERS / len(scan.points), *rivals)
        if not candidates or candidates[0].score < min_score:
            if not self._is_confirmed:
                self._confirmations = 0
            return candidates
        best = candidates[0].pose
        if particles and particles_fit and is_same_pose(best, particles.poses.mean(axis=0)):
            self._confirmations += 1
        else:
            self._particles = Particles(best, settings, self._random)
            self._confirmations, self._recent_score = 1, 0.0
        return candidates

    def _full_pose(
        self, planar: Floats, spread: Floats, ground: HeightAndTilt, scan: LevelScan, place: int
    ) -> MapPose:
        map_from_level = rotation_from_rpy(0.0, 0.0, planar[2])
        rotation = map_from_level @ ground.tilt @ scan.level_from_body
        axes = np.eye(3)
        axes[1:, 1:] = map_from_level[:2, :2]
        covariance = np.diag(_SIGMA_FLOOR**2)
        covariance[np.ix_([0, 1, 5], [0, 1, 5])] += spread
        covariance[2:5, 2:5] += axes @ ground.covariance @ axes.T
        covariance[:3, :3] += np.diag(self._map.position_sigmas[place] ** 2)
        return MapPose(Pose(rotation, np.array([*planar[:2], ground.height])), covariance, place)
