"""Finding a frame's pose in a map with no prediction: retrieval, then geometric verification."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Mask
from trailbed.core.pose import Pose
from trailbed.system.slam.features import Features
from trailbed.system.slam.local_map import local_map
from trailbed.system.slam.map import Keyframe, Map
from trailbed.system.slam.places.index import PlaceIndex
from trailbed.system.slam.tracking import Track, Tracker

_RETRIEVED, _VERIFIED, _GUESSED_FROM, _NEIGHBOURHOOD = 10, 2, 2, 8
"""Keyframes."""
_APART = 3.0
"""m"""
_FEATURES_PER_CELL = 12
_CONVINCING = 0.19
"""Support. A tree and its twin in an orchard give dozens of inliers, but in a part of the image."""


class FoundPlace(NamedTuple):
    place: Keyframe
    track: Track
    support: float
    """The share of the image that has inliers, times the track's agreement."""

    @property
    def is_convincing(self) -> bool:
        return self.support >= _CONVINCING


@dataclass(frozen=True)
class Recogniser:
    map: Map
    tracker: Tracker
    index: PlaceIndex = field(default_factory=PlaceIndex)

    def recognise(self, features: Features) -> FoundPlace | None:
        """A convincing place anywhere in the map."""
        found = self.best_of(self.most_alike(features), features)
        return found if found is not None and found.is_convincing else None

    def most_alike(self, features: Features, among: Mask | None = None) -> list[Keyframe]:
        """A few of the index's keyframes. No two are close, since one stands for its neighbours."""
        ranked = np.argsort(-self.index.likeness(features.descriptors), kind="stable")
        chosen: list[Keyframe] = []
        for place in (ranked if among is None else ranked[among[ranked]])[:_RETRIEVED]:
            keyframe = self.index.keyframes[place]
            is_new = all(math.dist(keyframe.centre, other.centre) > _APART for other in chosen)
            if is_new and keyframe.number in self.map.keyframes:
                chosen.append(keyframe)
        return chosen[:_VERIFIED]

    def best_of(self, places: Iterable[Keyframe], features: Features) -> FoundPlace | None:
        found = []
        for place in places:
            local = local_map(self.map, self.round(place)[:_GUESSED_FROM], place.centre)
            if (guess := self.tracker.guess(local, features)) is not None:
                found.append(self.verify(place, features, guess))
        return max(filter(None, found), key=lambda each: each.support, default=None)

    def verify(self, place: Keyframe, features: Features, guess: Pose) -> FoundPlace | None:
        """How far the points round `place` bear the guess out."""
        local = local_map(self.map, self.round(place), guess.inverse().translation)
        track = self.tracker.follow(local, features, guess)
        if track is None:
            return None
        closest = next(iter(self.map.covisible(track.matches.points)))
        return FoundPlace(closest, track, self._spread(track) * track.agreement)

    def round(self, place: Keyframe) -> list[Keyframe]:
        return list(islice(self.map.covisible(place.matches.points), _NEIGHBOURHOOD)) or [place]

    def _spread(self, track: Track) -> float:
        camera, pixels = self.tracker.camera, track.features.pixels
        side = math.sqrt(len(pixels) / _FEATURES_PER_CELL)
        columns, rows = (pixels[:, :2] * side // (camera.width, camera.height)).T
        cells = rows * math.ceil(side) + columns
        return len(np.unique(cells[track.matches.features])) / len(np.unique(cells))
