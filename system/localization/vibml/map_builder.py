"""Builds the neural map (VIBM, section 3.2.2): places for `vibgl`, with landmarks for `vibpt`."""

import math
from collections import deque
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Points
from trailbed.core.calibration import Calibration, CameraCalibration, SensorKinds, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import CameraFrame, Measurement, StereoFrame
from trailbed.core.settings import SettingError, StreamName, Unit
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.map_builder import (
    MapBuilder,
    TeachCameraSettings,
    TeachPoseSettings,
    has_pose,
)
from trailbed.system.localization.route_map import link_places, median_step
from trailbed.system.localization.sensor_selection import (
    CameraSelector,
    is_image_folder,
    require_kind,
    select_camera,
)
from trailbed.system.localization.vibml.landmarks import NO_LANDMARKS, LandmarkDetector, Landmarks
from trailbed.system.localization.vibml.map_file import NeuralMap, write_map
from trailbed.system.localization.vibml.place_recognition import NetworkSettings, PlaceNetwork
from trailbed.system.localization.vibml.vg_ram import Patterns
from trailbed.system.localization.vibml.visual_search import SearchLayer

STEREO = CameraSelector("stereo")  # the stream of `vibpt`
_DEFAULT_SPACING = 1.0  # m
_COLOUR_TOLERANCE = to_stamp(0.2)  # between a stereo pair and its colour image


class NeuralMapSettings(NetworkSettings, TeachPoseSettings):
    spacing: Annotated[float | None, Unit("m")] = Field(
        None,
        ge=0.01,
        le=100.0,
        description="Distance between places. By default 1, or that of a folder's images.",
    )


class PlaceMapSettings(NeuralMapSettings, TeachCameraSettings):
    colour: bool = Field(False, description="Whether a colour pixel counts as blue, green and red.")


class LandmarkMapSettings(NeuralMapSettings):
    landmarks: Annotated[int, Unit("count")] = Field(
        8, ge=0, le=100, description="Landmarks per place (measured)."
    )
    colour_camera: StreamName | None = Field(
        None, description="A camera facing the same way, for the saliency's colour channels."
    )


class KeyframeSelector:
    """Selects online the frames that come nearest to being `spacing` apart."""

    def __init__(self, spacing: float) -> None:
        self._spacing = self._due = spacing
        self._last_keyframe: Points | None = None
        self._distance = 0.0

    def accepts(self, position: Points) -> bool:
        if self._last_keyframe is not None:
            distance = math.dist(position, self._last_keyframe)
            step, self._distance = distance - self._distance, distance
            if distance + step / 2.0 <= self._due:
                return False
            half = self._spacing / 2.0
            self._due = self._spacing + min(max(self._due - distance, -half), half)
        self._last_keyframe, self._distance = position, 0.0
        return True


class _NeuralMapBuilder(MapBuilder):
    write_map = write_map

    def __init__(
        self, calibration: Calibration, settings: Any, camera: CameraSelector, colour: bool
    ) -> None:
        super().__init__(calibration, settings)
        self._camera, self._search = camera, SearchLayer.create()
        self._network = PlaceNetwork.create(settings, colour)
        default_spacing = 0.0 if is_image_folder(calibration, camera.stream) else _DEFAULT_SPACING
        self._keyframes = KeyframeSelector(settings.spacing or default_spacing)
        self._patterns: dict[int, Patterns] = {}
        self._landmarks: dict[int, Landmarks] = {}

    def add_frame(self, frame: Measurement) -> None:
        if (position := self.latest_position) is not None and self._keyframes.accepts(position):
            self._patterns[frame.stamp] = self._network.patterns(self._camera.image(frame))

    def build_map(self, poses: Trajectory) -> NeuralMap:
        stamps = np.array(sorted(self._patterns), np.int64)
        keyframes = poses.at(stamps[has_pose(poses, stamps)])
        if len(keyframes) < 2:
            raise InputError("the teach drive has fewer than two images a spacing apart")
        places = link_places(keyframes, max(median_step(keyframes), 1e-6))
        kept = places.poses.stamps.tolist()
        steps = np.linalg.norm(np.diff(places.poses.positions[places.links], axis=1), axis=2)
        return NeuralMap(
            places,
            self.position_sigmas(places.poses.stamps),
            spacing=float(np.quantile(steps, [0.25, 0.75]).mean()),
            camera=self._camera,
            network=self._network,
            memories=np.concatenate([self._patterns[stamp] for stamp in kept], axis=1),
            search=self._search,
            landmarks=[self._landmarks.get(stamp, NO_LANDMARKS) for stamp in kept],
        )


class PlaceMapBuilder(_NeuralMapBuilder):
    """Builds a map without landmarks, from any one camera."""

    settings_type = PlaceMapSettings
    sensor_setting = "camera", CameraCalibration

    def __init__(self, calibration: Calibration, settings: PlaceMapSettings) -> None:
        camera = CameraSelector(settings.camera or "", settings.teach_side)
        super().__init__(calibration, settings, camera, settings.colour)


class LandmarkMapBuilder(_NeuralMapBuilder):
    """Builds a map with landmarks, from a stereo pair and perhaps a colour camera."""

    settings_type = LandmarkMapSettings
    settings: LandmarkMapSettings

    def __init__(self, calibration: Calibration, settings: LandmarkMapSettings) -> None:
        super().__init__(calibration, settings, STEREO, colour=False)
        stereo = calibration.sensor(STEREO.stream, StereoCalibration)
        self._detector = LandmarkDetector(stereo, self._search)
        self._colours: deque[CameraFrame] = deque(maxlen=8)
        self._pending: StereoFrame | None = None  # its colour image may still be to come

    @classmethod
    def fitted(cls, settings: LandmarkMapSettings, sensors: SensorKinds) -> Any:
        require_kind([STEREO.stream], sensors, StereoCalibration)
        if settings.colour_camera is not None:
            name = select_camera(settings.colour_camera, sensors, calibrated=True)
            if issubclass(sensors[name], StereoCalibration):
                raise SettingError('needs a single camera as its "colour_camera": a pair is grey')
        return super().fitted(settings, sensors)

    @classmethod
    def inputs(cls, settings: LandmarkMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), STEREO.stream, *filter(None, [settings.colour_camera]))

    def add_frame(self, frame: Measurement) -> None:
        if isinstance(frame, CameraFrame):
            self._colours.append(frame)
        elif isinstance(frame, StereoFrame):
            self._select_pending_landmarks()
            super().add_frame(frame)
            if frame.stamp in self._patterns and self.settings.landmarks:
                self._pending = frame

    def build_map(self, poses: Trajectory) -> NeuralMap:
        self._select_pending_landmarks()
        return super().build_map(poses)

    def _select_pending_landmarks(self) -> None:
        if (frame := self._pending) is None:
            return
        self._pending = colour = None
        nearest = min(self._colours, key=lambda each: abs(each.stamp - frame.stamp), default=None)
        if nearest is not None and abs(nearest.stamp - frame.stamp) <= _COLOUR_TOLERANCE:
            colour = nearest.image, self.calibration.sensor(nearest.stream, CameraCalibration)
        self._landmarks[frame.stamp] = self._detector.select(frame, self.settings.landmarks, colour)
