"""Image statistics of rendered frames, beside those of real ones."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.calibration import StereoCalibration
from trailbed.core.formats.recordings import open_recording
from trailbed.core.measurements import StereoFrame
from trailbed.core.recording import Recording
from trailbed.system.stereo import DisparitySettings, disparity
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import open_route, recording_of
from trailbed.worlds.world import WorldSettings

_SAMPLES = 12
_KITTI_CAMERA = {"width": 1242, "height": 375, "field_of_view": 81.4, "baseline": 0.54, "rate": 10}
_SPEED = 8.0  # m/s, which moves the camera about as far between frames as KITTI's car in town
_ACCELERATING = 0.3  # the first share of a simulated drive, which is skipped
_BAND = (0.02, 0.25)  # cycles per pixel, over which the spectrum's slope is fitted
_FAST_THRESHOLD = 20
_ORB_FEATURES = 1000
_EPIPOLAR_TOLERANCE = 1.0  # px


def measure_images(real: Sequence[Path]) -> Iterator[Figure]:
    for path in real:
        yield from _medians(path.name, open_recording(path), 0.0)
    route, drive, rig = open_route(300), {"speed": _SPEED}, {"stereo": _KITTI_CAMERA}
    for world in WorldSettings.preset_names():
        recording = recording_of(world=world, route=route, drive=drive, rig=rig)
        yield from _medians(world, recording, _ACCELERATING)


def _medians(name: str, recording: Recording, skipped: float) -> Iterator[Figure]:
    recording.calibration.sensor("stereo", StereoCalibration)  # Refuses a drive without stereo.
    frames = recording.streams["stereo"]
    last = len(frames) - 2
    samples = [
        _statistics(*(cast(StereoFrame, frames.read(index + step)) for step in (0, 1)))
        for index in np.linspace(skipped * last, last, _SAMPLES).astype(int).tolist()
    ]
    for statistic in samples[0]:
        yield Figure(f"{name}: {statistic}", float(np.median([s[statistic] for s in samples])))


def _statistics(frame: StereoFrame, following: StereoFrame) -> dict[str, float]:
    return {
        "spectrum slope": spectrum_slope(frame.left),
        "features": len(cv2.FastFeatureDetector.create(_FAST_THRESHOLD).detect(frame.left)),
        "matched share": matched_share(frame.left, following.left),
        "stereo density": float(np.isfinite(frame.shared(disparity, DisparitySettings())).mean()),
        "saturated share": float(np.mean(frame.left == 255)),
    }


def spectrum_slope(image: Image) -> float:
    """Return the log-log slope of power against frequency. Natural scenes are near -2."""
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
    """Return the share of ORB features whose match in the next frame is an epipolar inlier."""
    orb = cv2.ORB.create(_ORB_FEATURES)
    (points, descriptors), (next_points, next_descriptors) = (
        orb.detectAndCompute(each, None) for each in (image, following)
    )
    if not points or not next_points:
        return 0.0
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(descriptors, next_descriptors)
    if len(matches) < 8:
        return 0.0
    before = np.array([points[match.queryIdx].pt for match in matches])
    after = np.array([next_points[match.trainIdx].pt for match in matches])
    _, inliers = cv2.findFundamentalMat(before, after, cv2.FM_RANSAC, _EPIPOLAR_TOLERANCE, 0.999)
    return 0.0 if inliers is None else float(inliers.sum()) / len(points)
