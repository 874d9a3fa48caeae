"""Keyframe-based visual odometry. Each keyframe is mapped before the next frame is tracked."""

from collections import deque
from collections.abc import Callable
from itertools import count, islice
from typing import Annotated

from pydantic import Field

from trailbed.core.pose import Pose
from trailbed.core.settings import Unit
from trailbed.core.time import to_stamp
from trailbed.system.slam.local_mapping import LocalMapper, LocalMappingSettings
from trailbed.system.slam.map import NO_MATCHES, Keyframe, LocalMap, Map
from trailbed.system.slam.motion_model import ConstantVelocity
from trailbed.system.slam.tracking import TrackedFrame, Tracker, TrackingSettings
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.matching import Matches

# Extracts many more features of the same frame. In other light, few of the strongest corners recur.
Redetect = Callable[[], Features]

_INITIALIZATION_MARGIN = 3  # Times `min_inliers`, since only some points are observed again.
_CULLING_AGE = 2  # Keyframes within which a new point must be observed again.
_REUSE_CANDIDATES = 3  # Old keyframes that are tried as the reference before a new one is made.
_MAX_MISSED = 30  # Frames that are buffered while tracking is lost.
_MIN_REDETECTED_RATIO = 0.2  # Among so many features, chance alone can give `min_inliers`.


class VisualOdometrySettings(LocalMappingSettings, TrackingSettings):
    """Configures tracking, local mapping and reinitialization."""

    patience: Annotated[float, Unit("s")] = Field(
        0.5, ge=0.0, le=3600.0, description="Time lost before a new submap is started (chosen)."
    )


class VisualOdometry:
    """Tracks against a sliding window of keyframes, and discards those that leave it."""

    def __init__(
        self,
        camera: StereoCamera,
        settings: VisualOdometrySettings,
        first_pose: Pose,
        loaded: Map | None = None,
    ) -> None:
        self.settings, self.map = settings, loaded or Map()
        self.tracker = Tracker(camera, settings)
        self.mapper = LocalMapper(self.map, camera, settings)
        self.reference: Keyframe | None = None
        self.window: deque[Keyframe] = deque()
        self._last_tracked = 0
        self._missed: deque[tuple[int, Features]] = deque(maxlen=_MAX_MISSED)
        self._numbers = count(len(self.map.keyframes))
        self._local: LocalMap
        self._motion = ConstantVelocity(0, first_pose)
        self._odometer = max((each.odometer for each in self.map.keyframes.values()), default=0.0)

    @property
    def submap(self) -> int | None:
        return None if self.reference is None else self.reference.submap

    def step(
        self, stamp: int, features: Features, redetect: Redetect | None = None
    ) -> TrackedFrame | None:
        """Process one frame: initialize, or track and map, or recover from a loss of tracking."""
        features = self.mapper.offset.corrected(features)
        if self.reference is None:
            frame = self._relocalize(stamp, features) or self._initialize(stamp, features)
            return frame and self._accept(stamp, frame)
        frame = self._track(stamp, features) or self._relocalize(stamp, features)
        if frame is None and redetect is not None and self._has_depth(features):
            frame = self._track(stamp, self.mapper.offset.corrected(redetect()))
            if frame is not None and frame.inlier_ratio < _MIN_REDETECTED_RATIO:
                frame = None
        if frame is not None:
            return self._accept(stamp, self._update_map(stamp, frame))
        self._missed.append((stamp, features))
        has_timed_out = stamp - self._last_tracked > to_stamp(self.settings.patience)
        return self._reinitialize() if has_timed_out else None

    def _relocalize(self, stamp: int, features: Features) -> TrackedFrame | None:
        """Search beyond the local map, which only SLAM can."""
        return None

    def _close_loop(self, keyframe: Keyframe) -> None:
        """Look for a loop at a new keyframe, which only SLAM can."""

    def _needs_keyframe(self, reference: Keyframe, frame: TrackedFrame) -> bool:
        return self.tracker.needs_keyframe(reference, frame)

    def _leave_window(self, keyframe: Keyframe) -> None:
        self.map.remove_keyframe(keyframe)
        keyframe.drop_unmatched_features()

    def _track(self, stamp: int, features: Features) -> TrackedFrame | None:
        prediction = self._motion.predict(stamp)
        return self.tracker.track(self._local, features, prediction, use_ransac=True)

    def _accept(self, stamp: int, frame: TrackedFrame) -> TrackedFrame:
        self._last_tracked = stamp
        self._missed.clear()
        self._motion.update(stamp, frame.camera_from_map)
        return frame

    def _update_map(self, stamp: int, frame: TrackedFrame) -> TrackedFrame:
        assert self.reference is not None
        if not self._needs_keyframe(self.reference, frame):
            return frame
        # On mapped ground, an old keyframe may serve as well as a new one.
        for old in islice(self.map.covisible(frame.matches.points), _REUSE_CANDIDATES):
            if old not in self.window and not self._needs_keyframe(old, frame):
                self._set_reference(old, frame.matches)
                return frame
        self._odometer += frame.distance_to(self.reference)
        keyframe = self._add_keyframe(stamp, frame, self.reference.submap)
        return frame._replace(camera_from_map=keyframe.camera_from_map)

    def _reinitialize(self) -> TrackedFrame | None:
        """Replay the missed frames in a new submap, which keeps the extrapolated stretch short.

        The submap's first pose is extrapolated, and so is never reported.
        """
        missed, has_started, frame = list(self._missed), False, None
        self._missed.clear()
        for stamp, features in missed:
            frame = self._track(stamp, features) if has_started else None
            if frame is not None:
                frame = self._accept(stamp, self._update_map(stamp, frame))
            elif self._initialize(stamp, features) is not None:
                has_started = True
        return frame

    def _has_depth(self, features: Features) -> bool:
        return bool(features.has_depth.sum() >= _INITIALIZATION_MARGIN * self.settings.min_inliers)

    def _initialize(self, stamp: int, features: Features) -> TrackedFrame | None:
        """Start a submap at the extrapolated pose, if the frame has enough stereo features."""
        if not self._has_depth(features):
            return None
        self._empty_window()
        frame = TrackedFrame(self._motion.coast(stamp), features, NO_MATCHES, 1.0)
        return frame._replace(matches=self._add_keyframe(stamp, frame, None).matches)

    def _add_keyframe(self, stamp: int, frame: TrackedFrame, submap: int | None) -> Keyframe:
        number, pose = next(self._numbers), frame.camera_from_map
        submap = number if submap is None else submap
        keyframe = Keyframe(number, stamp, pose, frame.features, submap, self._odometer)
        self.mapper.insert(keyframe, frame.matches)
        self.window.append(keyframe)
        if len(self.window) > _CULLING_AGE:
            self.mapper.cull_points(self.window[-_CULLING_AGE - 1])
        if len(self.window) > 3 * self.settings.keyframes // 2:
            self._leave_window(self.window.popleft())
        self._close_loop(keyframe)
        self._set_reference(keyframe, keyframe.matches)
        return keyframe

    def _set_reference(self, reference: Keyframe, matches: Matches) -> None:
        around = islice(self.map.covisible(matches.points), self.settings.keyframes)
        self.reference = reference
        self._local = self.map.local_map(dict.fromkeys([reference, *around]), reference.centre)

    def _empty_window(self) -> None:
        while self.window:
            self._leave_window(self.window.popleft())
