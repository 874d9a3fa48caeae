"""Renders a run as an animated WebP: camera, disparity, trajectories and the growing map."""

import io
from collections.abc import Iterator

import cv2
import numpy as np
import PIL.Image
from scipy.spatial import KDTree

from trailbed.core.arrays import Image, Ints, Points
from trailbed.core.calibration import StereoCalibration
from trailbed.core.measurements import Measurement, StereoFrame
from trailbed.core.metrics.sampling import gaps_after
from trailbed.core.recording import Stream
from trailbed.core.runtime.threads import library_threads
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory, step_lengths
from trailbed.scenarios import Result
from trailbed.system.stereo import DisparitySettings, disparity
from trailbed.tools.preview.labels import INK, PAPER, draw_label
from trailbed.tools.report.images import disparity_image, frame_caption
from trailbed.tools.report.plotting import stride_for
from trailbed.tools.report.run_plots import online_trajectories

_MAX_FRAMES = 80
_MAX_FRAME_TIME = 0.125  # s
_QUALITY = 45
_PANEL_WIDTH = 416  # px, of the camera's panel and the disparity's
_PANEL_HEIGHT = 220  # px
_NEAREST_DEPTH = 2.0  # m, which is drawn reddest
_MARGIN = 12.0  # m round the drive
_MAX_STEP = 3.0  # m. A trajectory's line breaks at a longer step.
_VOXEL_HEIGHTS = (0.0, 0.8, 3.0)  # m above the body: ground, bushes and trees
_VOXEL_COLOURS = np.array([(226, 219, 204), (160, 190, 140), (52, 104, 62)])
_MAX_VIEWPOINTS = 400
_SUBPIXEL_BITS = 4


def render_animation(result: Result) -> bytes | None:
    """Encode the animation, or return None without stereo frames. The frames are read again."""
    for stream in result.recording.streams.values():
        if isinstance(stream.calibration, StereoCalibration) and len(stream):
            with library_threads():
                frames = list(map(PIL.Image.fromarray, _frames(result, stream, stream.calibration)))
            span = (stream.stamps[-1] - stream.stamps[0]) / NANOSECONDS
            milliseconds = round(1000.0 * min(_MAX_FRAME_TIME, max(span / len(frames), 0.02)))
            options = {"append_images": frames[1:], "duration": milliseconds, "quality": _QUALITY}
            frames[0].save(file := io.BytesIO(), "webp", save_all=True, **options)
            return file.getvalue()
    return None


def _frames(
    result: Result, stream: Stream[Measurement], stereo: StereoCalibration
) -> Iterator[Image]:
    top_view = _TopView(result, 2 * _PANEL_HEIGHT)
    max_disparity = stereo.camera.fx * stereo.baseline / _NEAREST_DEPTH
    indices = np.unique(np.linspace(0, len(stream) - 1, _MAX_FRAMES).round().astype(int))
    for frame in map(stream.read, indices.tolist()):
        assert isinstance(frame, StereoFrame)
        camera = _letterbox(np.dstack([frame.left] * 3))
        draw_label(camera, frame_caption(result.recording, frame.stamp), (10, 16), centred=False)
        depth = disparity_image(frame.shared(disparity, DisparitySettings()), max_disparity)
        yield np.hstack([np.vstack([camera, _letterbox(depth)]), top_view.draw(frame.stamp)])


def _letterbox(image: Image) -> Image:
    scale = min(_PANEL_WIDTH / image.shape[1], _PANEL_HEIGHT / image.shape[0])
    columns, rows = (max(round(scale * side), 1) for side in image.shape[1::-1])
    top, left = (_PANEL_HEIGHT - rows) // 2, (_PANEL_WIDTH - columns) // 2
    panel = np.zeros((_PANEL_HEIGHT, _PANEL_WIDTH, 3), np.uint8)
    resized = cv2.resize(image, (columns, rows), interpolation=cv2.INTER_AREA)
    panel[top : top + rows, left : left + columns] = resized
    return panel


