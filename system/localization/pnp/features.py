"""FREAK features (Alahi, Ortiz and Vandergheynst, 2012), their matching, and epipolar RANSAC."""

import math
import threading
from contextlib import suppress
from enum import StrEnum
from typing import Annotated, Any

import cv2
import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Image, Mask
from trailbed.core.runtime.threads import parallel_map
from trailbed.core.settings import Settings, Unit
from trailbed.system.vision.fast import find_corners
from trailbed.system.vision.features import Features, Pyramid
from trailbed.system.vision.matching import Matches, SearchWindows, match_descriptors

FREAK_WORDS = 8  # of 64 bits
_LEVELS = 6
_LEVEL_RATIO = 1.3
_PATTERN_RADIUS = 18  # px of a level
_MARGIN = _PATTERN_RADIUS + 4
_UNIT_SIZE = 7.0  # the keypoint size at which OpenCV leaves the pattern unscaled
_FAST_THRESHOLD = 5
_ILLUMINATION_WINDOW = 21  # px of a level, over which the illumination is assumed constant
_MAX_HAMMING = 110  # bits, of 512
_MAX_SCALE_CHANGE = 2.5  # of a match between two views whose relative pose is unknown
_EPIPOLAR_THRESHOLD = 2.0  # px
_MIN_EPIPOLAR_MATCHES = 12
_thread_state = threading.local()


class FreakSettings(Settings):
    features: Annotated[int, Unit("count")] = Field(
        3000, ge=100, le=20_000, description="Features per frame (chosen)."
    )
    upright: bool = Field(True, description="Whether descriptors ignore a corner's orientation.")
    even_light: bool = Field(True, description="Whether shade and glare are divided out first.")


class EpipolarRansac(StrEnum):
    EIGHT_POINT = "8-point"
    FIVE_POINT = "5-point"


def extract_freak(image: Image, settings: FreakSettings) -> Features:
    """Detect FAST corners over a pyramid, and describe them by FREAK."""
    pyramid = Pyramid(image, _LEVELS, _LEVEL_RATIO)

    def extract_level(level: int) -> Features:
        scaled, count = pyramid.images[level], pyramid.quota(level, settings.features)
        if settings.even_light:
            scaled = _normalize_illumination(scaled)
        corners: Floats = np.empty((0, 2))
        if min(scaled.shape) > 2 * _MARGIN:
            corners = find_corners(scaled, count, _MARGIN, _FAST_THRESHOLD)
        if not len(corners):
            return pyramid.features(level, corners, np.empty((0, FREAK_WORDS), np.uint64))
        keypoints = cv2.KeyPoint.convert(corners.astype(np.float32), size=_UNIT_SIZE)  # type: ignore[call-overload]
        _, descriptors = _freak(settings.upright).compute(scaled, keypoints)
        assert len(descriptors) == len(corners), "the margin is too narrow for the pattern"
        return pyramid.features(level, corners, descriptors.view(np.uint64))

    return Features.concatenate(parallel_map(extract_level, range(len(pyramid.images))))


def match_features(
    queries: Features, features: Features, radius: float = math.inf, scale_change: float = math.inf
) -> Matches:
    """Match each query within `radius` pixels of its position, and that factor of its scale."""
    # The copies are writeable, or the kernel would compile twice.
    pixels, scales = queries.pixels.copy(), queries.scales.copy()
    radii = np.full(len(scales), radius)
    windows = SearchWindows(pixels, radii, scales, scale_change, ties_by_index=True)
    return match_descriptors(queries.descriptors, features, _MAX_HAMMING, windows)


def match_views(first: Features, second: Features, camera: Floats, how: EpipolarRansac) -> Matches:
    """Match two views of a camera with that matrix, and keep the epipolar inliers."""
    matches = match_features(first, second, scale_change=_MAX_SCALE_CHANGE)
    pixels = first.pixels[matches.points], second.pixels[matches.features]
    return matches.select(epipolar_inliers(*pixels, camera, how))


def epipolar_inliers(first: Floats, second: Floats, camera: Floats, how: EpipolarRansac) -> Mask:
    """Mark the pairs of pixels that fit one fundamental or essential matrix."""
    a, b = np.ascontiguousarray(first[:, :2]), np.ascontiguousarray(second[:, :2])
    inliers, threshold = None, _EPIPOLAR_THRESHOLD
    if len(a) >= _MIN_EPIPOLAR_MATCHES:
        # Where no motion fits, OpenCV returns None, or on some sets fails an assertion.
        with suppress(cv2.error):
            if how == EpipolarRansac.EIGHT_POINT:
                _, inliers = cv2.findFundamentalMat(a, b, cv2.USAC_FM_8PTS, threshold, 0.99)
            else:
                _, inliers = cv2.findEssentialMat(a, b, camera, cv2.USAC_DEFAULT, 0.99, threshold)
    if inliers is not None:
        return np.asarray(inliers.ravel() > 0)
    # Two views from one spot have no epipolar geometry, and need none.
    return np.linalg.norm(a - b, axis=1) <= threshold


def _freak(upright: bool) -> Any:
    """Return this thread's extractor. It is not thread-safe, and slow to construct."""
    cache = vars(_thread_state)
    if str(upright) not in cache:
        cache[str(upright)] = cv2.xfeatures2d.FREAK.create(not upright, True, _PATTERN_RADIUS, 1)
    return cache[str(upright)]


def _normalize_illumination(image: Image) -> Image:
    """Divide each pixel by its local mean, which leaves mostly the reflectance."""
    around = cv2.add(cv2.blur(image, (_ILLUMINATION_WINDOW, _ILLUMINATION_WINDOW)), 8.0)
    return np.asarray(cv2.divide(image, around, scale=110.0), np.uint8)
