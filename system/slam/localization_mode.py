"""Localization mode: tracking in a finished map, which is not changed."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from trailbed.core.arrays import Points
from trailbed.core.pose import Pose
from trailbed.core.settings import Unit
from trailbed.system.slam.map import NO_MATCHES, Keyframe, Map
from trailbed.system.slam.place_recognition import PlaceRecognizer
from trailbed.system.slam.tracking import TrackedFrame
from trailbed.system.slam.visual_odometry import Redetect, VisualOdometry, VisualOdometrySettings
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features

_MIN_INLIER_RATIO = 0.25  # Less than recognition needs, since the prediction is evidence too.
_SEARCH_FACTOR = 4  # Times as many keyframes as are needed, since some face another way.
_MIN_COSINE = 0.5  # Between optical axes.
_JITTER = 0.2  # m. Shorter steps are not summed, or a standing vehicle would seem to travel.


class LocalizationSettings(VisualOdometrySettings):
    """Configures localization mode."""

    max_coast: Annotated[float, Unit("m")] = Field(
        10.0, ge=0.0, le=10_000.0, description="Longest travel on odometry alone (chosen)."
    )


class Localization:
    """Tracks in a map. Visual odometry predicts each pose, and bridges unrecognized stretches."""

    def __init__(self, slam_map: Map, camera: StereoCamera, settings: LocalizationSettings) -> None:
        self.map, self._settings = slam_map, settings
        self._odometry = VisualOdometry(camera, settings, Pose.identity())
        self._keyframes = [k for k in slam_map.keyframes.values() if k.submap in slam_map.anchored]
        self._centres = KDTree(np.reshape([each.centre for each in self._keyframes], (-1, 3)))
        self._recognizer = PlaceRecognizer(slam_map, self._odometry.tracker, self._keyframes)
        self._odometry_from_map: Pose | None = None
        self._coasted = 0.0
        self._coasted_to: Points = np.zeros(3)

    def step(
        self, stamp: int, features: Features, redetect: Redetect | None = None
    ) -> TrackedFrame | None:
        """Process one frame: predict by odometry, then track in the map, relocalize or coast."""
        submap = self._odometry.submap
        odometry = self._odometry.step(stamp, features, redetect)
        if self._odometry.submap != submap:
            self._odometry_from_map = None
        prediction = None
        if odometry is not None and self._odometry_from_map is not None:
            prediction = odometry.camera_from_map @ self._odometry_from_map

        frame = self._localize(self._odometry.mapper.offset.corrected(features), prediction)
        if frame is not None and odometry is not None:
            self._odometry_from_map = odometry.camera_from_map.inverse() @ frame.camera_from_map
            self._coasted, self._coasted_to = 0.0, frame.camera_from_map.inverse().translation
        elif frame is None and prediction is not None and self._may_coast_to(prediction):
            return TrackedFrame(prediction, features, NO_MATCHES, 0.0)
        return frame

    def _may_coast_to(self, camera_from_map: Pose) -> bool:
        position = camera_from_map.inverse().translation
        step = math.dist(position, self._coasted_to)
        if step > _JITTER:
            self._coasted, self._coasted_to, step = self._coasted + step, position, 0.0
        return self._coasted + step <= self._settings.max_coast

    def _localize(self, features: Features, prediction: Pose | None) -> TrackedFrame | None:
        if prediction is not None and (nearby := self._keyframes_near(prediction)):
            local = self.map.local_map(nearby, prediction.inverse().translation)
            frame = self._odometry.tracker.track(local, features, prediction)
            if frame is not None and frame.inlier_ratio >= _MIN_INLIER_RATIO:
                return frame
        found = self._recognizer.recognize(features)
        return None if found is None else found.frame

    def _keyframes_near(self, camera_from_map: Pose) -> list[Keyframe]:
        count, axis = self._settings.keyframes, camera_from_map.rotation[2]
        ranks = range(1, min(_SEARCH_FACTOR * count, len(self._keyframes)) + 1)
        _, nearest = self._centres.query(camera_from_map.inverse().translation, list(ranks))
        nearby = (self._keyframes[index] for index in nearest)
        return [k for k in nearby if k.camera_from_map.rotation[2] @ axis > _MIN_COSINE][:count]
