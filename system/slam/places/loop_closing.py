"""Noticing that a keyframe shows known ground, and joining the map up there."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, TypeGuard

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit
from trailbed.system.slam.adjusting import adjust
from trailbed.system.slam.fusing import fuse
from trailbed.system.slam.local_mapping import LocalMapper
from trailbed.system.slam.map import Keyframe
from trailbed.system.slam.places.pose_graph import Pin, bend
from trailbed.system.slam.places.recognition import FoundPlace, Recogniser

_CONNECTED = 15
"""Shared points, from which two keyframes are neighbours and no loop (ORB-SLAM2)."""
_SIGHT = 3.0
"""m, from which a keyframe's place can still be recognised."""
_LEAST_DOUBT = 0.5
"""m"""
_SEAM = 6
"""Keyframes on the new side that are fused with the old."""
_PIN_SIGMAS = (1e-5, 1e-4)
_SLIGHT = 0.2
"""m. A smaller correction is left to local bundle adjustment until the end."""
_FULL_ITERATIONS = 8
_WIDE_GAP = 1.0
"""m. Across a wider one, the place could be a twin, such as the next tree of an orchard."""
_NO_TWIN = 0.6
"""Agreement. A twin's ground differs, which has kept it to about a half."""


class LoopClosingSettings(Settings):
    max_drift: Annotated[float, Unit("%")] = Field(
        5.0,
        gt=0.0,
        le=1000.0,
        description="Drift over a loop's length beyond which a closure is rejected (chosen).",
    )


class _Suspicion(NamedTuple):
    place: Keyframe
    old_from_new: Pose
    """How the map round the new keyframes must move."""


class LoopCloser:
    def __init__(
        self, mapper: LocalMapper, recogniser: Recogniser, settings: LoopClosingSettings
    ) -> None:
        self._map, self._mapper = mapper.map, mapper
        self._recogniser, self._settings = recogniser, settings
        self._suspicion: _Suspicion | None = None
        self._unadjusted: set[int] = set()
        """Regions."""

    @property
    def is_suspicious(self) -> bool:
        """Whether the last keyframe may have shown a loop, which the next frame could confirm."""
        return self._suspicion is not None

    def detect(self, keyframe: Keyframe) -> FoundPlace | None:
        """The old place that this keyframe shows, if the keyframe before it found the same."""
        suspicion, self._suspicion = self._suspicion, None
        shared = self._map.covisible(keyframe.matches.points)

        def is_credible(found: FoundPlace | None) -> TypeGuard[FoundPlace]:
            if found is None or shared.get(found.place, 0) >= _CONNECTED:
                return False
            return found.track.distance_to(keyframe) < self._doubts([found.place], keyframe)[0]

        confirmed = None
        if suspicion is not None and suspicion.place.number in self._map.keyframes:
            guess = keyframe.camera_from_map @ suspicion.old_from_new.inverse()
            confirmed = self._recogniser.verify(suspicion.place, keyframe.features, guess)
            if is_credible(confirmed) and _is_conclusive(confirmed, keyframe):
                return confirmed
        fresh = self._recogniser.best_of(self._candidates(keyframe, shared), keyframe.features)
        best = max(
            filter(is_credible, [confirmed, fresh]), key=lambda each: each.support, default=None
        )
        if best is not None:
            old_from_new = best.track.camera_from_map.inverse() @ keyframe.camera_from_map
            self._suspicion = _Suspicion(best.place, old_from_new)
        return None

    def _candidates(self, keyframe: Keyframe, shared: Mapping[Keyframe, int]) -> list[Keyframe]:
        """Those that look most alike, and the nearest, since in other light none may look alike."""
        places = self._recogniser.index.keyframes
        centres = np.reshape([place.centre for place in places], (-1, 3))
        distances = np.linalg.norm(centres - keyframe.centre, axis=1)
        is_possible = distances < _SIGHT + self._doubts(places, keyframe)
        for at in np.flatnonzero(is_possible):
            is_possible[at] = (
                shared.get(places[at], 0) < _CONNECTED and places[at].number in self._map.keyframes
            )
        if not is_possible.any():
            return []
        nearest = np.argmin(np.where(is_possible, distances, np.inf))
        alike = self._recogniser.most_alike(keyframe.features, is_possible)
        return list(dict.fromkeys([*alike, places[nearest]]))

    def close(self, keyframe: Keyframe, found: FoundPlace) -> None:
        new_side = [keyframe, *self._mapper.neighbours(keyframe)][:_SEAM]
        old_side = self._recogniser.round(found.place)
        is_loop, gap = found.place.region == keyframe.region, found.track.distance_to(keyframe)
        if is_loop:
            # Held at the old place, and then moved back so that the region's first pose stays.
            region = self._map.region(keyframe.region)
            first_pose = region[0].camera_from_map
            held = {found.place: found.place.camera_from_map, keyframe: found.track.camera_from_map}
            bend(self._map, region, {each: Pin(pose, *_PIN_SIGMAS) for each, pose in held.items()})
            self._map.shift(region, first_pose.inverse() @ region[0].camera_from_map)
        else:
            self._merge_regions(keyframe, found)
        fuse(self._map, old_side, new_side, self._mapper.camera)
        fuse(self._map, new_side, old_side, self._mapper.camera)
        self._unadjusted.add(keyframe.region)
        if is_loop and gap > _SLIGHT:
            self.adjust_fully()
        else:
            self._mapper.adjust_round(keyframe)

    def adjust_fully(self) -> None:
        """Full bundle adjustment of each region that has been joined up since its last."""
        for region in sorted(self._unadjusted):
            first, *others = self._map.region(region)
            if others:
                adjust(self._map, others, [first], self._mapper.camera, _FULL_ITERATIONS)
        self._unadjusted.clear()

    def _doubts(self, places: Sequence[Keyframe], keyframe: Keyframe) -> Floats:
        """m, by which the map may misplace each against the keyframe."""
        odometer = [
            each.odometer if each.region == keyframe.region else math.inf for each in places
        ]
        travel = np.abs(np.array(odometer) - keyframe.odometer)
        return _LEAST_DOUBT + 0.01 * self._settings.max_drift * travel

    def _merge_regions(self, keyframe: Keyframe, found: FoundPlace) -> None:
        """An anchored one keeps its frame, or else the older."""
        place_from_new = found.track.camera_from_map.inverse() @ keyframe.camera_from_map
        regions = found.place.region, keyframe.region
        older, younger = sorted(regions, key=lambda each: (each not in self._map.anchored, each))
        self._unadjusted.discard(younger)
        moving = self._map.region(younger)
        self._map.shift(
            moving, place_from_new if younger == keyframe.region else place_from_new.inverse()
        )
        for each in moving:
            each.region = older


def _is_conclusive(found: FoundPlace, keyframe: Keyframe) -> bool:
    is_loop = found.place.region == keyframe.region
    may_be_twin = is_loop and found.track.distance_to(keyframe) > _WIDE_GAP
    return found.is_convincing and (not may_be_twin or found.track.agreement >= _NO_TWIN)
