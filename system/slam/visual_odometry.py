"""Tracking and local mapping in turns: a keyframe is mapped before the next frame is tracked."""

from collections import deque
from itertools import count, islice
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.pose import Pose
from trailbed.core.settings import Unit
from trailbed.core.time import to_stamp
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import Features, SecondLook
from trailbed.system.slam.keyframe_policy import KeyframeSettings, needs_keyframe
from trailbed.system.slam.local_map import LocalMap, local_map
from trailbed.system.slam.local_mapping import LocalMapper, LocalMappingSettings
from trailbed.system.slam.map import NO_MATCHES, NO_POINT, Keyframe, Map, Matches
from trailbed.system.slam.motion_model import ConstantVelocity, RecentMotion
from trailbed.system.slam.tracking import Track, Tracker, TrackingSettings

_START_MARGIN = 3
"""A new region needs this many times the points that a pose needs, as only some are seen again."""
_PROBATION = 2
"""Keyframes within which a new point must be seen again."""
_STAND_INS = 3
"""Keyframes that are tried before a new one is made."""
_MAX_MISSED = 30
"""Frames that are kept while it is lost."""
_MIN_SECOND_AGREEMENT = 0.2
"""Among so many features, chance alone can give the inliers that a pose needs."""


class VisualOdometrySettings(LocalMappingSettings, KeyframeSettings, TrackingSettings):
    patience: Annotated[float, Unit("s")] = Field(
        0.5, ge=0.0, le=3600.0, description="Time lost before a new map is started (chosen)."
    )


class VisualOdometry:
    """It forgets each keyframe that leaves its window."""

    def __init__(
        self,
        camera: StereoCamera,
        settings: VisualOdometrySettings,
        first_pose: Pose,
        start: Map | None = None,
    ) -> None:
        self.camera, self.settings, self.map = camera, settings, start or Map()
        self.tracker = Tracker(camera, settings)
        self.mapper = LocalMapper(self.map, camera, settings)
        self.reference: Keyframe | None = None
        """The keyframe to which frames are anchored."""
        self.window: deque[Keyframe] = deque()
        self._last_tracked = 0
        self._missed: deque[tuple[int, Features]] = deque(maxlen=_MAX_MISSED)
        self._numbers = count(len(self.map.keyframes))
        self._local: LocalMap
        self._motion, self._recent = ConstantVelocity(0, first_pose), RecentMotion(first_pose)
        self._odometer = max((each.odometer for each in self.map.keyframes.values()), default=0.0)

    @property
    def region(self) -> int | None:
        return None if self.reference is None else self.reference.region

    def step(
        self, stamp: int, features: Features, second_look: SecondLook | None = None
    ) -> Track | None:
        features = self.mapper.offset.corrected(features)
        if self.reference is None:
            track = self._relocalize(stamp, features) or self._start_region(stamp, features)
            return None if track is None else self._accept(stamp, track)
        track = self._locate(stamp, features) or self._relocalize(stamp, features)
        if track is None and second_look is not None and self._shows_depth(features):
            track = self._locate(stamp, self.mapper.offset.corrected(second_look()))
            if track is not None and track.agreement < _MIN_SECOND_AGREEMENT:
                track = None
        if track is not None:
            return self._accept(stamp, self._map(stamp, track))
        self._missed.append((stamp, features))
        is_patient = stamp - self._last_tracked <= to_stamp(self.settings.patience)
        return None if is_patient else self._start_over()

    def _relocalize(self, stamp: int, features: Features) -> Track | None:
        """For a search beyond the local map."""
        return None

    def _wants_keyframe(self, reference: Keyframe, track: Track) -> bool:
        return needs_keyframe(reference, track, self.camera, self.settings)

    def _after_insertion(self, keyframe: Keyframe) -> None:
        """For more work on the map, before tracking goes on."""

    def _retire(self, keyframe: Keyframe) -> None:
        self.map.remove_keyframe(keyframe)
        keyframe.drop_unmatched_features()

    def _locate(self, stamp: int, features: Features) -> Track | None:
        return self.tracker.locate(self._local, features, self._motion.predict(stamp))

    def _accept(self, stamp: int, track: Track) -> Track:
        self._last_tracked = stamp
        self._missed.clear()
        self._motion.update(stamp, track.camera_from_map)
        self._recent.add(stamp, track.camera_from_map)
        return track

    def _map(self, stamp: int, track: Track) -> Track:
        assert self.reference is not None
        if not self._wants_keyframe(self.reference, track):
            return track
        # On mapped ground, an old keyframe may serve as well as a new one.
        for close in islice(self.map.covisible(track.matches.points), _STAND_INS):
            if close not in self.window and not self._wants_keyframe(close, track):
                self._look_from(close, track.matches)
                return track
        self._odometer += track.distance_to(self.reference)
        keyframe = self._add_keyframe(stamp, track, self.reference.region)
        return track._replace(camera_from_map=keyframe.camera_from_map)

    def _jump(self, stamp: int, camera_from_map: Pose) -> None:
        """For a change of pose that is no motion."""
        self._motion.jump(stamp, camera_from_map)
        self._recent = RecentMotion(camera_from_map)

    def _start_over(self) -> Track | None:
        """Go through the missed frames again in a new region, so that the least is coasted.

        Its first pose is a guess, and so is never given.
        """
        missed, has_started, track = list(self._missed), False, None
        self._missed.clear()
        for stamp, features in missed:
            track = self._locate(stamp, features) if has_started else None
            if track is not None:
                track = self._accept(stamp, self._map(stamp, track))
            elif self._start_region(stamp, features) is not None:
                has_started = True
        return track

    def _shows_depth(self, features: Features) -> bool:
        return bool(features.has_depth.sum() >= _START_MARGIN * self.settings.min_inliers)

    def _start_region(self, stamp: int, features: Features) -> Track | None:
        """Start afresh at the coasted pose, if the frame allows it."""
        if not self._shows_depth(features):
            return None
        self._empty_window()
        self._motion = self._recent.coasted_to(stamp)
        track = Track(self._motion.camera_from_map, features, NO_MATCHES, 1.0)
        return track._replace(matches=self._add_keyframe(stamp, track, None).matches)

    def _add_keyframe(self, stamp: int, track: Track, region: int | None) -> Keyframe:
        """A new region is named after its first keyframe."""
        number, points = next(self._numbers), np.full(len(track.features.scales), NO_POINT)
        region = number if region is None else region
        keyframe = Keyframe(
            number, stamp, track.camera_from_map, track.features, points, region, self._odometer
        )
        self.mapper.insert(keyframe, track.matches)
        self.window.append(keyframe)
        if len(self.window) > _PROBATION:
            self.mapper.cull_points(self.window[-_PROBATION - 1])
        if len(self.window) > 3 * self.settings.keyframes // 2:
            self._retire(self.window.popleft())
        self._after_insertion(keyframe)
        self._look_from(keyframe, keyframe.matches)
        return keyframe

    def _look_from(self, reference: Keyframe, matches: Matches) -> None:
        around = islice(self.map.covisible(matches.points), self.settings.keyframes)
        self.reference = reference
        self._local = local_map(self.map, {reference: 0, **dict.fromkeys(around)}, reference.centre)

    def _empty_window(self) -> None:
        while self.window:
            self._retire(self.window.popleft())
