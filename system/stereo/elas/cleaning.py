"""Removing the matches that cannot be trusted, and smoothing the rest."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import LANES, absolute, floats, load, store, where
from trailbed.system.stereo.elas.dense import FINE, UNKNOWN
from trailbed.system.stereo.elas.gradients import Shorts
from trailbed.system.stereo.elas.settings import ElasSettings
from trailbed.system.stereo.elas.speckles import remove_speckles

_SAME_PATCH = FINE
_SAME_SURFACE = 2 * FINE
"""The greatest step across a gap that is filled"""
_MEAN_RADIUS = 3
_MEAN_TOLERANCE = 1.0
"""px"""


def clean(left: Shorts, right: Shorts, shape: tuple[int, int], settings: ElasSettings) -> Floats:
    """The left view's disparity in pixels, NaN where unknown."""
    agreed = np.empty(shape, np.int16)
    _keep_agreed(left, right, round(settings.left_right * FINE), agreed)
    if settings.speckle:
        remove_speckles(agreed, settings.speckle, _SAME_PATCH)
    _fill_gaps(agreed.ravel(), shape[1], settings.gap)
    return _smoothed(agreed)


@kernel
def _keep_agreed(left: Shorts, right: Shorts, tolerance: int, agreed: Shorts) -> None:
    height, width = agreed.shape
    for row in range(height):
        for column in range(width):
            own = left[row, column]
            match = max(column - (max(own, 0) + FINE // 2) // FINE, 0)
            agrees = abs(right[row, np.uint64(match)] - own) <= tolerance
            agreed[row, column] = own if agrees else UNKNOWN


@kernel
def _fill_gaps(values: Shorts, width: int, widest: int) -> None:
    """Along rows, then down columns."""
    for place in range(1, len(values)):
        if values[place] == UNKNOWN and values[place - 1] != UNKNOWN:
            _bridge(values, place - 1, 1, min(widest, width - 2 - (place - 1) % width))
    for place in range(width, len(values)):
        if values[place] == UNKNOWN and values[place - width] != UNKNOWN:
            _bridge(values, place - width, width, min(widest, (len(values) - 1 - place) // width))


@kernel(inline=True)
def _bridge(values: Shorts, start: int, stride: int, widest: int) -> None:
    for steps in range(2, widest + 2):
        first, last = values[start], values[start + steps * stride]
        if last != UNKNOWN:
            if abs(last - first) <= _SAME_SURFACE:
                for step in range(1, steps):
                    values[start + step * stride] = first + (last - first) * step // steps
            return


def _smoothed(fine: Shorts) -> Floats:
    """The adaptive mean, along rows and then down columns."""
    height, width = fine.shape
    stride = width + _MEAN_RADIUS
    first, second = np.full((2, height + 2 * _MEAN_RADIUS + 1, stride), np.nan, np.float32)
    image = first[_MEAN_RADIUS : _MEAN_RADIUS + height, :width]
    _to_pixels(fine, image)
    span = _MEAN_RADIUS * stride, (_MEAN_RADIUS + height) * stride
    _mean_of_similar(first.ravel(), span, 1, second.ravel())
    _mean_of_similar(second.ravel(), span, stride, first.ravel())
    return image.copy()


@kernel
def _to_pixels(fine: Shorts, pixels: Floats) -> None:
    for row in range(fine.shape[0]):
        for column in range(fine.shape[1]):
            value = fine[row, column]
            pixels[row, column] = (
                np.nan if value == UNKNOWN else np.float32(max(value, 0)) / np.float32(FINE)
            )


@kernel
def _mean_of_similar(values: Floats, span: tuple[int, int], stride: int, means: Floats) -> None:
    """Neighbours count in opposite pairs, so that a slanted surface stays where it is."""
    for place in range(span[0], span[1], LANES):
        own = load(values, place)
        total, count = floats(0.0), floats(1.0)
        for distance in range(1, _MEAN_RADIUS + 1):
            before = load(values, place - distance * stride) - own
            after = load(values, place + distance * stride) - own
            is_similar = absolute(before + after) < 2.0 * _MEAN_TOLERANCE
            is_similar &= absolute(before - after) < 4.0 * _MEAN_TOLERANCE
            total += where(is_similar, before + after, 0.0)
            count = where(is_similar, count + 2.0, count)
        store(means, place, own + total / count)
