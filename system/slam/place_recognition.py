"""Place recognition for relocalization and loop detection: retrieval, then verification."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Mask
from trailbed.core.pose import Pose
from trailbed.system.slam.bag_of_words import KeyframeDatabase
from trailbed.system.slam.map import Keyframe, Map
from trailbed.system.slam.tracking import TrackedFrame, Tracker
from trailbed.system.vision.features import Features

MIN_SUPPORT = 0.19  # Two trees of an orchard give dozens of inliers, but in a part of the image.
_RETRIEVED = 10  # keyframes
_VERIFIED = 2  # keyframes
_PNP_KEYFRAMES = 2
_NEIGHBOURHOOD = 8  # keyframes
_MIN_SEPARATION = 3.0  # m between candidates, since each stands for its neighbours
_FEATURES_PER_CELL = 12


class PlaceMatch(NamedTuple):
    """Holds a frame that was tracked against the neighbourhood of the keyframe `place`."""

    place: Keyframe
    frame: TrackedFrame
    support: float  # The share of the image that has inliers, times the inlier ratio.


class PlaceRecognizer:
    """Finds a frame's pose among the keyframes of its database, without a prediction."""

    def __init__(self, slam_map: Map, tracker: Tracker, keyframes: Iterable[Keyframe]) -> None:
        self._map, self._tracker, self.database = slam_map, tracker, KeyframeDatabase()
        self.database.add(keyframes)

    def recognize(self, features: Features) -> PlaceMatch | None:
        """Return a well supported match anywhere in the map."""
        found = self.best_of(self.retrieve(features), features)
        return found if found is not None and found.support >= MIN_SUPPORT else None

    def retrieve(self, features: Features, among: Mask | None = None) -> list[Keyframe]:
        """Return the most similar keyframes of the database, no two of them close together."""
        ranked = np.argsort(-self.database.similarities(features.descriptors), kind="stable")
        chosen: list[Keyframe] = []
        for index in (ranked if among is None else ranked[among[ranked]])[:_RETRIEVED]:
            place = self.database.keyframes[index]
            is_new = all(math.dist(place.centre, each.centre) > _MIN_SEPARATION for each in chosen)
            if is_new and place.number in self._map.keyframes:
                chosen.append(place)
        return chosen[:_VERIFIED]

    def best_of(self, places: Iterable[Keyframe], features: Features) -> PlaceMatch | None:
        """Verify each candidate from a PnP pose, and return the best supported."""
        found = []
        for place in places:
            local = self._map.local_map(self.neighbourhood(place)[:_PNP_KEYFRAMES], place.centre)
            if (guess := self._tracker.solve_pnp(local, features)) is not None:
                found.append(self.verify(place, features, guess))
        return max(filter(None, found), key=lambda each: each.support, default=None)

    def verify(self, place: Keyframe, features: Features, guess: Pose) -> PlaceMatch | None:
        """Verify a pose geometrically, by tracking against the points round `place`."""
        local = self._map.local_map(self.neighbourhood(place), guess.inverse().translation)
        if (frame := self._tracker.track(local, features, guess)) is None:
            return None
        camera, side = self._tracker.camera, math.sqrt(len(features.scales) / _FEATURES_PER_CELL)
        columns, rows = (features.pixels[:, :2] * side // (camera.width, camera.height)).T
        cells = rows * math.ceil(side) + columns
        coverage = len(np.unique(cells[frame.matches.features])) / len(np.unique(cells))
        closest = next(iter(self._map.covisible(frame.matches.points)))
        return PlaceMatch(closest, frame, coverage * frame.inlier_ratio)

    def neighbourhood(self, place: Keyframe) -> list[Keyframe]:
        return list(islice(self._map.covisible(place.matches.points), _NEIGHBOURHOOD)) or [place]
