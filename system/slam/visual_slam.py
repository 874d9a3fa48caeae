"""Visual odometry that keeps its keyframes, finds itself among them when lost, and closes loops."""

import math
from itertools import islice

from trailbed.core.metrics.closures import Closure
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import Features, SecondLook
from trailbed.system.slam.frame_log import FrameLog
from trailbed.system.slam.map import Keyframe, Map, Matches
from trailbed.system.slam.places.loop_closing import LoopCloser, LoopClosingSettings
from trailbed.system.slam.places.recognition import Recogniser
from trailbed.system.slam.tracking import Track
from trailbed.system.slam.visual_odometry import VisualOdometry, VisualOdometrySettings

_YOUNG = 5
"""Keyframes."""
_CLOSEST = 3
"""Keyframes that share most points with a frame. An old one among them is being revisited."""
_REVISIT_REACH = 8.0
"""m, for which a revisit lasts after new keyframes have taken over from the old."""
_STEP = 0.1
"""m, between keyframes while a loop is suspected."""


class VisualSlamSettings(VisualOdometrySettings, LoopClosingSettings):
    pass


class VisualSlam(VisualOdometry):
    """Given a map to `start` from, it gives only poses that are tied to that."""

    def __init__(
        self,
        camera: StereoCamera,
        settings: VisualSlamSettings,
        first_pose: Pose,
        start: Map | None = None,
    ) -> None:
        super().__init__(camera, settings, first_pose, start)
        self._log = FrameLog()
        self._recogniser = Recogniser(self.map, self.tracker)
        self._recogniser.index.add(self.map.keyframes.values())
        self._closer = LoopCloser(self.mapper, self._recogniser, settings)
        self._given = range(len(self.map.keyframes))
        """The numbers of the keyframes that it started from."""
        self.closures: list[Closure] = []
        self.before_closure: Trajectory | None = None
        """Both are of the camera."""
        self.revisited: Keyframe | None = None
        """One of this drive that had left the window, and has just been tracked against again."""

    def step(
        self, stamp: int, features: Features, second_look: SecondLook | None = None
    ) -> Track | None:
        track = super().step(stamp, features, second_look)
        if track is None or self.reference is None:
            return None
        if self.reference.region in self.map.anchored:
            return track
        return None if self._given or self._may_soon_merge(stamp, self.reference) else track

    def finish(self) -> None:
        self._empty_window()
        self._closer.adjust_fully()

    def trajectory(self) -> Trajectory:
        """The map from the camera, with every correction so far."""
        return self._log.trajectory(self.map.anchored if self._given else None)

    def unjoined_starts(self) -> list[int]:
        """The stamps at which it began those regions whose place is still a guess."""
        starts: dict[int, int] = {}
        for each in self.map.keyframes.values():
            if each.region not in self.map.anchored and each.region not in self._given:
                starts.setdefault(each.region, each.stamp)
        return list(starts.values())

    def _may_soon_merge(self, stamp: int, reference: Keyframe) -> bool:
        """A new region's poses may be far off, and its first frames are often too poor to tell."""
        first = self.map.keyframes.get(reference.region)
        if first is None:
            return False
        is_fresh = stamp - first.stamp < to_stamp(self.settings.patience)
        return is_fresh or (self._closer.is_suspicious and reference.number - first.number < _YOUNG)

    def _relocalize(self, stamp: int, features: Features) -> Track | None:
        found = self._recogniser.recognise(features)
        if found is None:
            return None
        self._empty_window()
        # That has culled points and keyframes of the window, which the track may have matched.
        matches = found.track.matches
        matches = matches.select(self.map.view_counts[matches.points] > 0)
        self._look_from(next(iter(self.map.covisible(matches.points)), found.place), matches)
        self._jump(stamp, found.track.camera_from_map)
        return found.track._replace(matches=matches)

    def _look_from(self, reference: Keyframe, matches: Matches) -> None:
        super()._look_from(reference, matches)
        closest = islice(self.map.covisible(matches.points), _CLOSEST)
        old = (each for each in closest if each not in self.window)
        own = (each for each in old if each.number not in self._given)
        self.revisited = next(own, self.revisited if _is_near(self.revisited, reference) else None)

    def _accept(self, stamp: int, track: Track) -> Track:
        assert self.reference is not None
        self._log.add(stamp, track.camera_from_map, self.reference)
        return super()._accept(stamp, track)

    def _wants_keyframe(self, reference: Keyframe, track: Track) -> bool:
        is_urgent = self._closer.is_suspicious and track.distance_to(reference) > _STEP
        return is_urgent or super()._wants_keyframe(reference, track)

    def _after_insertion(self, keyframe: Keyframe) -> None:
        found = self._closer.detect(keyframe)
        if found is None:
            return
        place = found.place
        if place.region == keyframe.region and self.before_closure is None:
            self.before_closure = self.trajectory()
        earlier = None if place.number in self._given else place.stamp
        earlier_from_later = place.camera_from_map @ found.track.camera_from_map.inverse()
        self.closures.append(Closure(earlier, keyframe.stamp, earlier_from_later))
        self._closer.close(keyframe, found)
        self._jump(keyframe.stamp, keyframe.camera_from_map)

    def _retire(self, keyframe: Keyframe) -> None:
        heir = next(iter(self.mapper.neighbours(keyframe)), None)
        if heir is None:
            # That of a vehicle which stood still. Its stereo points are all that there is.
            is_kept = self._log.anchors_any(keyframe)
        else:
            self.mapper.cull_points(keyframe)
            is_kept = keyframe.number == keyframe.region or not self.mapper.is_redundant(keyframe)
            if not is_kept:
                self._log.hand_over(keyframe, heir)
        if is_kept:
            keyframe.drop_unmatched_features()
            self._recogniser.index.add([keyframe])
        else:
            super()._retire(keyframe)


def _is_near(place: Keyframe | None, reference: Keyframe) -> bool:
    if place is None or place.region != reference.region:
        return False
    return math.dist(place.centre, reference.centre) < _REVISIT_REACH
