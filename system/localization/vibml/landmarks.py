"""Stereo landmarks: selected by saliency, triangulated by ELAS, re-detected by visual search."""

from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Points
from trailbed.core.calibration import CameraCalibration, StereoCalibration
from trailbed.core.measurements import StereoFrame
from trailbed.core.pose import Pose
from trailbed.system.localization.vibml.ekf import RangeBearings
from trailbed.system.localization.vibml.saliency import SALIENCY_STEP, most_salient, saliency_map
from trailbed.system.localization.vibml.vg_ram import WORD_BITS, Patterns
from trailbed.system.localization.vibml.visual_search import (
    FOCAL_LENGTH,
    NEURONS,
    SYNAPSES,
    SearchImage,
    SearchLayer,
)
from trailbed.system.stereo import DisparitySettings, disparity
from trailbed.system.vision.camera import StereoCamera

_MIN_DEPTH = 2.0  # m; a nearer landmark is soon passed
_MIN_DISPARITY = 3.0  # px
_MAX_DISPARITY_SPREAD = 0.15  # share, round a pixel; at a depth edge it could take either side
_WINDOW = 5  # px
_BORDER = 0.06  # share of the image's width
_INHIBITION_RADIUS = 0.08  # share of the image's width
_DISPARITY_SIGMA = 0.35  # px, of the taught and the live disparity together (chosen)
_SEARCH_SIGMA = 1.0  # px at `FOCAL_LENGTH` (chosen)
_TILT_SIGMA = 0.02  # rad, between the taught tilt and the present one
_EXTENT_SIGMA = 0.04  # m, since a landmark is not a point (chosen)


class Landmarks(NamedTuple):
    """The landmarks of one place."""

    points: Points  # in the body frame at that place
    memories: Patterns  # (landmarks, entries, words), for the visual search


