"""VIBM, which makes the neural map (section 3.2.2)."""

import math
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.arrays import Points
from trailbed.core.calibration import (
    Calibration,
    CameraCalibration,
    SensorKinds,
    StereoCalibration,
    UncalibratedCamera,
)
from trailbed.core.errors import InputError
from trailbed.core.measurements import CameraFrame, Measurement, StereoFrame
from trailbed.core.settings import SettingError
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.route import link_places, usual_step
from trailbed.system.localization.sensors import require, require_calibrated, taught_with
from trailbed.system.localization.teacher import RouteTeacher, has_pose
from trailbed.system.localization.vibml.landmarks import NO_LANDMARKS, Eyes, Landmarks
from trailbed.system.localization.vibml.map_file import NeuralMap, write_map
from trailbed.system.localization.vibml.neurons import Patterns
from trailbed.system.localization.vibml.place_network import PlaceNetwork
from trailbed.system.localization.vibml.settings import (
    LandmarkMapSettings,
    NeuralMapSettings,
    PlaceMapSettings,
)
from trailbed.system.localization.vibml.visual_search import SearchLayer
from trailbed.system.views import View

_SPACING = 1.0
"""m"""
_SAME_MOMENT = to_stamp(0.2)


class Milestones:
    """Picks the frames that are nearest to being `spacing` apart, as they come."""

    def __init__(self, spacing: float) -> None:
        self._spacing = self._due = spacing
        self._picked: Points | None = None
        self._distance = 0.0

    def picks(self, position: Points) -> bool:
        if self._picked is not None:
            distance = math.dist(position, self._picked)
            step, self._distance = distance - self._distance, distance
            if distance + step / 2.0 <= self._due:
                return False
            half = self._spacing / 2.0
            self._due = self._spacing + min(max(self._due - distance, -half), half)
        self._picked, self._distance = position, 0.0
        return True


class _NeuralTeacher(RouteTeacher):
    def __init__(
        self, calibration: Calibration, settings: NeuralMapSettings, view: View, colour: bool
    ) -> None:
        super().__init__(calibration, settings)
        self._view = view
        self._network, self._search = PlaceNetwork.wired(settings, colour), SearchLayer.wired()
        # A folder's poses may be in any unit.
        is_folder = isinstance(calibration.sensors[self._view.stream], UncalibratedCamera)
        self._milestones = Milestones(settings.spacing or (0.0 if is_folder else _SPACING))
        self._patterns: dict[int, Patterns] = {}
        self._landmarks: dict[int, Landmarks] = {}

    def look(self, frame: Measurement) -> None:
        if (position := self.latest_position) is not None and self._milestones.picks(position):
            self._patterns[frame.stamp] = self._network.patterns(self._view.image(frame))

    def make_map(self, poses: Trajectory) -> None:
        stamps = np.array(sorted(self._patterns), np.int64)
        seen_from = poses.at(stamps[has_pose(poses, stamps)])
        if len(seen_from) < 2:
            raise InputError("the teach drive has fewer than two images a spacing apart")
        places = link_places(seen_from, max(usual_step(seen_from), 1e-6))
        kept = places.poses.stamps.tolist()
        steps = np.linalg.norm(np.diff(places.poses.positions[places.links], axis=1), axis=2)
        self._map = NeuralMap(
            places,
            self.deviations(places.poses.stamps),
            float(np.quantile(steps, [0.25, 0.75]).mean()),
            self._view,
            self._network,
            np.concatenate([self._patterns[stamp] for stamp in kept], axis=1),
            self._search,
            [self._landmarks.get(stamp, NO_LANDMARKS) for stamp in kept],
        )

    def save_map(self, path: Path) -> None:
        write_map(path, self._map, self.calibration.origin)


class PlaceTeacher(_NeuralTeacher):
    settings_type = PlaceMapSettings

    def __init__(self, calibration: Calibration, settings: PlaceMapSettings) -> None:
        view = View(settings.camera or "", settings.teach_side)
        super().__init__(calibration, settings, view, settings.colour)

    @classmethod
    def fitted(cls, settings: PlaceMapSettings, sensors: SensorKinds) -> PlaceMapSettings:
        (camera,) = taught_with([settings.camera or ""], sensors, CameraCalibration)
        return super().fitted(settings, sensors).model_copy(update={"camera": camera})

    @classmethod
    def inputs(cls, settings: PlaceMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), settings.camera or "")


class LandmarkTeacher(_NeuralTeacher):
    settings_type = LandmarkMapSettings
    settings: LandmarkMapSettings

    def __init__(self, calibration: Calibration, settings: LandmarkMapSettings) -> None:
        super().__init__(calibration, settings, View("stereo"), colour=False)
        self._eyes = Eyes(calibration.sensor(self._view.stream, StereoCalibration), self._search)
        self._colours: deque[CameraFrame] = deque(maxlen=8)
        self._waiting: StereoFrame | None = None
        """For the colour image of its moment, which may come after it."""

    @classmethod
    def fitted(cls, settings: LandmarkMapSettings, sensors: SensorKinds) -> Any:
        require(["stereo"], sensors, StereoCalibration)
        if settings.colour_camera is not None:
            require_calibrated(settings.colour_camera, sensors)
            if issubclass(sensors[settings.colour_camera], StereoCalibration):
                raise SettingError('needs a single camera as its "colour_camera": a pair is grey')
        return super().fitted(settings, sensors)

    @classmethod
    def inputs(cls, settings: LandmarkMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), "stereo", *filter(None, [settings.colour_camera]))

    def look(self, frame: Measurement) -> None:
        if isinstance(frame, CameraFrame):
            self._colours.append(frame)
        elif isinstance(frame, StereoFrame):
            self._learn_landmarks()
            super().look(frame)
            if frame.stamp in self._patterns and self.settings.landmarks:
                self._waiting = frame

    def make_map(self, poses: Trajectory) -> None:
        self._learn_landmarks()
        super().make_map(poses)

    def _learn_landmarks(self) -> None:
        frame, self._waiting, colours = self._waiting, None, None
        if frame is None:
            return
        nearest = min(self._colours, key=lambda each: abs(each.stamp - frame.stamp), default=None)
        if nearest is not None and abs(nearest.stamp - frame.stamp) <= _SAME_MOMENT:
            colours = nearest.image, self.calibration.sensor(nearest.stream, CameraCalibration)
        self._landmarks[frame.stamp] = self._eyes.learn(frame, self.settings.landmarks, colours)
