"""Statistics by which rendered frames can be held against real ones."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.measurements import StereoFrame
from trailbed.system.stereo import DisparitySettings, disparity

_BAND = (0.02, 0.25)
"""Cycles per pixel, over which the spectrum's slope is fitted"""
_FAST_THRESHOLD = 20
_ORB_FEATURES = 1000
_EPIPOLAR_TOLERANCE = 1.0
"""px"""


class ImageStatistics(NamedTuple):
    spectrum_slope: float
    """Of power against frequency, both logarithmic. Natural scenes are near -2."""
    features: float
    """FAST corners in the frame."""
    matched_share: float
    """Of ORB features, found in the next frame and consistent with one motion."""
    stereo_density: float
    saturated_share: float


def statistics_of(frame: StereoFrame, following: StereoFrame) -> ImageStatistics:
    return ImageStatistics(
        spectrum_slope(frame.left),
        len(cv2.FastFeatureDetector.create(_FAST_THRESHOLD).detect(frame.left)),
        matched_share(frame.left, following.left),
        float(np.isfinite(frame.shared(disparity, DisparitySettings())).mean()),
        float(np.mean(frame.left == 255)),
    )


def spectrum_slope(image: Image) -> float:
    height, width = image.shape
    windowed = (image - image.mean()) * np.outer(np.hanning(height), np.hanning(width))
    power = np.abs(np.fft.rfft2(windowed)) ** 2
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    edges = np.geomspace(*_BAND, 13)
    rings = np.histogram(frequency, edges, weights=power)[0] / np.histogram(frequency, edges)[0]
    with np.errstate(divide="ignore"):
        levels = np.log(rings)
    if not np.isfinite(levels).all():
        return math.nan
    return float(np.polyfit(np.log(edges[:-1]), levels, 1)[0])


def matched_share(image: Image, following: Image) -> float:
    orb = cv2.ORB.create(_ORB_FEATURES)
    (points, described), (next_points, next_described) = (
        orb.detectAndCompute(each, None) for each in (image, following)
    )
    if not points or not next_points:
        return 0.0
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(described, next_described)
    if len(matches) < 8:
        return 0.0
    before = np.array([points[match.queryIdx].pt for match in matches])
    after = np.array([next_points[match.trainIdx].pt for match in matches])
    _, inliers = cv2.findFundamentalMat(before, after, cv2.FM_RANSAC, _EPIPOLAR_TOLERANCE, 0.999)
    return 0.0 if inliers is None else float(inliers.sum()) / len(points)
