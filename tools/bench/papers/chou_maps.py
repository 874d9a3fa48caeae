"""Chou's figures 5.9 to 5.11: each trail's map from above, coloured by height."""

from collections.abc import Sequence

import cv2
import numpy as np

from trailbed.core.arrays import Image, Points
from trailbed.scenarios import Result
from trailbed.tools.bench.papers.variants import as_published
from trailbed.tools.preview.lettering import PAPER, write
from trailbed.tools.report.pictures import colour_scale

_SIDE, _CAPTION = 420, 30
"""px"""
_MARGIN, _LOWEST, _HIGHEST = 12.0, -1.0, 2.0
"""m: round the drive, and below and above it, where the scale of colours ends"""


def map_pictures(trail: str, result: Result, is_loop: bool) -> list[list[Image]]:
    """A column for each stage of the map, which holds the published method's and the default's."""
    assert result.recording.truth is not None
    drive = result.recording.truth.positions
    stages = {"before closure": 0, "after closure": -1} if is_loop else {"final": -1}
    methods = {"paper": as_published("octomap"), "default": "octomap"}
    return [
        [
            _from_above(
                result.estimators[label].scored_maps[index].occupied,
                drive,
                f"{trail}, {stage}, {method}",
            )
            for method, label in methods.items()
        ]
        for stage, index in stages.items()
    ]


def sheet_of(columns: Sequence[Sequence[Image]]) -> bytes:
    """As a PNG."""
    sheet = np.hstack([np.vstack(column) for column in columns])
    return cv2.imencode(".png", sheet[..., ::-1])[1].tobytes()


def _from_above(voxels: Points, drive: Points, caption: str) -> Image:
    """Each pixel shows its lowest voxel, so that foliage does not hide a step in the ground."""
    low, high = drive.min(axis=0), drive.max(axis=0)
    scale = _SIDE / ((high - low)[:2].max() + 2.0 * _MARGIN)
    voxels = voxels[np.argsort(-voxels[:, 2])]
    pixels = ((voxels - (low + high) / 2.0)[:, :2] * [scale, -scale] + _SIDE / 2).astype(np.int64)
    inside = ((pixels >= 0) & (pixels < _SIDE)).all(axis=1)
    shares = np.interp(voxels[inside, 2], (low[2] + _LOWEST, high[2] + _HIGHEST), (0.0, 1.0))
    picture = np.full((_CAPTION + _SIDE, _SIDE, 3), PAPER, np.uint8)
    picture[_CAPTION + pixels[inside, 1], pixels[inside, 0]] = colour_scale(shares)
    write(picture, caption, (_SIDE / 2, _CAPTION / 2))
    return picture
