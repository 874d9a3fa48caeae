"""Tracking: a frame's pose against the local map, and the keyframe selection that follows."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit
from trailbed.system.slam.map import Keyframe, LocalMap
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.matching import Matches, SearchWindows, match_descriptors
from trailbed.system.vision.pnp import Correspondences, optimize_pose, solve_pnp_ransac
from trailbed.system.vision.reprojection import MIN_DEPTH

FINE_RADIUS = 2.0  # px
MAX_HAMMING = 64  # bits, of 256
_SCALE_TOLERANCE = 1.45
_GOOD_INLIER_RATIO = 0.5  # Up to this, the prediction may have misled the search.
_MIN_OVERLAP = 0.4  # Share of the reference keyframe's points that are still tracked.
_MIN_NEAR_SHARE = 0.35  # Share of the frame's near features that are tracked.
_FEW_TRACKED = 100  # near features (ORB-SLAM2)
_MANY_UNTRACKED = 70  # near features (ORB-SLAM2)


class TrackingSettings(Settings):
    """Configures tracking and keyframe selection."""

    search_angle: Annotated[float, Unit("deg")] = Field(
        2.5, gt=0.0, le=30.0, description="Search radius round a point's projection (chosen)."
    )
    min_inliers: int = Field(
        20, ge=6, le=1000, description="Stereo inliers that a pose needs (chosen)."
    )
    max_position_sigma: Annotated[float, Unit("m")] = Field(
        0.1, gt=0.0, le=10.0, description="Position sigma beyond which no pose is given (chosen)."
    )
    keyframe_rule: Literal["shares", "counts"] = Field(
        "shares", description="Whether few near points are detected by their share or their count."
    )


class TrackedFrame(NamedTuple):
    """Holds a frame's pose, and its inlier matches with map points."""

    camera_from_map: Pose
    features: Features
    matches: Matches
    inlier_ratio: float  # Of the coarse search, in which chance gives next to no inliers.

    def distance_to(self, keyframe: Keyframe) -> float:
        return float(np.linalg.norm(self.camera_from_map.apply(keyframe.centre)))


def match_by_projection(
    local: LocalMap, features: Features, camera_from_map: Pose, camera: StereoCamera, radius: float
) -> Matches:
    """Search for each point within `radius` pixels of its projection, near its predicted scale."""
    points_camera = camera_from_map.apply(local.positions)
    ahead = np.flatnonzero(points_camera[:, 2] > MIN_DEPTH)
    pixels = camera.project(points_camera[ahead])
    is_inside = camera.contains(pixels)
    visible = ahead[is_inside]
    scales = local.sizes[visible] / points_camera[visible, 2]
    scales = np.clip(scales, 1.0, features.scales.max(initial=1.0))
    windows = SearchWindows(pixels[is_inside], radius + 2.0 * scales, scales, _SCALE_TOLERANCE)
    found, seen = match_descriptors(local.descriptors[visible], features, MAX_HAMMING, windows)
    return Matches(visible[found], seen)


@dataclass(frozen=True)
class Tracker:
    """Estimates poses by a coarse and then a fine round of matching and pose optimization."""

    camera: StereoCamera
    settings: TrackingSettings

    def track(
        self, local: LocalMap, features: Features, prediction: Pose, *, use_ransac: bool = False
    ) -> TrackedFrame | None:
        """Track from a prediction, and with `use_ransac` also from PnP if that goes badly."""
        radius = self.camera.pixels_across(self.settings.search_angle)
        coarse = self._fit(local, features, prediction, radius)
        if use_ransac and (coarse is None or coarse.inlier_ratio <= _GOOD_INLIER_RATIO):
            guess = self.solve_pnp(local, features)
            other = None if guess is None else self._fit(local, features, guess, radius)
            fits = [fit for fit in (coarse, other) if fit is not None]
            coarse = max(fits, key=lambda fit: len(fit.matches.points), default=None)
        if coarse is None:
            return None
        fine = self._fit(local, features, coarse.camera_from_map, FINE_RADIUS)
        # Matches in so small a window agree with any pose: only the coarse ratio is evidence.
        return fine and fine._replace(inlier_ratio=coarse.inlier_ratio)

    def solve_pnp(self, local: LocalMap, features: Features) -> Pose | None:
        """Estimate a pose from brute-force descriptor matches, without a prediction."""
        found, seen = match_descriptors(local.descriptors, features, MAX_HAMMING)
        matched = Correspondences.of(local.positions[found], features, seen)
        return solve_pnp_ransac(matched, self.camera)

    def needs_keyframe(self, reference: Keyframe, frame: TrackedFrame) -> bool:
        """Test whether the overlap with `reference` is low, or few near points are tracked.

        Only near points constrain translation, and a vehicle leaves them behind first.
        """
        known, matches = reference.matches.points, frame.matches
        if np.count_nonzero(np.isin(known, matches.points)) < _MIN_OVERLAP * len(known):
            return True
        is_near = self.camera.is_near(frame.features.pixels)
        near, tracked = int(is_near.sum()), int(is_near[matches.features].sum())
        if self.settings.keyframe_rule == "counts":
            return tracked < _FEW_TRACKED and near - tracked > _MANY_UNTRACKED
        return tracked < _MIN_NEAR_SHARE * near

    def _fit(
        self, local: LocalMap, features: Features, guess: Pose, radius: float
    ) -> TrackedFrame | None:
        found, seen = match_by_projection(local, features, guess, self.camera, radius)
        if len(found) < self.settings.min_inliers:
            return None
        matched = Correspondences.of(local.positions[found], features, seen)
        fit = optimize_pose(guess, matched, self.camera)
        inliers = Matches(local.points[found], seen).select(fit.inliers)
        has_inliers = features.is_stereo[inliers.features].sum() >= self.settings.min_inliers
        # The horizon alone gives many inliers, and does not constrain the position.
        if not (has_inliers and fit.position_sigma <= self.settings.max_position_sigma):
            return None
        return TrackedFrame(fit.camera_from_map, features, inliers, float(fit.inliers.mean()))
