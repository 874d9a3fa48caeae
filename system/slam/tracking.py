"""Locating one frame among map points, or admitting that it cannot be done."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import Features
from trailbed.system.slam.local_map import LocalMap
from trailbed.system.slam.map import Keyframe, Matches
from trailbed.system.slam.matching import match_by_descriptor, match_by_projection
from trailbed.system.slam.pose_fitting import Sightings, ransac_pose, refine_pose

FINE_RADIUS = 2.0
"""Pixels."""
_CONVINCING_SHARE = 0.5
"""Of the matches round a prediction. If fewer agree, the prediction may have led them astray."""


class TrackingSettings(Settings):
    search_angle: Annotated[float, Unit("deg")] = Field(
        2.5,
        gt=0.0,
        le=30.0,
        description="Search radius round a point's predicted position (chosen).",
    )
    min_inliers: int = Field(
        20, ge=6, le=1000, description="Stereo matches that a pose needs (chosen)."
    )
    max_position_sigma: Annotated[float, Unit("m")] = Field(
        0.1, gt=0.0, le=10.0, description="Position sigma beyond which no pose is given (chosen)."
    )


class Track(NamedTuple):
    camera_from_map: Pose
    features: Features
    matches: Matches
    """Inliers only."""
    agreement: float
    """The share of inliers among the matches in a wide window, where chance gives next to none."""

    def distance_to(self, keyframe: Keyframe) -> float:
        """m"""
        return float(np.linalg.norm(self.camera_from_map.apply(keyframe.centre)))


@dataclass(frozen=True)
class Tracker:
    """The matches that it returns name points by their numbers in the map."""

    camera: StereoCamera
    settings: TrackingSettings

    def locate(self, local: LocalMap, features: Features, prediction: Pose) -> Track | None:
        """Find a rough pose near the prediction, or else anywhere, then match closely round it."""
        rough = self._near(local, features, prediction)
        if rough is None or rough.agreement <= _CONVINCING_SHARE:
            guess = self.guess(local, features)
            other = None if guess is None else self._near(local, features, guess)
            rough = max(rough, other, key=_support)
        return self._sharpened(local, features, rough)

    def follow(self, local: LocalMap, features: Features, prediction: Pose) -> Track | None:
        """`locate`, but only near the prediction."""
        return self._sharpened(local, features, self._near(local, features, prediction))

    def guess(self, local: LocalMap, features: Features) -> Pose | None:
        """From descriptors alone."""
        matches = match_by_descriptor(local.descriptors, features)
        return ransac_pose(sightings_of(local, features, matches), self.camera)

    def _near(self, local: LocalMap, features: Features, prediction: Pose) -> Track | None:
        radius = self.camera.pixels_across(self.settings.search_angle)
        return self._fit(local, features, prediction, radius)

    def _sharpened(self, local: LocalMap, features: Features, rough: Track | None) -> Track | None:
        if rough is None:
            return None
        fine = self._fit(local, features, rough.camera_from_map, FINE_RADIUS)
        # Matches in so small a window agree with any pose: only the rough stage is evidence.
        return None if fine is None else fine._replace(agreement=rough.agreement)

    def _fit(self, local: LocalMap, features: Features, guess: Pose, radius: float) -> Track | None:
        matches = match_by_projection(local, features, guess, self.camera, radius)
        if len(matches.points) < self.settings.min_inliers:
            return None
        fit = refine_pose(guess, sightings_of(local, features, matches), self.camera)
        found, seen = matches.select(fit.inliers)
        is_supported = features.is_stereo[seen].sum() >= self.settings.min_inliers
        # The horizon alone gives many inliers and says nothing about the position.
        is_sharp = fit.position_sigma <= self.settings.max_position_sigma
        if not (is_supported and is_sharp):
            return None
        inliers = Matches(local.points[found], seen)
        return Track(fit.camera_from_map, features, inliers, float(fit.inliers.mean()))


def sightings_of(local: LocalMap, features: Features, matches: Matches) -> Sightings:
    seen = matches.features
    return Sightings(local.positions[matches.points], features.pixels[seen], features.scales[seen])


def _support(track: Track | None) -> int:
    return 0 if track is None else len(track.matches.points)
