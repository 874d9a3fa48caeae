"""Choosing the film's frames, and laying each one out."""

import io
from collections.abc import Iterator

import cv2
import numpy as np
from PIL import Image as pillow

from trailbed.core.arrays import Image
from trailbed.core.calibration import StereoCalibration
from trailbed.core.measurements import StereoFrame
from trailbed.core.runtime.threads import library_threads
from trailbed.core.time import NANOSECONDS
from trailbed.scenarios import Result
from trailbed.system.stereo import DisparitySettings, disparity
from trailbed.tools.animation.overview import Overview
from trailbed.tools.preview.lettering import write
from trailbed.tools.report.pictures import disparity_picture, moment

_MOST_FRAMES, _FRAME_TIME = 80, 0.125
"""A count, and s"""
_VIEW = (416, 220)
"""px, of the camera's panel and the disparity's"""
_NEAREST = 2.0
"""m, the depth that is drawn reddest"""
_QUALITY = 45


def film(result: Result) -> bytes:
    """An animated WebP, of a run with a stereo pair. Its frames are read again."""
    stream = result.recording.streams["stereo"]
    chosen = np.unique(np.linspace(0, len(stream) - 1, _MOST_FRAMES).round().astype(int))
    with library_threads():
        pictures = list(map(pillow.fromarray, _pictures(result, chosen.tolist())))
    file, span = io.BytesIO(), (stream.stamps[-1] - stream.stamps[0]) / NANOSECONDS
    milliseconds = round(1000.0 * min(_FRAME_TIME, max(span / len(chosen), 0.02)))
    pictures[0].save(
        file,
        "webp",
        save_all=True,
        append_images=pictures[1:],
        duration=milliseconds,
        quality=_QUALITY,
    )
    return file.getvalue()


def _pictures(result: Result, indices: list[int]) -> Iterator[Image]:
    recording, overview = result.recording, Overview(result, 2 * _VIEW[1])
    pair = recording.calibration.sensor("stereo", StereoCalibration)
    largest = pair.camera.fx * pair.baseline / _NEAREST
    for frame in map(recording.streams["stereo"].read, indices):
        assert isinstance(frame, StereoFrame)
        camera = _fitted(np.dstack([frame.left] * 3))
        depths = _fitted(disparity_picture(frame.shared(disparity, DisparitySettings()), largest))
        write(camera, moment(recording, frame.stamp), (10, 16), centred=False)
        yield np.hstack([np.vstack([camera, depths]), overview.picture(frame.stamp)])


def _fitted(image: Image) -> Image:
    """Into the panel, between black bars if it has another shape."""
    (width, height), panel = _VIEW, np.zeros((*_VIEW[::-1], 3), np.uint8)
    scale = min(width / image.shape[1], height / image.shape[0])
    columns, rows = (max(round(scale * side), 1) for side in image.shape[1::-1])
    top, left = (height - rows) // 2, (width - columns) // 2
    small = cv2.resize(image, (columns, rows), interpolation=cv2.INTER_AREA)
    panel[top : top + rows, left : left + columns] = small
    return panel
