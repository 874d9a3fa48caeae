"""FAST corners over a pyramid, with FREAK descriptors (Alahi, Ortiz and Vandergheynst, 2012)."""

import threading
from typing import Annotated, Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trailbed.core.arrays import Floats, Image, Ints, Mask
from trailbed.core.settings import Settings, Unit
from trailbed.core.threads import parallel_map
from trailbed.system.slam.corners import find_corners

WORDS = 8
"""Of 64 bits, in a descriptor."""
_LEVELS, _LEVEL_RATIO = 6, 1.3
_PATTERN_RADIUS = 18
"""px of a level"""
_UNIT_SIZE = 7.0
"""The size of a keypoint at which OpenCV leaves the pattern unscaled."""
_MIN_CONTRAST = 5
_LIGHT_WINDOW = 21
"""px of a level, over which the light is taken to be even."""
_of_this_thread = threading.local()


class KeypointSettings(Settings):
    features: Annotated[int, Unit("count")] = Field(
        3000, ge=100, le=20_000, description="Features per frame (chosen)."
    )
    upright: bool = Field(True, description="Whether descriptors ignore a corner's orientation.")
    even_light: bool = Field(True, description="Whether shade and glare are divided out first.")


class Keypoints(NamedTuple):
    """In order of their rows."""

    pixels: Floats
    """(N, 2): column and row"""
    scales: Floats
    """The width of a pixel of each one's level."""
    descriptors: NDArray[np.uint64]

    def select(self, which: Mask | Ints) -> "Keypoints":
        return Keypoints._make(array[which] for array in self)


def find_keypoints(image: Image, settings: KeypointSettings) -> Keypoints:
    pyramid = [image.copy()]
    for level in range(1, _LEVELS):
        height, width = (max(round(side / _LEVEL_RATIO**level), 1) for side in image.shape)
        pyramid.append(np.asarray(cv2.resize(pyramid[-1], (width, height)), np.uint8))
    levels = parallel_map(lambda level: _of_level(pyramid, level, settings), range(_LEVELS))
    found = Keypoints(*map(np.concatenate, zip(*levels, strict=True)))
    return found.select(np.argsort(found.pixels[:, 1], kind="stable"))


def _of_level(pyramid: list[Image], level: int, settings: KeypointSettings) -> Keypoints:
    image, margin = (
        _evenly_lit(pyramid[level]) if settings.even_light else pyramid[level],
        _PATTERN_RADIUS + 4,
    )
    shares = _LEVEL_RATIO ** -np.arange(_LEVELS)
    count = int(settings.features * shares[level] / shares.sum())
    corners = (
        find_corners(image, count, margin, _MIN_CONTRAST)
        if min(image.shape) > 2 * margin
        else np.empty((0, 2))
    )
    if not len(corners):
        return Keypoints(np.empty((0, 2)), np.empty(0), np.empty((0, WORDS), np.uint64))
    points = cv2.KeyPoint.convert(corners.astype(np.float32), size=_UNIT_SIZE)  # type: ignore[call-overload]
    _, descriptors = _freak(settings.upright).compute(image, points)
    assert len(descriptors) == len(corners), "the margin is too narrow for the pattern"
    pixels = (corners + 0.5) * np.divide(pyramid[0].shape, image.shape)[::-1] - 0.5
    return Keypoints(
        pixels, np.full(len(corners), _LEVEL_RATIO**level), descriptors.view(np.uint64)
    )


def _freak(upright: bool) -> Any:
    """Its table takes longer to build than a frame to describe, and no two threads may share it."""
    freaks = vars(_of_this_thread)
    if str(upright) not in freaks:
        freaks[str(upright)] = cv2.xfeatures2d.FREAK.create(not upright, True, _PATTERN_RADIUS, 1)
    return freaks[str(upright)]


def _evenly_lit(image: Image) -> Image:
    """Each pixel over the mean around it, which is the surface without the light on it."""
    around = cv2.add(cv2.blur(image, (_LIGHT_WINDOW, _LIGHT_WINDOW)), 8.0)
    return np.asarray(cv2.divide(image, around, scale=110.0), np.uint8)
