"""Following a camera through a finished map, which stays as it is."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from trailbed.core.arrays import Points
from trailbed.core.pose import Pose
from trailbed.core.settings import Unit
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import Features, SecondLook
from trailbed.system.slam.local_map import local_map
from trailbed.system.slam.map import NO_MATCHES, Keyframe, Map
from trailbed.system.slam.places.recognition import Recogniser
from trailbed.system.slam.tracking import Track
from trailbed.system.slam.visual_odometry import VisualOdometry, VisualOdometrySettings

_MIN_AGREEMENT = 0.25
"""Less than recognition asks for, since the prediction is evidence too."""
_SEARCHED = 4
"""Times as many keyframes as are wanted, since some look another way."""
_MIN_COSINE = 0.5
_JITTER = 0.2
"""m. Shorter steps are not added up, or a vehicle that stands would seem to travel."""


class LocalizationSettings(VisualOdometrySettings):
    max_coast: Annotated[float, Unit("m")] = Field(
        10.0,
        ge=0.0,
        le=10_000.0,
        description="Travel on odometry alone before it is lost (chosen).",
    )


class Localization:
    """Odometry predicts each pose, and bridges the stretches in which the map is not recognised."""

    def __init__(self, whole: Map, camera: StereoCamera, settings: LocalizationSettings) -> None:
        self.map, self._settings = whole, settings
        self._odometry = VisualOdometry(camera, settings, Pose.identity())
        self._keyframes = [
            each for each in whole.keyframes.values() if each.region in whole.anchored
        ]
        self._centres = KDTree(np.reshape([each.centre for each in self._keyframes], (-1, 3)))
        self._recogniser = Recogniser(whole, self._odometry.tracker)
        self._recogniser.index.add(self._keyframes)
        self._odometry_from_map: Pose | None = None
        self._coasted = 0.0
        self._odometer_at: Points = np.zeros(3)

    def step(
        self, stamp: int, features: Features, second_look: SecondLook | None = None
    ) -> Track | None:
        region = self._odometry.region
        moved = self._odometry.step(stamp, features, second_look)
        if self._odometry.region != region:
            self._odometry_from_map = None
        prediction = None
        if moved is not None and self._odometry_from_map is not None:
            prediction = moved.camera_from_map @ self._odometry_from_map

        track = self._fix(self._odometry.mapper.offset.corrected(features), prediction)
        if track is not None and moved is not None:
            self._odometry_from_map = moved.camera_from_map.inverse() @ track.camera_from_map
            self._coasted, self._odometer_at = 0.0, track.camera_from_map.inverse().translation
        elif track is None and prediction is not None and self._may_coast_to(prediction):
            return Track(prediction, features, NO_MATCHES, 0.0)
        return track

    def _may_coast_to(self, camera_from_map: Pose) -> bool:
        position = camera_from_map.inverse().translation
        step = math.dist(position, self._odometer_at)
        if step > _JITTER:
            self._coasted, self._odometer_at, step = self._coasted + step, position, 0.0
        return self._coasted + step <= self._settings.max_coast

    def _fix(self, features: Features, prediction: Pose | None) -> Track | None:
        if prediction is not None and (around := self._keyframes_round(prediction)):
            local = local_map(self.map, around, prediction.inverse().translation)
            track = self._odometry.tracker.follow(local, features, prediction)
            if track is not None and track.agreement >= _MIN_AGREEMENT:
                return track
        found = self._recogniser.recognise(features)
        return None if found is None else found.track

    def _keyframes_round(self, camera_from_map: Pose) -> list[Keyframe]:
        count, axis = self._settings.keyframes, camera_from_map.rotation[2]
        ranks = range(1, min(_SEARCHED * count, len(self._keyframes)) + 1)
        _, nearest = self._centres.query(camera_from_map.inverse().translation, list(ranks))
        around = (self._keyframes[index] for index in nearest)
        facing = [each for each in around if each.camera_from_map.rotation[2] @ axis > _MIN_COSINE]
        return facing[:count]
