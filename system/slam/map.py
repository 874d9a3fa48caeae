"""The sparse map: keyframes, map points, the covisibility graph and the local map."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.pose import Pose
from trailbed.system.slam.observation_index import ObservationIndex
from trailbed.system.vision.features import Descriptors, Features
from trailbed.system.vision.matching import Matches

NO_POINT = -1
NO_MATCHES = Matches(np.empty(0, np.int64), np.empty(0, np.int64))


@dataclass(eq=False)
class Keyframe:
    """Holds a frame's pose, its features, and the map point that each of them observes."""

    number: int
    stamp: int
    camera_from_map: Pose
    features: Features
    submap: int  # The number of the first keyframe of its connected part of the map.
    odometer: float  # m travelled before it

    def __post_init__(self) -> None:
        self.points: Ints = np.full(len(self.features.scales), NO_POINT)  # By feature.
        self.set_pose(self.camera_from_map)

    @property
    def matches(self) -> Matches:
        features = np.flatnonzero(self.points != NO_POINT)
        return Matches(self.points[features], features)

    def set_pose(self, camera_from_map: Pose) -> None:
        self.camera_from_map = camera_from_map
        self.centre: Points = -camera_from_map.translation @ camera_from_map.rotation

    def drop_unmatched_features(self) -> None:
        is_matched = self.points != NO_POINT
        self.features, self.points = self.features.select(is_matched), self.points[is_matched]


class LocalMap(NamedTuple):
    """Copies the points that a frame is matched against. It is stale once the map changes."""

    points: Ints  # Their numbers in the map.
    positions: Points
    descriptors: Descriptors
    sizes: Floats  # m: the feature's scale times its depth, which predicts the scale at any depth.


class Map:
    """Holds keyframes and points. A point's number is reused once no keyframe observes it."""

    def __init__(self, positions: Points | None = None) -> None:
        self.keyframes: dict[int, Keyframe] = {}  # By number, oldest first.
        self.positions: Points = np.empty((0, 3)) if positions is None else positions
        self.observations = ObservationIndex(len(self.positions))
        self.anchored = {0}  # The submaps whose pose in the map's frame is known, not extrapolated.
        self.focal_ratio = 1.0  # Focal length of the localizing camera over the mapping camera's.
        self._roles: Ints = np.zeros(len(self.positions), np.int64)  # Scratch for `merge_points`.
        self._unused: list[int] = []

    def add_points(self, keyframe: Keyframe, features: Ints, positions: Points) -> Ints:
        """Create the points that `keyframe` observes as `features`, and return their numbers."""
        if len(self._unused) < len(features):
            size = len(self.positions)
            count = size // 2 + len(features)
            self.positions = np.pad(self.positions, ((0, count), (0, 0)))
            self._roles = np.pad(self._roles, (0, count))
            self.observations.add_points(count)
            self._unused[:0] = range(size + count - 1, size - 1, -1)
        points = np.array([self._unused.pop() for _ in range(len(features))], np.int64)
        self.positions[points] = positions
        self.link(keyframe, Matches(points, features))
        return points

    def link(self, keyframe: Keyframe, matches: Matches) -> None:
        """Add observations. Neither the features nor the points may be matched in it yet."""
        keyframe.points[matches.features] = matches.points
        self.observations.add(keyframe.number, matches.points)

    def unlink(self, keyframe: Keyframe, features: Ints) -> None:
        """Remove observations, and the points that are left with none."""
        points = keyframe.points[features]
        keyframe.points[features] = NO_POINT
        self.observations.remove(keyframe.number, points)
        self._unused += points[self.observations.counts[points] == 0].tolist()

    def merge_points(self, kept: Ints, dropped: Ints) -> None:
        """Merge duplicates pairwise. A keyframe that observes both keeps its view of the kept."""
        # A role is the pair's number from 1: positive for the dropped point, negative for the kept.
        roles, numbers = self._roles, 1 + np.arange(len(kept))
        roles[dropped], roles[kept] = numbers, -numbers
        for keyframe in self.covisible(dropped):
            points, features = keyframe.matches
            role = roles[points]
            sees_kept = np.zeros(len(kept), bool)
            sees_kept[-1 - role[role < 0]] = True
            pairs, features = role[role > 0] - 1, features[role > 0]
            self.unlink(keyframe, features)
            self.link(keyframe, Matches(kept[pairs], features).select(~sees_kept[pairs]))
        roles[dropped] = roles[kept] = 0

    def remove_keyframe(self, keyframe: Keyframe) -> None:
        self.unlink(keyframe, keyframe.matches.features)
        del self.keyframes[keyframe.number]

    def covisible(self, points: Ints) -> dict[Keyframe, int]:
        """Count how many of `points` each keyframe observes, most first."""
        counts = np.bincount(self.observations.observers(points))
        numbers = np.flatnonzero(counts)
        numbers = numbers[np.argsort(-counts[numbers], kind="stable")]
        return {self.keyframes[number]: int(counts[number]) for number in numbers.tolist()}

    def neighbours(self, keyframe: Keyframe) -> list[Keyframe]:
        """Return its neighbours in the covisibility graph, strongest edge first."""
        return [each for each in self.covisible(keyframe.matches.points) if each is not keyframe]

    def submap(self, submap: int) -> list[Keyframe]:
        return [keyframe for keyframe in self.keyframes.values() if keyframe.submap == submap]

    def local_map(self, keyframes: Iterable[Keyframe], viewpoint: Points) -> LocalMap:
        """Gather the keyframes' points, each as seen from the keyframe nearest to `viewpoint`."""
        parts, is_taken = [], np.zeros(len(self.positions), bool)
        for keyframe in sorted(keyframes, key=lambda each: math.dist(each.centre, viewpoint)):
            matches = keyframe.matches
            points, features = matches.select(~is_taken[matches.points])
            is_taken[points] = True
            positions, pose = self.positions.take(points, axis=0), keyframe.camera_from_map
            depths = positions @ pose.rotation[2] + pose.translation[2]
            sizes = self.focal_ratio * keyframe.features.scales[features] * depths
            descriptors = keyframe.features.descriptors.take(features, axis=0)
            parts.append(LocalMap(points, positions, descriptors, sizes))
        return LocalMap(*map(np.concatenate, zip(*parts, strict=True)))

    def move(self, keyframes: Iterable[Keyframe], cameras_from_map: Iterable[Pose]) -> None:
        """Give keyframes new poses. Each point moves with the first of them that observes it."""
        has_moved = np.zeros(len(self.positions), bool)
        for keyframe, pose in zip(keyframes, cameras_from_map, strict=True):
            points = keyframe.matches.points
            points = points[~has_moved[points]]
            new_from_old = pose.inverse() @ keyframe.camera_from_map
            self.positions[points] = new_from_old.apply(self.positions[points])
            has_moved[points] = True
            keyframe.set_pose(pose)

    def transform(self, keyframes: Sequence[Keyframe], new_from_old: Pose) -> None:
        """Move keyframes and their points rigidly."""
        old_from_new = new_from_old.inverse()
        self.move(keyframes, [each.camera_from_map @ old_from_new for each in keyframes])
