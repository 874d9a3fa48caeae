"""ORB features of the left image, over a pyramid, with their disparities."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import cv2
import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Image, Ints, Mask, read_only
from trailbed.core.settings import Settings, Unit
from trailbed.core.threads import parallel_map
from trailbed.system.slam.corners import find_corners
from trailbed.system.slam.descriptors import ORB_PATCH, Descriptors, describe
from trailbed.system.slam.disparity import PATCH_RADIUS, find_disparities

_MARGIN = PATCH_RADIUS + 4
MIN_IMAGE_SIDE = ORB_PATCH
_MAX_DISPARITY = 1 / 8
"""As a share of the image's width."""
_MIN_DISPARITY = 0.5
"""Pixels of the feature's pyramid level."""
_PAIR_ROWS, _PAIR_COLUMNS, _PAIR_DISTANCE = 2.0, 5, 75
"""ORB-SLAM2's bounds on a stereo match and its refinement, in pixels of the level and in bits."""


class FeatureSettings(Settings):
    features: Annotated[int | None, Unit("count")] = Field(
        None,
        ge=100,
        le=20_000,
        description="Features per frame. By default 2 sqrt(width x height) (chosen).",
    )
    levels: Annotated[int, Unit("count")] = Field(
        5, ge=1, le=12, description="Levels of the image pyramid (chosen; ORB-SLAM2 has 8)."
    )
    level_ratio: Annotated[float, Unit("ratio")] = Field(
        1.4,
        ge=1.1,
        le=1.5,
        description="Scale factor between neighbouring levels (chosen; ORB-SLAM2 has 1.2).",
    )
    min_contrast: Annotated[int, Unit("grey levels")] = Field(
        7, ge=1, le=100, description="Threshold of the faintest corner (ORB-SLAM2)."
    )
    preferred_contrast: Annotated[int | None, Unit("grey levels")] = Field(
        None,
        ge=1,
        le=255,
        description="Threshold of a corner that rules out fainter ones nearby.",
    )
    upright: bool = Field(True, description="Whether descriptors ignore a corner's orientation.")
    stereo_matching: Literal["patches", "descriptors"] = Field(
        "patches", description="Whether a corner is sought anywhere in its row, or among corners."
    )

    def count(self, pixels: int) -> float:
        """Of features, in an image of that many pixels."""
        return self.features or 2.0 * math.sqrt(pixels)


class Features(NamedTuple):
    """In order of their rows."""

    pixels: Floats
    """(N, 3): column, row and disparity at full size. A monocular feature's disparity is NaN."""
    scales: Floats
    """(N,): the width of a pixel of the feature's pyramid level, in full-size pixels."""
    descriptors: Descriptors

    @property
    def is_stereo(self) -> Mask:
        return ~np.isnan(self.pixels[:, 2])

    @property
    def has_depth(self) -> Mask:
        """Which have a disparity that is clearly above zero, and so can become points."""
        return self.pixels[:, 2] > _MIN_DISPARITY * self.scales

    def select(self, which: Mask | Ints) -> "Features":
        return Features._make(read_only(array[which]) for array in self)


SecondLook = Callable[[], Features]
"""Many more features of the same frame. In other light, few of the strongest corners recur."""


def extract_features(left: Image, right: Image, settings: FeatureSettings) -> Features:
    lefts, rights = parallel_map(lambda image: _pyramid(image, settings), (left, right))
    levels, in_right = range(len(lefts)), None
    if settings.stereo_matching == "descriptors":
        in_right = _joined(parallel_map(lambda level: _detect(rights, level, settings), levels))

    def of_level(level: int) -> Features:
        found, stretch = _detect(lefts, level, settings), _stretch(lefts, level)
        corners = np.rint((found.pixels[:, :2] + 0.5) / stretch - 0.5).astype(np.int64)
        ranges = np.tile([0, math.ceil(_MAX_DISPARITY * lefts[level].shape[1])], (len(corners), 1))
        if in_right is not None:
            rough = _paired(found, in_right, _MAX_DISPARITY * left.shape[1], settings.level_ratio)
            around = np.rint(rough / stretch[0])[:, None] + (-_PAIR_COLUMNS, _PAIR_COLUMNS)
            ranges = np.nan_to_num(around, nan=0.0).clip(0).astype(np.int64)
        disparities = find_disparities(lefts[level], rights[level], corners, ranges)
        found.pixels[:, 2] = disparities * stretch[0]
        return found

    return _joined(parallel_map(of_level, levels))


def _detect(pyramid: list[Image], level: int, settings: FeatureSettings) -> Features:
    """One level's share of the features, still without disparities."""
    shares = settings.level_ratio ** -np.arange(len(pyramid))
    count = max(int(settings.count(pyramid[0].size) * shares[level] / shares.sum()), 1)
    contrasts = settings.min_contrast, settings.preferred_contrast
    corners = find_corners(pyramid[level], count, _MARGIN, *contrasts)
    pixels = np.full((len(corners), 3), np.nan)
    pixels[:, :2] = (corners + 0.5) * _stretch(pyramid, level) - 0.5
    scales = np.full(len(corners), settings.level_ratio**level)
    return Features(pixels, scales, describe(pyramid[level], corners, settings.upright))


def _paired(left: Features, right: Features, max_disparity: float, level_ratio: float) -> Floats:
    """The disparity to the most similar corner of each one's row, or NaN."""
    reach = _PAIR_ROWS * left.scales
    first, end = np.searchsorted(right.pixels[:, 1], left.pixels[:, 1] + [-reach, reach])
    mine, offsets = np.nonzero(np.arange(np.max(end - first, initial=0)) < (end - first)[:, None])
    theirs = first[mine] + offsets
    shifts = left.pixels[mine, 0] - right.pixels[theirs, 0]
    levels_apart = np.abs(np.log(left.scales[mine] / right.scales[theirs])) / math.log(level_ratio)
    is_possible = (levels_apart < 1.5) & (shifts > 0.0) & (shifts < max_disparity)
    mine, theirs, shifts = mine[is_possible], theirs[is_possible], shifts[is_possible]
    distances = np.bitwise_count(left.descriptors[mine] ^ right.descriptors[theirs]).sum(axis=1)
    best_first = np.argsort(distances, kind="stable")[
        : np.count_nonzero(distances < _PAIR_DISTANCE)
    ]
    best = best_first[np.unique(mine[best_first], return_index=True)[1]]
    disparities = np.full(len(left.scales), np.nan)
    disparities[mine[best]] = shifts[best]
    return disparities


def _stretch(pyramid: list[Image], level: int) -> Floats:
    return np.divide(pyramid[0].shape, pyramid[level].shape)[::-1]


def _joined(levels: list[Features]) -> Features:
    features = Features(*map(np.concatenate, zip(*levels, strict=True)))
    return features.select(np.argsort(features.pixels[:, 1], kind="stable"))


def _pyramid(image: Image, settings: FeatureSettings) -> list[Image]:
    pyramid = [image.copy()]  # Writeable like the rest, or kernels would compile twice.
    for level in range(1, settings.levels):
        height, width = (round(side / settings.level_ratio**level) for side in image.shape)
        if min(height, width) < MIN_IMAGE_SIDE:
            break
        pyramid.append(np.asarray(cv2.resize(pyramid[-1], (width, height)), np.uint8))
    return pyramid
