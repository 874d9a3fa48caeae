"""Visual SLAM: odometry that keeps its keyframes, relocalizes among them, and closes loops."""

import math
from itertools import islice
from typing import Annotated

from pydantic import Field

from trailbed.core.metrics.place_recognition import Closure
from trailbed.core.pose import Pose
from trailbed.core.settings import Unit
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.slam.loop_closing import LoopCloser
from trailbed.system.slam.map import Keyframe, Map
from trailbed.system.slam.place_recognition import PlaceRecognizer
from trailbed.system.slam.tracking import TrackedFrame
from trailbed.system.slam.visual_odometry import Redetect, VisualOdometry, VisualOdometrySettings
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.matching import Matches

_YOUNG_SUBMAP = 5  # keyframes
_REVISIT_RANK = 3  # An old keyframe among a frame's so many most covisible ones is revisited.
_REVISIT_RANGE = 8.0  # m, for which a revisit lasts after new keyframes have replaced the old
_CANDIDATE_SPACING = 0.1  # m between keyframes while a loop candidate awaits confirmation


class VisualSlamSettings(VisualOdometrySettings):
    """Adds the drift bound of loop closing."""

    max_drift: Annotated[float, Unit("%")] = Field(
        5.0, gt=0.0, le=1000.0, description="Largest correction, over a loop's length (chosen)."
    )


class VisualSlam(VisualOdometry):
    """Builds a persistent map. Given a `loaded` one, it reports only poses connected to that."""

    def __init__(
        self,
        camera: StereoCamera,
        settings: VisualSlamSettings,
        first_pose: Pose,
        loaded: Map | None = None,
    ) -> None:
        super().__init__(camera, settings, first_pose, loaded)
        self._recognizer = PlaceRecognizer(self.map, self.tracker, self.map.keyframes.values())
        self._closer = LoopCloser(self.mapper, self._recognizer, settings.max_drift)
        self._loaded = range(len(self.map.keyframes))  # The numbers of the loaded keyframes.
        # Each frame's stamp and `camera_from_reference`, so that it follows later corrections.
        self._frames: dict[Keyframe, list[tuple[int, Pose]]] = {}
        self.closures: list[Closure] = []  # Between camera poses.
        self.before_closure: Trajectory | None = None  # The camera's, at the first loop.
        self.revisited: Keyframe | None = None  # A keyframe of this drive that had left the window.

    def step(
        self, stamp: int, features: Features, redetect: Redetect | None = None
    ) -> TrackedFrame | None:
        frame = super().step(stamp, features, redetect)
        if frame is None or self.reference is None or self.submap in self.map.anchored:
            return frame
        return None if self._loaded or self._may_soon_merge(stamp, self.reference) else frame

    def finish(self) -> None:
        self._empty_window()
        self._closer.global_bundle_adjustment()

    def trajectory(self) -> Trajectory:
        """Return `map_from_camera` of every tracked frame, with all corrections so far."""
        poses = {
            stamp: (relative @ reference.camera_from_map).inverse()
            for reference, frames in self._frames.items()
            if not self._loaded or reference.submap in self.map.anchored
            for stamp, relative in frames
        }
        stamps = sorted(poses)
        return Trajectory.from_poses(stamps, [poses[stamp] for stamp in stamps])

    def unmerged_starts(self) -> list[int]:
        """Return the first stamp of each submap of this drive that is not anchored."""
        starts: dict[int, int] = {}
        for each in self.map.keyframes.values():
            if each.submap not in self.map.anchored and each.submap not in self._loaded:
                starts.setdefault(each.submap, each.stamp)
        return list(starts.values())

    def _may_soon_merge(self, stamp: int, reference: Keyframe) -> bool:
        # A new submap's poses may be far off, and its first frames are often too poor to recognize.
        if (first := self.map.keyframes.get(reference.submap)) is None:
            return False
        is_new = stamp - first.stamp < to_stamp(self.settings.patience)
        is_young = reference.number - first.number < _YOUNG_SUBMAP
        return is_new or (is_young and self._closer.candidate is not None)

    def _relocalize(self, stamp: int, features: Features) -> TrackedFrame | None:
        if (found := self._recognizer.recognize(features)) is None:
            return None
        self._empty_window()
        # That has culled points and keyframes of the window, which the frame may have matched.
        matches = found.frame.matches
        matches = matches.select(self.map.observations.counts[matches.points] > 0)
        self._set_reference(next(iter(self.map.covisible(matches.points)), found.place), matches)
        self._motion.jump(stamp, found.frame.camera_from_map)
        return found.frame._replace(matches=matches)

    def _close_loop(self, keyframe: Keyframe) -> None:
        if (found := self._closer.detect(keyframe)) is None:
            return
        place = found.place
        if place.submap == keyframe.submap and self.before_closure is None:
            self.before_closure = self.trajectory()
        earlier = None if place.number in self._loaded else place.stamp
        earlier_from_later = place.camera_from_map @ found.frame.camera_from_map.inverse()
        self.closures.append(Closure(earlier, keyframe.stamp, earlier_from_later))
        self._closer.close(keyframe, found)
        self._motion.jump(keyframe.stamp, keyframe.camera_from_map)

    def _needs_keyframe(self, reference: Keyframe, frame: TrackedFrame) -> bool:
        if self._closer.candidate and frame.distance_to(reference) > _CANDIDATE_SPACING:
            return True
        return super()._needs_keyframe(reference, frame)

    def _leave_window(self, keyframe: Keyframe) -> None:
        """Cull the keyframe if it is redundant, or else index it for place recognition."""
        if neighbours := self.map.neighbours(keyframe):
            self.mapper.cull_points(keyframe)
            is_kept = keyframe.number == keyframe.submap or not self.mapper.is_redundant(keyframe)
        else:
            # Where the vehicle only stood still, one keyframe's stereo points are the whole submap.
            is_kept = keyframe in self._frames
        if is_kept:
            keyframe.drop_unmatched_features()
            self._recognizer.database.add([keyframe])
            return
        for stamp, relative in self._frames.pop(keyframe, ()):
            self._log(stamp, relative @ keyframe.camera_from_map, neighbours[0])
        super()._leave_window(keyframe)

    def _set_reference(self, reference: Keyframe, matches: Matches) -> None:
        super()._set_reference(reference, matches)
        for each in islice(self.map.covisible(matches.points), _REVISIT_RANK):
            if each not in self.window and each.number not in self._loaded:
                self.revisited = each
                return
        if (old := self.revisited) is not None:
            is_near = math.dist(old.centre, reference.centre) < _REVISIT_RANGE
            self.revisited = old if is_near and old.submap == reference.submap else None

    def _accept(self, stamp: int, frame: TrackedFrame) -> TrackedFrame:
        assert self.reference is not None
        self._log(stamp, frame.camera_from_map, self.reference)
        return super()._accept(stamp, frame)

    def _log(self, stamp: int, camera_from_map: Pose, reference: Keyframe) -> None:
        relative = camera_from_map @ reference.camera_from_map.inverse()
        self._frames.setdefault(reference, []).append((stamp, relative))
