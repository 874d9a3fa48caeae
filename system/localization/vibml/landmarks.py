"""Landmarks: chosen by saliency, placed by ELAS, and found again by the visual search."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Points
from trailbed.core.calibration import CameraCalibration, StereoCalibration
from trailbed.core.measurements import StereoFrame
from trailbed.core.pose import Pose
from trailbed.system.localization.vibml.neurons import WORD, Patterns
from trailbed.system.localization.vibml.saliency import STEP, attended, saliency_map
from trailbed.system.localization.vibml.visual_search import NEURONS, SYNAPSES, Retina, SearchLayer
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.stereo import DisparitySettings, disparity

_NEAREST, _LEAST_DISPARITY = 2.0, 3.0
"""m and px, between which a landmark lies. A nearer one is soon passed."""
_SMOOTH = 0.15
"""Share by which the disparities round a point may differ. At an edge, it could take either."""
_WINDOW = 5
_BORDER, _INHIBITION = 0.06, 0.08
"""Shares of the image's width."""


class Landmarks(NamedTuple):
    """Of one place."""

    points: Points
    """In the body's frame there."""
    memories: Patterns
    """(landmarks, entries, words), for the visual search."""


NO_LANDMARKS = Landmarks(np.empty((0, 3)), np.empty((0, NEURONS, SYNAPSES // WORD), np.uint64))


class Sighting(NamedTuple):
    landmark: int
    point: Points
    """In the live camera's frame."""


class Eyes:
    """What one stereo pair can do with landmarks."""

    def __init__(self, stereo: StereoCalibration, layer: SearchLayer) -> None:
        self.camera, self._layer = StereoCamera.from_calibration(stereo), layer
        self.body_from_camera = stereo.body_from_sensor
        self._most_disparity = self.camera.fx * self.camera.baseline / _NEAREST
        self._matching = DisparitySettings(
            max_disparity=int(np.clip(self._most_disparity, 16, 255))
        )

    def learn(
        self, frame: StereoFrame, count: int, colours: tuple[Image, CameraCalibration] | None = None
    ) -> Landmarks:
        """`colours` is the image of a colour camera at that moment."""
        camera, disparities = self.camera, self._disparities(frame)
        image = frame.left if colours is None else self._coloured(disparities, *colours)
        usable = (disparities >= _LEAST_DISPARITY) & (disparities <= self._most_disparity)
        border, allowed = round(_BORDER * camera.width), np.zeros_like(usable)
        allowed[border:-border, border:-border] = usable[border:-border, border:-border]
        radius = round(_INHIBITION * camera.width)
        pixels = attended(saliency_map(image), allowed[::STEP, ::STEP], count, radius)
        if not len(pixels):
            return NO_LANDMARKS
        points = camera.triangulate(np.column_stack([pixels, disparities[*pixels.T[::-1]]]))
        retina = Retina.of(frame.left, camera.fx, camera.fy)
        memories = np.array([self._layer.trained(retina, pixel) for pixel in pixels])
        return Landmarks(self.body_from_camera.apply(points), memories)

    def find(
        self,
        frame: StereoFrame,
        landmarks: Landmarks,
        body_from_place: Pose,
        rng: np.random.Generator,
    ) -> Iterator[Sighting]:
        """Each search starts where that pose puts its landmark."""
        camera, camera_from_body = self.camera, self.body_from_camera.inverse()
        taught = camera_from_body.apply(landmarks.points)
        expected = (camera_from_body @ body_from_place).apply(landmarks.points)
        ahead = np.flatnonzero(np.minimum(taught[:, 2], expected[:, 2]) > _NEAREST / 2.0)
        starts = camera.project(expected[ahead])
        in_view, retina = camera.contains(starts), Retina.of(frame.left, camera.fx, camera.fy)
        for landmark, start in zip(ahead[in_view].tolist(), starts[in_view, :2], strict=True):
            zoom, draws = taught[landmark, 2] / expected[landmark, 2], rng.random(NEURONS)
            pixel = self._layer.find(landmarks.memories[landmark], retina, start, zoom, draws)
            if pixel is not None and (point := self._placed(frame, pixel)) is not None:
                yield Sighting(landmark, point)

    def _placed(self, frame: StereoFrame, pixel: Floats) -> Points | None:
        column, row = np.rint(pixel).astype(np.int64)
        if not (0 <= column < self.camera.width and 0 <= row < self.camera.height):
            return None
        found = self._disparities(frame)[row, column]
        return self.camera.triangulate(np.append(pixel, found)[None])[0] if found > 1.0 else None

    def _disparities(self, frame: StereoFrame) -> Floats:
        return frame.shared(_smooth_disparity, self._matching)

    def _coloured(self, disparities: Floats, image: Image, other: CameraCalibration) -> Image:
        """The other camera's image as the left one would have seen it."""
        rows, columns = np.indices(disparities.shape)
        pixels = np.column_stack([columns.ravel(), rows.ravel(), disparities.ravel().clip(0.1)])
        other_from_left = other.body_from_sensor.inverse() @ self.body_from_camera
        seen = other_from_left.apply(self.camera.triangulate(pixels)) @ other.camera.matrix().T
        sources = (seen[:, :2] / seen[:, 2:].clip(1e-3)).reshape(*disparities.shape, 2)
        x, y = np.moveaxis(sources.astype(np.float32), 2, 0)
        return np.asarray(cv2.remap(image, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE))


def _smooth_disparity(left: Image, right: Image, settings: DisparitySettings) -> Floats:
    """Zero where it is unknown, or near an edge."""
    found, window = np.nan_to_num(disparity(left, right, settings)), np.ones((_WINDOW, _WINDOW))
    spread = cv2.morphologyEx(found, cv2.MORPH_GRADIENT, window)
    return np.asarray(cv2.blur(found, window.shape) * (spread <= _SMOOTH * found + 0.3), np.float32)
