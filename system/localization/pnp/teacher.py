"""Making the map of `keyframe-pnp` (section 3.1)."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Points
from trailbed.core.calibration import Calibration, CameraCalibration, SensorKinds
from trailbed.core.errors import InputError
from trailbed.core.measurements import Measurement
from trailbed.core.metrics.places import Places
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.pnp.keypoints import Keypoints, KeypointSettings, find_keypoints
from trailbed.system.localization.pnp.map_file import Keyframe, KeyframeMap, write_map
from trailbed.system.localization.pnp.matching import epipolar_inliers, match
from trailbed.system.localization.pnp.settings import KeyframeMapSettings
from trailbed.system.localization.pnp.triangulation import Sighting, triangulate
from trailbed.system.localization.sensors import require_calibrated, taught_with
from trailbed.system.localization.teacher import RouteTeacher, has_pose
from trailbed.system.views import View

_LEAST_MOVE = 0.15
"""m, without which a frame adds nothing."""
_LARGEST_ZOOM = 2.5


@dataclass
class _Draft:
    stamp: int
    position: Points
    keypoints: Keypoints
    sightings: list[Sighting] = field(default_factory=list)

    def drop_unseen(self) -> None:
        """Most keypoints are never found again, and a long drive has many keyframes."""
        seen = np.unique(
            np.concatenate([np.empty(0, np.int64), *(each.keypoints for each in self.sightings)])
        )
        self.keypoints = self.keypoints.select(seen)
        self.sightings = [
            each._replace(keypoints=np.searchsorted(seen, each.keypoints))
            for each in self.sightings
        ]


class KeyframeTeacher(RouteTeacher):
    settings_type = KeyframeMapSettings
    settings: KeyframeMapSettings

    def __init__(self, calibration: Calibration, settings: KeyframeMapSettings) -> None:
        super().__init__(calibration, settings)
        self._view = View(settings.camera or "", settings.teach_side)
        self._camera = calibration.sensor(self._view.stream, CameraCalibration).camera
        self._looking = KeypointSettings(
            **settings.model_dump(include=set(KeypointSettings.model_fields))
        )
        self._drafts: list[_Draft] = []
        self._looked_from = np.full(3, np.inf)

    @classmethod
    def fitted(cls, settings: KeyframeMapSettings, sensors: SensorKinds) -> KeyframeMapSettings:
        (camera,) = taught_with([settings.camera or ""], sensors, CameraCalibration)
        require_calibrated(camera, sensors)
        return super().fitted(settings, sensors).model_copy(update={"camera": camera})

    @classmethod
    def inputs(cls, settings: KeyframeMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), settings.camera or "")

    def look(self, frame: Measurement) -> None:
        position = self.latest_position
        if position is None or math.dist(position, self._looked_from) < _LEAST_MOVE:
            return
        if self._drafts and frame.stamp <= self._drafts[-1].stamp:
            return
        self._looked_from = position
        keypoints = self._view.shared(frame, find_keypoints, self._looking)
        if not self._drafts or self._follow(self._drafts[-1], frame.stamp, position, keypoints):
            self._drafts.append(_Draft(frame.stamp, position, keypoints))

    def make_map(self, poses: Trajectory) -> None:
        mount = self._view.body_from_camera(self.calibration)
        made = {draft.stamp: self._keyframe(draft, poses, mount) for draft in self._drafts}
        keyframes = {stamp: each for stamp, each in made.items() if each and len(each.points)}
        if not keyframes:
            raise InputError("no point of the teach drive could be triangulated")
        bodies = poses.at(np.array(list(keyframes), np.int64))
        linked = np.flatnonzero(np.diff(bodies.legs()) == 0)
        places, settings = Places(bodies, np.column_stack([linked, linked + 1])), self.settings
        self._map = KeyframeMap(
            places,
            list(keyframes.values()),
            self._view,
            mount,
            settings.upright,
            settings.even_light,
            self.deviations(bodies.stamps),
        )

    def save_map(self, path: Path) -> None:
        write_map(path, self._map, self.calibration.origin)

    def _follow(self, draft: _Draft, stamp: int, position: Points, keypoints: Keypoints) -> bool:
        """Note where the keyframe's keypoints are now, and say whether this is the next one."""
        settings, pairs = self.settings, match(draft.keypoints, keypoints, zoom=_LARGEST_ZOOM)
        pixels = draft.keypoints.pixels[pairs.sought], keypoints.pixels[pairs.found]
        pairs = pairs.select(epipolar_inliers(*pixels, self._camera.matrix(), settings.rejection))
        if settings.spacing is None:
            is_next = len(pairs.found) < settings.keyframe_matches
        else:
            is_next = math.dist(position, draft.position) >= settings.spacing
        if is_next or settings.triangulation == "frames":
            draft.sightings.append(Sighting(stamp, pairs.sought, keypoints.pixels[pairs.found]))
        if is_next:
            draft.drop_unseen()
        return is_next

    def _keyframe(self, draft: _Draft, poses: Trajectory, mount: Pose) -> Keyframe | None:
        by_stamp = {each.stamp: each for each in draft.sightings if each.stamp > draft.stamp}
        stamps = np.array([draft.stamp, *sorted(by_stamp)], np.int64)
        cameras, posed = poses.at(stamps).of_attached(mount), has_pose(poses, stamps)
        if not posed[0]:
            return None
        usable = np.flatnonzero(posed & (cameras.legs() == cameras.legs()[0]))[1:].tolist()
        sightings = [by_stamp[int(stamps[index])] for index in usable]
        from_keyframe = [cameras.pose(index).inverse() @ cameras.pose(0) for index in usable]
        found, points = triangulate(draft.keypoints, sightings, from_keyframe, self._camera)
        kept, count = draft.keypoints.select(found[: self.settings.points]), self.settings.points
        return Keyframe(points[:count], kept.scales / self._camera.fx, kept.descriptors)
