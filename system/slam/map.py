"""Keyframes, the points that they see, and which feature shows which point."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints, Mask, Points
from trailbed.core.pose import Pose
from trailbed.system.slam.features import Features
from trailbed.system.slam.viewers import Viewers

NO_POINT = -1


class Matches(NamedTuple):
    """Point `points[i]` appears as feature `features[i]`."""

    points: Ints
    features: Ints

    def select(self, keep: Mask) -> "Matches":
        return Matches(self.points[keep], self.features[keep])


NO_MATCHES = Matches(np.empty(0, np.int64), np.empty(0, np.int64))


@dataclass(eq=False)
class Keyframe:
    number: int
    stamp: int
    camera_from_map: Pose
    features: Features
    points: Ints
    """For each feature, the point that it shows, or `NO_POINT`."""
    region: int
    """Keyframes of one region are joined by the points that they share, and so have one frame."""
    odometer: float
    """m, travelled before it."""
    centre: Points = field(init=False)

    def __post_init__(self) -> None:
        self.place(self.camera_from_map)

    @property
    def matches(self) -> Matches:
        features = np.flatnonzero(self.points != NO_POINT)
        return Matches(self.points[features], features)

    def place(self, camera_from_map: Pose) -> None:
        self.camera_from_map = camera_from_map
        self.centre = -camera_from_map.translation @ camera_from_map.rotation

    def drop_unmatched_features(self) -> None:
        is_matched = self.points != NO_POINT
        self.features, self.points = self.features.select(is_matched), self.points[is_matched]


class Map:
    """A point lasts while a keyframe sees it. After that, its number is given to another."""

    def __init__(self, positions: Points | None = None) -> None:
        self.keyframes: dict[int, Keyframe] = {}
        """By number, oldest first."""
        self.positions: Points = np.empty((0, 3)) if positions is None else positions
        self.view_counts: Ints = np.zeros(len(self.positions), np.int64)
        self._viewers = Viewers(len(self.positions))
        self.anchored = {0}
        """The regions whose place in the map's frame is known, and no guess."""
        self.zoom = 1.0
        """The focal length of the camera that uses it, over that of the one that made it."""
        self._roles: Ints = np.zeros(len(self.positions), np.int64)
        """Scratch for `merge_points`: plus or minus a point's pair, counted from 1."""
        self._unused: list[int] = []

    def add_points(self, keyframe: Keyframe, features: Ints, positions: Points) -> Ints:
        """New points that `keyframe` sees as `features`. Returns their numbers."""
        if len(self._unused) < len(features):
            self._grow(len(self.positions) // 2 + len(features))
        points = np.array([self._unused.pop() for _ in range(len(features))], np.int64)
        self.positions[points] = positions
        self.link(keyframe, Matches(points, features))
        return points

    def link(self, keyframe: Keyframe, matches: Matches) -> None:
        """The features must have no points yet, and the points must be new to the keyframe."""
        keyframe.points[matches.features] = matches.points
        self.view_counts[matches.points] += 1
        self._viewers.add(keyframe.number, matches.points)

    def unlink(self, keyframe: Keyframe, features: Ints) -> None:
        points = keyframe.points[features]
        keyframe.points[features] = NO_POINT
        self.view_counts[points] -= 1
        self._viewers.remove(keyframe.number, points)
        self._unused += points[self.view_counts[points] == 0].tolist()

    def merge_points(self, kept: Ints, dropped: Ints) -> None:
        """Each pair is one point. A keyframe that sees both keeps only its view of the kept."""
        roles, numbers = self._roles, 1 + np.arange(len(kept))
        roles[dropped], roles[kept] = numbers, -numbers
        for keyframe in self.covisible(dropped):
            points, features = keyframe.matches
            shown = roles[points]
            sees_kept = np.zeros(len(kept), bool)
            sees_kept[-1 - shown[shown < 0]] = True
            pairs, features = shown[shown > 0] - 1, features[shown > 0]
            self.unlink(keyframe, features)
            self.link(keyframe, Matches(kept[pairs], features).select(~sees_kept[pairs]))
        roles[dropped] = roles[kept] = 0

    def remove_keyframe(self, keyframe: Keyframe) -> None:
        self.unlink(keyframe, keyframe.matches.features)
        del self.keyframes[keyframe.number]

    def covisible(self, points: Ints) -> dict[Keyframe, int]:
        """How many of `points` each keyframe sees, most first: a node of the covisibility graph."""
        viewers = self._viewers.of(points, int(self.view_counts[points].sum()))
        counts = np.bincount(viewers)
        numbers = np.flatnonzero(counts)
        numbers = numbers[np.argsort(-counts[numbers], kind="stable")]
        return {self.keyframes[number]: int(counts[number]) for number in numbers.tolist()}

    def region(self, region: int) -> list[Keyframe]:
        return [keyframe for keyframe in self.keyframes.values() if keyframe.region == region]

    def move(self, keyframes: Iterable[Keyframe], cameras_from_map: Iterable[Pose]) -> None:
        """Give keyframes new poses. Each point moves with the first of them that sees it."""
        has_moved = np.zeros(len(self.positions), bool)
        for keyframe, pose in zip(keyframes, cameras_from_map, strict=True):
            points = keyframe.matches.points
            points = points[~has_moved[points]]
            new_from_old = pose.inverse() @ keyframe.camera_from_map
            self.positions[points] = new_from_old.apply(self.positions[points])
            has_moved[points] = True
            keyframe.place(pose)

    def shift(self, keyframes: Sequence[Keyframe], new_from_old: Pose) -> None:
        """Move keyframes and their points as one."""
        old_from_new = new_from_old.inverse()
        self.move(keyframes, [each.camera_from_map @ old_from_new for each in keyframes])

    def _grow(self, count: int) -> None:
        size = len(self.positions)
        self.positions = np.pad(self.positions, ((0, count), (0, 0)))
        self.view_counts = np.pad(self.view_counts, (0, count))
        self._roles = np.pad(self._roles, (0, count))
        self._viewers.add_points(count)
        self._unused[:0] = range(size + count - 1, size - 1, -1)
