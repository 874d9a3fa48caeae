"""The saliency map of Itti, Koch and Niebur (1998), which selects landmarks (section 3.2.3)."""

import math
from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Ints, Mask

SALIENCY_STEP = 4  # px between a map's values: pyramid level 2, finer than Itti's level 4
_LEVELS = 7  # of a pyramid that starts there
_CENTRES = (0, 1, 2)  # levels
_SURROUNDS = (3, 4)  # levels above the centre
_ORIENTATIONS = 4
_DARK = 0.1  # share of the greatest intensity, below which hue is ignored
_FLAT = 0.01  # the greatest contrast of a map that holds only rounding errors


def saliency_map(image: Image) -> Floats:
    """Average the conspicuity maps of intensity, orientation and, unless it is grey, colour."""
    small = _downsample(_downsample(image.astype(np.float32)))
    intensity = small if small.ndim == 2 else small.mean(axis=2)
    levels = _pyramid(intensity)
    energies = ([_gabor_energy(each, pair) for each in levels] for pair in _gabors())
    orientation = np.sum([_normalize(_centre_surround(each)) for each in energies], axis=0)
    conspicuities = [_centre_surround(levels), orientation]
    if small.ndim == 3:
        opponents = map(_pyramid, _opponents(small, intensity))
        conspicuities.append(np.sum([_centre_surround(each) for each in opponents], axis=0))
    return np.mean([_normalize(each) for each in conspicuities], axis=0)


def most_salient(saliency: Floats, allowed: Mask, count: int, radius: int) -> Ints:
    """Pick image columns and rows by winner-take-all, inhibiting `radius` pixels round each."""
    remaining, winners = np.where(allowed, saliency, 0.0).astype(np.float32), []
    for _ in range(count):
        _, greatest, _, winner = cv2.minMaxLoc(remaining)
        if greatest <= 0.0:
            break
        winners.append(winner)
        cv2.circle(remaining, winner, radius // SALIENCY_STEP, (0.0,), cv2.FILLED)
    return SALIENCY_STEP * np.array(winners, np.int64).reshape(-1, 2)


def _downsample(values: Floats) -> Floats:
    return np.asarray(cv2.pyrDown(values), np.float32)


def _pyramid(values: Floats) -> list[Floats]:
    levels = [values]
    while len(levels) < _LEVELS:
        levels.append(_downsample(levels[-1]))
    return levels


def _centre_surround(levels: Sequence[Floats]) -> Floats:
    """Sum the six centre-surround feature maps."""
    total = np.zeros_like(levels[0])
    for centre in _CENTRES:
        surrounds = (_upsample(levels, centre + each, centre) for each in _SURROUNDS)
        maps = [_normalize(np.abs(levels[centre] - each)) for each in surrounds]
        total += _upsample([*levels[:centre], np.sum(maps, axis=0)], centre, 0)
    return total


def _upsample(levels: Sequence[Floats], coarse: int, fine: int) -> Floats:
    values = levels[coarse]
    for level in reversed(levels[fine:coarse]):
        values = np.asarray(cv2.pyrUp(values, dstsize=level.shape[::-1]), np.float32)
    return values


def _normalize(values: Floats) -> Floats:
    """Apply Itti's operator N, which promotes a map with one strong peak over one with many."""
    greatest = float(values.max())
    if greatest < _FLAT:
        return np.zeros_like(values)
    is_peak = (values == cv2.dilate(values, np.ones((3, 3)))) & (values > 0.1 * greatest)
    others = (float(values[is_peak].sum()) / greatest - 1.0) / max(int(is_peak.sum()) - 1, 1)
    return values * np.float32((1.0 - others) ** 2 / greatest)


def _opponents(colours: Floats, intensity: Floats) -> tuple[Floats, Floats]:
    """Return the red-green and blue-yellow opponent channels."""
    is_lit = intensity > _DARK * intensity.max()
    r, g, b = np.moveaxis(colours, 2, 0) * is_lit / np.maximum(intensity, 1e-6)
    tuned = [r - (g + b) / 2, g - (r + b) / 2, b - (r + g) / 2, np.minimum(r, g) - b]
    red, green, blue, yellow = np.maximum(tuned, 0.0)
    return red - green, blue - yellow


def _gabor_energy(values: Floats, filters: tuple[Floats, Floats]) -> Floats:
    even, odd = (cv2.filter2D(values, cv2.CV_32F, each) for each in filters)
    return np.asarray(cv2.magnitude(even, odd), np.float32)


@cache
def _gabors() -> list[tuple[Floats, Floats]]:
    def gabor(orientation: int, phase: float) -> Floats:
        angle = math.pi * orientation / _ORIENTATIONS
        weights = cv2.getGaborKernel((7, 7), 1.5, angle, 4.0, 1.0, phase)
        return np.asarray(weights - weights.mean(), np.float32)

    return [(gabor(each, 0.0), gabor(each, math.pi / 2)) for each in range(_ORIENTATIONS)]
