"""ORB features (Rublee and others) of a stereo pair's left image, with their disparities."""

import math
from typing import Annotated, Literal

import cv2
import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Image
from trailbed.core.jit.kernel import kernel
from trailbed.core.runtime.threads import parallel_map
from trailbed.core.settings import Settings, Unit
from trailbed.system.vision.fast import find_corners
from trailbed.system.vision.features import Descriptors, Features, Pyramid
from trailbed.system.vision.sparse_stereo import PATCH_RADIUS, find_disparities

ORB_PATCH = 31  # px, which is also the smallest side of an image
_MARGIN = PATCH_RADIUS + 4
_MAX_DISPARITY = 1 / 8  # Of the image's width.
# ORB-SLAM2's bounds on a stereo match by descriptors:
_ROW_TOLERANCE = 2.0  # px of the level
_REFINEMENT_RANGE = 5  # px of the level
_MAX_STEREO_DISTANCE = 75  # bits


class FeatureSettings(Settings):
    """Configures ORB extraction and sparse stereo matching."""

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
        7, ge=1, le=100, description="FAST threshold (ORB-SLAM2)."
    )
    preferred_contrast: Annotated[int | None, Unit("grey levels")] = Field(
        None, ge=1, le=255, description="FAST score that suppresses fainter corners nearby."
    )
    upright: bool = Field(True, description="Whether descriptors ignore a corner's orientation.")
    stereo_matching: Literal["patches", "descriptors"] = Field(
        "patches", description="Match along the whole row, or only among the right image's corners."
    )

    def count(self, pixels: int) -> float:
        """Return the number of features for an image of that many pixels."""
        return self.features or 2.0 * math.sqrt(pixels)


def extract_features(left: Image, right: Image, settings: FeatureSettings) -> Features:
    """Detect and describe corners on every pyramid level, and match them in the right image."""
    ratio = settings.level_ratio
    lefts, rights = parallel_map(
        lambda image: Pyramid(image, settings.levels, ratio, ORB_PATCH), (left, right)
    )
    levels, in_right = range(len(lefts.images)), None
    if settings.stereo_matching == "descriptors":
        by_level = parallel_map(lambda level: _detect(rights, level, settings), levels)
        in_right = Features.concatenate(by_level)

    def extract_level(level: int) -> Features:
        image, scale = lefts.images[level], lefts.scale_xy(level)
        found = _detect(lefts, level, settings)
        corners = np.rint((found.pixels[:, :2] + 0.5) / scale - 0.5).astype(np.int64)
        ranges = np.tile([0, math.ceil(_MAX_DISPARITY * image.shape[1])], (len(corners), 1))
        if in_right is not None:
            coarse = _match_along_rows(found, in_right, _MAX_DISPARITY * left.shape[1], ratio)
            around = np.rint(coarse / scale[0])[:, None] + (-_REFINEMENT_RANGE, _REFINEMENT_RANGE)
            ranges = np.nan_to_num(around, nan=0.0).clip(0).astype(np.int64)
        disparities = find_disparities(image, rights.images[level], corners, ranges)
        found.pixels[:, 2] = disparities * scale[0]
        return found

    return Features.concatenate(parallel_map(extract_level, levels))


def _detect(pyramid: Pyramid, level: int, settings: FeatureSettings) -> Features:
    image = pyramid.images[level]
    count = pyramid.quota(level, settings.count(pyramid.images[0].size))
    contrasts = settings.min_contrast, settings.preferred_contrast
    corners = find_corners(image, count, _MARGIN, *contrasts)
    return pyramid.features(level, corners, _describe(image, corners, settings.upright))


def _describe(image: Image, corners: Floats, upright: bool) -> Descriptors:
    if not len(corners):
        return np.empty((0, 4), np.uint64)
    # The default angle of -1 degree moves no sample by half a pixel, so it serves as upright.
    keypoints = cv2.KeyPoint.convert(corners.astype(np.float32), size=ORB_PATCH)  # type: ignore[call-overload]
    if not upright:
        for keypoint, angle in zip(keypoints, _centroid_angles(image, corners), strict=True):
            keypoint.angle = angle
    _, descriptors = cv2.ORB.create(nlevels=1, edgeThreshold=0).compute(image, keypoints)
    return descriptors.view(np.uint64)


@kernel
def _centroid_angles(image: Image, corners: Floats) -> Floats:
    """Return each corner's orientation by the intensity centroid, in degrees."""
    angles, radius, (height, width) = np.empty(len(corners)), ORB_PATCH // 2, image.shape
    for i in range(len(corners)):
        column, row, across, down = round(corners[i, 0]), round(corners[i, 1]), 0, 0
        for y in range(-radius, radius + 1):
            half_width = int(math.sqrt(radius * radius - y * y))
            for x in range(-half_width, half_width + 1):
                value = image[min(max(row + y, 0), height - 1), min(max(column + x, 0), width - 1)]
                across, down = across + x * value, down + y * value
        angles[i] = math.degrees(math.atan2(down, across)) % 360.0
    return angles


def _match_along_rows(
    left: Features, right: Features, max_disparity: float, level_ratio: float
) -> Floats:
    """Return each left feature's disparity to the most similar right one on its row, or NaN."""
    band = _ROW_TOLERANCE * left.scales
    first, end = np.searchsorted(right.pixels[:, 1], left.pixels[:, 1] + [-band, band])
    i, offsets = np.nonzero(np.arange(np.max(end - first, initial=0)) < (end - first)[:, None])
    j = first[i] + offsets
    shifts = left.pixels[i, 0] - right.pixels[j, 0]
    levels_apart = np.abs(np.log(left.scales[i] / right.scales[j])) / math.log(level_ratio)
    is_possible = (levels_apart < 1.5) & (shifts > 0.0) & (shifts < max_disparity)
    i, j, shifts = i[is_possible], j[is_possible], shifts[is_possible]
    distances = np.bitwise_count(left.descriptors[i] ^ right.descriptors[j]).sum(axis=1)
    best_first = np.argsort(distances, kind="stable")[: np.sum(distances < _MAX_STEREO_DISTANCE)]
    best = best_first[np.unique(i[best_first], return_index=True)[1]]
    disparities = np.full(len(left.scales), np.nan)
    disparities[i[best]] = shifts[best]
    return disparities
