"""Where attention goes (section 3.2.3), after Itti, Koch and Niebur (1998)."""

import math
from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Ints, Mask

STEP = 4
"""px, between the values of a saliency map. It is the pyramid's level 2, finer than Itti's 4."""
_LEVELS, _CENTRES, _SURROUNDS = 7, (0, 1, 2), (3, 4)
"""Of a pyramid that starts at that level."""
_ORIENTATIONS = 4
_DARK = 0.1
"""Of the greatest intensity. Below it, hue is not perceived."""
_FLAT = 0.01
"""The greatest contrast of a map that holds only rounding errors."""


def saliency_map(image: Image) -> Floats:
    """The mean of the conspicuity in intensity, orientation and, unless it is grey, colour."""
    small = _halved(_halved(image.astype(np.float32)))
    intensity = small if small.ndim == 2 else small.mean(axis=2)
    levels = _pyramid(intensity)
    by_orientation = (_contrasts([_energy(each, pair) for each in levels]) for pair in _gabors())
    conspicuities = [_contrasts(levels), np.sum([*map(_promoted, by_orientation)], axis=0)]
    if small.ndim == 3:
        opponents = _opponents(small, intensity)
        conspicuities.append(np.sum([_contrasts(_pyramid(each)) for each in opponents], axis=0))
    return np.mean([_promoted(each) for each in conspicuities], axis=0)


def attended(saliency: Floats, allowed: Mask, count: int, radius: int) -> Ints:
    """Columns and rows of the image, by winner-take-all. Each inhibits `radius` pixels round it."""
    remaining, winners = np.where(allowed, saliency, 0.0).astype(np.float32), []
    for _ in range(count):
        _, greatest, _, winner = cv2.minMaxLoc(remaining)
        if greatest <= 0.0:
            break
        winners.append(winner)
        cv2.circle(remaining, winner, radius // STEP, (0.0,), cv2.FILLED)
    return STEP * np.array(winners, np.int64).reshape(-1, 2)


def _halved(values: Floats) -> Floats:
    return np.asarray(cv2.pyrDown(values), np.float32)


def _pyramid(values: Floats) -> list[Floats]:
    levels = [values]
    while len(levels) < _LEVELS:
        levels.append(_halved(levels[-1]))
    return levels


def _contrasts(levels: Sequence[Floats]) -> Floats:
    """The sum of the six maps of centre against surround."""
    total = np.zeros_like(levels[0])
    for centre in _CENTRES:
        surrounds = (_enlarged(levels, centre + each, centre) for each in _SURROUNDS)
        maps = [_promoted(np.abs(levels[centre] - each)) for each in surrounds]
        total += _enlarged([*levels[:centre], np.sum(maps, axis=0)], centre, 0)
    return total


def _enlarged(levels: Sequence[Floats], coarse: int, fine: int) -> Floats:
    values = levels[coarse]
    for level in reversed(levels[fine:coarse]):
        values = np.asarray(cv2.pyrUp(values, dstsize=level.shape[::-1]), np.float32)
    return values


def _promoted(values: Floats) -> Floats:
    """Itti's N: a map with one strong peak counts, and one with many alike does not."""
    greatest = float(values.max())
    if greatest < _FLAT:
        return np.zeros_like(values)
    is_peak = (values == cv2.dilate(values, np.ones((3, 3)))) & (values > 0.1 * greatest)
    others = (float(values[is_peak].sum()) / greatest - 1.0) / max(int(is_peak.sum()) - 1, 1)
    return values * np.float32((1.0 - others) ** 2 / greatest)


def _opponents(colours: Floats, intensity: Floats) -> tuple[Floats, Floats]:
    """Red against green, and blue against yellow."""
    is_lit = intensity > _DARK * intensity.max()
    r, g, b = np.moveaxis(colours, 2, 0) * is_lit / np.maximum(intensity, 1e-6)
    tuned = [r - (g + b) / 2, g - (r + b) / 2, b - (r + g) / 2, np.minimum(r, g) - b]
    red, green, blue, yellow = np.maximum(tuned, 0.0)
    return red - green, blue - yellow


def _energy(values: Floats, filters: tuple[Floats, Floats]) -> Floats:
    even, odd = (cv2.filter2D(values, cv2.CV_32F, each) for each in filters)
    return np.asarray(cv2.magnitude(even, odd), np.float32)


@cache
def _gabors() -> list[tuple[Floats, Floats]]:
    def gabor(orientation: int, phase: float) -> Floats:
        angle = math.pi * orientation / _ORIENTATIONS
        weights = cv2.getGaborKernel((7, 7), 1.5, angle, 4.0, 1.0, phase)
        return np.asarray(weights - weights.mean(), np.float32)

    return [(gabor(each, 0.0), gabor(each, math.pi / 2)) for each in range(_ORIENTATIONS)]