NO_LANDMARKS = Landmarks(np.empty((0, 3)), np.empty((0, NEURONS, SYNAPSES // WORD_BITS), np.uint64))


class LandmarkDetector:
    """Selects landmarks in the teach drive's stereo pairs, and measures them in the repeat's."""

    def __init__(self, stereo: StereoCalibration, layer: SearchLayer) -> None:
        self._camera, self._layer = StereoCamera.from_calibration(stereo), layer
        self._body_from_camera = stereo.body_from_sensor
        self._max_disparity = self._camera.fx * self._camera.baseline / _MIN_DEPTH
        self._matching = DisparitySettings(max_disparity=int(np.clip(self._max_disparity, 16, 255)))

    def select(
        self, frame: StereoFrame, count: int, colour: tuple[Image, CameraCalibration] | None = None
    ) -> Landmarks:
        """Learn up to `count` landmarks. `colour` is a colour camera's simultaneous image."""
        camera, disparities = self._camera, frame.shared(_smooth_disparity, self._matching)
        image = frame.left if colour is None else self._warp_to_left(disparities, *colour)
        usable = (disparities >= _MIN_DISPARITY) & (disparities <= self._max_disparity)
        border, allowed = round(_BORDER * camera.width), np.zeros_like(usable)
        allowed[border:-border, border:-border] = usable[border:-border, border:-border]
        allowed = allowed[::SALIENCY_STEP, ::SALIENCY_STEP]
        radius = round(_INHIBITION_RADIUS * camera.width)
        pixels = most_salient(saliency_map(image), allowed, count, radius)
        if not len(pixels):
            return NO_LANDMARKS
        points = camera.triangulate(np.column_stack([pixels, disparities[*pixels.T[::-1]]]))
        search_image = SearchImage.create(frame.left, camera.fx, camera.fy)
        memories = np.array([self._layer.train(search_image, pixel) for pixel in pixels])
        return Landmarks(self._body_from_camera.apply(points), memories)

    def detect(
        self, frame: StereoFrame, taught: Landmarks, body_from_place: Pose, rng: np.random.Generator
    ) -> dict[int, Points]:
        """Search where that pose predicts each landmark. Return camera-frame points by index."""
        camera, camera_from_body = self._camera, self._body_from_camera.inverse()
        taught_depths = camera_from_body.apply(taught.points)[:, 2]
        expected = (camera_from_body @ body_from_place).apply(taught.points)
        ahead = np.flatnonzero(np.minimum(taught_depths, expected[:, 2]) > _MIN_DEPTH / 2.0)
        starts, found = camera.project(expected[ahead]), {}
        in_view = camera.contains(starts)
        image = SearchImage.create(frame.left, camera.fx, camera.fy)
        for index, start in zip(ahead[in_view].tolist(), starts[in_view, :2], strict=True):
            zoom, draws = taught_depths[index] / expected[index, 2], rng.random(NEURONS)
            pixel = self._layer.find(taught.memories[index], image, start, zoom, draws)
            if pixel is not None and (point := self._triangulate(frame, pixel)) is not None:
                found[index] = point
        return found

    def range_bearings(
        self, detected: dict[int, Points], points_world: Points, level_from_body: Floats
    ) -> RangeBearings:
        """Convert detections to measurements. The level frame has the body's origin and yaw."""
        points, extrinsics = np.array(list(detected.values())), self._body_from_camera
        forward, left, up = level_from_body @ extrinsics.rotation @ points.T
        ranges, camera = np.hypot(forward, left).clip(0.1), self._camera
        # The tilt is the taught one, and its error moves whatever is above or below the camera.
        isotropic = _EXTENT_SIGMA**2 + (_TILT_SIGMA * up) ** 2
        range_sigmas = ranges * points[:, 2] * _DISPARITY_SIGMA / (camera.fx * camera.baseline)
        bearing_variances = isotropic / ranges**2 + (_SEARCH_SIGMA / FOCAL_LENGTH) ** 2
        return RangeBearings(
            points_world[list(detected), :2],
            np.column_stack([ranges, np.arctan2(left, forward)]),
            np.column_stack([isotropic + range_sigmas**2, bearing_variances]),
            (level_from_body @ extrinsics.translation)[:2],
        )

    def _triangulate(self, frame: StereoFrame, pixel: Floats) -> Points | None:
        column, row = np.rint(pixel).astype(np.int64)
        if not (0 <= column < self._camera.width and 0 <= row < self._camera.height):
            return None
        found = frame.shared(_smooth_disparity, self._matching)[row, column]
        return self._camera.triangulate(np.append(pixel, found)[None])[0] if found > 1.0 else None

    def _warp_to_left(self, disparities: Floats, image: Image, other: CameraCalibration) -> Image:
        """Reproject another camera's image into the left camera's view."""
        rows, columns = np.indices(disparities.shape)
        pixels = np.column_stack([columns.ravel(), rows.ravel(), disparities.ravel().clip(0.1)])
        other_from_left = other.body_from_sensor.inverse() @ self._body_from_camera
        rays = other_from_left.apply(self._camera.triangulate(pixels)) @ other.camera.matrix().T
        sources = (rays[:, :2] / rays[:, 2:].clip(1e-3)).reshape(*disparities.shape, 2)
        x, y = np.moveaxis(sources.astype(np.float32), 2, 0)
        return np.asarray(cv2.remap(image, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE))


def _smooth_disparity(left: Image, right: Image, settings: DisparitySettings) -> Floats:
    """Return box-filtered disparities, which are zero where unknown or near a depth edge."""
    found, window = np.nan_to_num(disparity(left, right, settings)), np.ones((_WINDOW, _WINDOW))
    spread = cv2.morphologyEx(found, cv2.MORPH_GRADIENT, window)
    is_smooth = spread <= _MAX_DISPARITY_SPREAD * found + 0.3
    return np.asarray(cv2.blur(found, window.shape) * is_smooth, np.float32)