class _TopView:
    """Draws the trajectories up to a stamp, over the part of the final map seen by then."""

    def __init__(self, result: Result, side: int) -> None:
        truth = result.recording.truth
        self._tracks: list[tuple[str, tuple[int, ...], Trajectory]] = [
            *([] if truth is None else [("truth", INK, truth)]),
            *(
                (label, tuple(bytes.fromhex(colour[1:])), poses)
                for label, colour, poses in online_trajectories(result)
            ),
        ]
        drive = self._tracks[0][-1] if self._tracks else None
        positions = np.zeros((1, 2)) if drive is None else drive.positions[:, :2]
        self._centre = (positions.min(axis=0) + positions.max(axis=0)) / 2.0
        self._scale = side / (np.ptp(positions, axis=0).max() + 2.0 * _MARGIN)
        self._map = np.full((side, side, 3), PAPER, np.uint8)
        self._first_seen = np.zeros((side, side), np.int64)
        for spec in result.scenario.estimators:
            if drive and spec.map_settings and (maps := result.estimators[spec.label].scored_maps):
                max_range = spec.map_settings.max_range
                self._rasterize(maps[-1].occupied, maps[-1].tree.resolution, drive, max_range)
                break

    def draw(self, stamp: int) -> Image:
        image = self._map.copy()
        image[self._first_seen > stamp] = PAPER
        for row, (label, colour, poses) in enumerate(self._tracks):
            if so_far := poses.select(poses.stamps <= stamp):
                self._draw_trajectory(image, so_far, colour)
            corner = 8, 16 + 14 * row
            cv2.putText(image, label, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.4, colour, 1, cv2.LINE_AA)
        return image

    def _rasterize(self, voxels: Points, size: float, drive: Trajectory, max_range: float) -> None:
        """A voxel appears once it is ahead and in range, or else at the pose nearest to it."""
        drive = drive.select(stride_for(len(drive), _MAX_VIEWPOINTS))
        nearest, tree = KDTree(drive.positions).query(voxels)[1], KDTree(voxels)
        stamps, radius = drive.stamps[nearest], 0.6 * max_range
        for index, stamp in enumerate(drive.stamps):
            ahead = tree.query_ball_point(drive.pose(index).apply(np.array([radius, 0, 0])), radius)
            stamps[ahead] = np.minimum(stamps[ahead], stamp)

        heights = voxels[:, 2] - drive.positions[nearest, 2]
        colours = np.transpose([np.interp(heights, _VOXEL_HEIGHTS, c) for c in _VOXEL_COLOURS.T])
        order, width = np.argsort(heights), int(np.ceil(size * self._scale))
        corners = self._pixels(voxels[order]).astype(np.int64) - width // 2
        for offset in np.ndindex(width, width):
            pixels = corners + offset
            inside = ((pixels >= 0) & (pixels < len(self._map))).all(axis=1)
            columns, rows = pixels[inside].T
            self._map[rows, columns] = colours[order[inside]]
            self._first_seen[rows, columns] = stamps[order[inside]]

    def _draw_trajectory(self, image: Image, poses: Trajectory, colour: tuple[int, ...]) -> None:
        breaks = (step_lengths(poses.positions) > _MAX_STEP) | gaps_after(poses.stamps)
        pixels = self._pixels(poses.positions).clip(-1e6, 1e6) * 2**_SUBPIXEL_BITS
        points: Ints = pixels.astype(np.int32)
        style = cv2.LINE_AA, _SUBPIXEL_BITS
        cv2.polylines(image, np.split(points, np.flatnonzero(breaks) + 1), False, colour, 1, *style)
        cv2.circle(image, points[-1].tolist(), 3 << _SUBPIXEL_BITS, colour, cv2.FILLED, *style)

    def _pixels(self, points: Points) -> Points:
        """Project points to columns and rows, with north up."""
        return (points[:, :2] - self._centre) * [self._scale, -self._scale] + len(self._map) / 2
