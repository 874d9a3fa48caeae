"""Loop closing: loop detection, loop correction, submap merging and global bundle adjustment."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.slam.local_mapping import LocalMapper
from trailbed.system.slam.map import Keyframe
from trailbed.system.slam.place_recognition import MIN_SUPPORT, PlaceMatch, PlaceRecognizer
from trailbed.system.slam.pose_graph import PosePrior, optimize_pose_graph

_CONNECTED = 15  # Shared points from which two keyframes are neighbours, not a loop (ORB-SLAM2).
_RECOGNITION_RANGE = 3.0  # m
_MIN_DRIFT = 0.5  # m
_FUSED_KEYFRAMES = 6  # On the new side of a loop.
_FIXED_SIGMAS = (1e-5, 1e-4)  # rad and m
_SMALL_CORRECTION = 0.2  # m. Up to this, global bundle adjustment waits until the end.
_GLOBAL_BA_ITERATIONS = 8
_ALIASING_GAP = 1.0  # m. A wider gap may be perceptual aliasing, as between an orchard's trees.
_ALIASING_RATIO = 0.6  # The ground differs there, which has kept the inlier ratio to about a half.


class LoopCandidate(NamedTuple):
    """Holds a loop that the last keyframe detected, and that the next one may confirm."""

    place: Keyframe
    old_from_new: Pose  # The correction of the map round the new keyframes.


class LoopCloser:
    """Detects loops at new keyframes, and corrects the map. `max_drift` is in percent."""

    def __init__(self, mapper: LocalMapper, recognizer: PlaceRecognizer, max_drift: float) -> None:
        self._map, self._mapper = mapper.map, mapper
        self._recognizer, self._drift_rate = recognizer, 0.01 * max_drift
        self.candidate: LoopCandidate | None = None
        self._unadjusted_submaps: set[int] = set()

    def detect(self, keyframe: Keyframe) -> PlaceMatch | None:
        """Return a loop that two keyframes in a row have detected."""
        candidate, self.candidate = self.candidate, None
        shared = self._map.covisible(keyframe.matches.points)

        def is_plausible(found: PlaceMatch | None) -> TypeGuard[PlaceMatch]:
            if found is None or shared.get(found.place, 0) >= _CONNECTED:
                return False
            return found.frame.distance_to(keyframe) < self._max_drifts([found.place], keyframe)[0]

        again = None
        if candidate is not None and candidate.place.number in self._map.keyframes:
            guess = keyframe.camera_from_map @ candidate.old_from_new.inverse()
            again = self._recognizer.verify(candidate.place, keyframe.features, guess)
            if is_plausible(again) and _is_conclusive(again, keyframe):
                return again
        fresh = self._recognizer.best_of(self._retrieve(keyframe, shared), keyframe.features)
        if plausible := list(filter(is_plausible, [again, fresh])):
            best = max(plausible, key=lambda each: each.support)
            old_from_new = best.frame.camera_from_map.inverse() @ keyframe.camera_from_map
            self.candidate = LoopCandidate(best.place, old_from_new)
        return None

    def close(self, keyframe: Keyframe, found: PlaceMatch) -> None:
        """Correct the poses, fuse the duplicate points, and run bundle adjustment."""
        new_side = [keyframe, *self._map.neighbours(keyframe)][:_FUSED_KEYFRAMES]
        old_side = self._recognizer.neighbourhood(found.place)
        is_loop, gap = found.place.submap == keyframe.submap, found.frame.distance_to(keyframe)
        if is_loop:
            submap = self._map.submap(keyframe.submap)
            first_pose = submap[0].camera_from_map
            ends = {found.place: found.place.camera_from_map, keyframe: found.frame.camera_from_map}
            priors = {each: PosePrior(pose, *_FIXED_SIGMAS) for each, pose in ends.items()}
            optimize_pose_graph(self._map, submap, priors)
            # The submap's first pose defines its frame, and so is moved back.
            self._map.transform(submap, first_pose.inverse() @ submap[0].camera_from_map)
        else:
            self._merge_submaps(keyframe, found)
        self._mapper.fuse(old_side, new_side)
        self._mapper.fuse(new_side, old_side)
        self._unadjusted_submaps.add(keyframe.submap)
        if is_loop and gap > _SMALL_CORRECTION:
            self.global_bundle_adjustment()
        else:
            self._mapper.local_bundle_adjustment(keyframe)

    def global_bundle_adjustment(self) -> None:
        """Optimize each submap that has had a closure since it was last optimized."""
        for submap in sorted(self._unadjusted_submaps):
            first, *others = self._map.submap(submap)
            if others:
                self._mapper.bundle_adjustment(others, [first], _GLOBAL_BA_ITERATIONS)
        self._unadjusted_submaps.clear()

    def _retrieve(self, keyframe: Keyframe, shared: Mapping[Keyframe, int]) -> list[Keyframe]:
        """Return the most similar keyframes, and the nearest: in other light none looks alike."""
        places = self._recognizer.database.keyframes
        centres = np.reshape([place.centre for place in places], (-1, 3))
        distances = np.linalg.norm(centres - keyframe.centre, axis=1)
        is_possible = distances < _RECOGNITION_RANGE + self._max_drifts(places, keyframe)
        for index in np.flatnonzero(is_possible):
            is_culled = places[index].number not in self._map.keyframes
            is_possible[index] = not is_culled and shared.get(places[index], 0) < _CONNECTED
        if not is_possible.any():
            return []
        nearest = places[np.argmin(np.where(is_possible, distances, np.inf))]
        similar = self._recognizer.retrieve(keyframe.features, is_possible)
        return list(dict.fromkeys([*similar, nearest]))

    def _max_drifts(self, places: Sequence[Keyframe], keyframe: Keyframe) -> Floats:
        """Bound the drift between each of `places` and the keyframe, in metres."""
        starts = [each.odometer if each.submap == keyframe.submap else math.inf for each in places]
        travel = np.abs(np.array(starts) - keyframe.odometer)
        return _MIN_DRIFT + self._drift_rate * travel

    def _merge_submaps(self, keyframe: Keyframe, found: PlaceMatch) -> None:
        """Move one submap into the other's frame. An anchored one stays, or else the older."""
        old_from_new = found.frame.camera_from_map.inverse() @ keyframe.camera_from_map
        submaps = found.place.submap, keyframe.submap
        kept, moved = sorted(submaps, key=lambda each: (each not in self._map.anchored, each))
        self._unadjusted_submaps.discard(moved)
        kept_from_moved = old_from_new if moved == keyframe.submap else old_from_new.inverse()
        self._map.transform(keyframes := self._map.submap(moved), kept_from_moved)
        for each in keyframes:
            each.submap = kept


def _is_conclusive(found: PlaceMatch, keyframe: Keyframe) -> bool:
    is_loop = found.place.submap == keyframe.submap
    may_be_aliased = is_loop and found.frame.distance_to(keyframe) > _ALIASING_GAP
    is_distinct = found.frame.inlier_ratio >= _ALIASING_RATIO
    return found.support >= MIN_SUPPORT and (is_distinct or not may_be_aliased)
