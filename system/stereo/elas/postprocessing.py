"""Postprocessing: left-right check, speckle removal, gap interpolation and an adaptive mean."""

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import LANES, absolute, floats, load, store, where
from trailbed.system.stereo.elas.dense import FINE, UNKNOWN
from trailbed.system.stereo.elas.support import Shorts
from trailbed.system.stereo.settings import DisparitySettings

_SPECKLE_STEP = FINE  # The largest step within a connected component.
_GAP_STEP = 2 * FINE  # The largest step across a gap that is interpolated.
_MEAN_RADIUS = 3  # px
_MEAN_TOLERANCE = 1.0  # px


def postprocess(
    left: Shorts, right: Shorts, shape: tuple[int, int], settings: DisparitySettings
) -> Floats:
    """Return the left view's disparity in pixels, NaN where unknown."""
    values = np.empty(shape, np.int16)
    _left_right_check(left, right, round(settings.left_right * FINE), values)
    if settings.speckle:
        remove_speckles(values, settings.speckle, _SPECKLE_STEP)
    _interpolate_gaps(values.ravel(), shape[1], settings.gap)
    return _adaptive_mean(values)


@kernel
def _left_right_check(left: Shorts, right: Shorts, tolerance: int, checked: Shorts) -> None:
    height, width = checked.shape
    for row in range(height):
        for column in range(width):
            own = left[row, column]
            match = max(column - (max(own, 0) + FINE // 2) // FINE, 0)
            is_consistent = abs(right[row, np.uint64(match)] - own) <= tolerance
            checked[row, column] = own if is_consistent else UNKNOWN


def remove_speckles(values: Shorts, min_size: int, step: int) -> None:
    """Clear the small connected components, in which neighbours differ by at most `step`.

    The result is that of OpenCV's `filterSpeckles`, whose flood fill takes a sixth of a whole
    match. Here each row is cut into runs, and runs that touch are joined by union-find.
    """
    starts, parents = np.empty((2, values.size + 1), np.int32)
    runs = np.empty(values.shape, np.int32)
    count = _label_runs(values, step, runs, starts)
    parents[:count] = np.arange(count, dtype=np.int32)
    _join_runs(values, step, runs, parents)
    _clear_small(values.ravel(), min_size, starts, parents[:count])


@kernel(inline=True)
def _are_connected(one: int, other: int, step: int) -> bool:
    return (abs(one - other) <= step) & ((one == UNKNOWN) == (other == UNKNOWN))


@kernel
def _label_runs(values: Shorts, step: int, runs: Ints, starts: Ints) -> int:
    """Write each pixel's run, and each run's start in the flat image. Return their number."""
    (height, width), count = values.shape, 0
    is_start = np.ones(width, np.uint8)
    for row in range(height):
        line, labels = values[row], runs[row]
        for column in range(width - 1):
            is_start[column + 1] = not _are_connected(line[column], line[column + 1], step)
        for column in range(width):
            starts[np.uint64(count)] = row * width + column
            count += is_start[column]
            labels[column] = count - 1
    starts[count] = values.size
    return count


@kernel
def _join_runs(values: Shorts, step: int, runs: Ints, parents: Ints) -> None:
    """Point each run's parent at an earlier run of its component."""
    height, width = values.shape
    touches, is_first = np.empty(width, np.uint8), np.empty(width, np.uint8)
    columns = np.empty(width + 1, np.int64)
    for row in range(1, height):
        above, here = runs[row - 1], runs[row]
        for x in range(width):
            touches[x] = _are_connected(values[row - 1, x], values[row, x], step)
        # Two runs need joining only where they begin to touch.
        is_first[0], count = touches[0], 0
        for x in range(width - 1):
            continues = touches[x] & (above[x] == above[x + 1]) & (here[x] == here[x + 1])
            is_first[x + 1] = touches[x + 1] > continues
        for x in range(width):
            columns[np.uint64(count)] = x
            count += is_first[x]
        for x in columns[:count]:
            one, other = _find_root(parents, above[x]), _find_root(parents, here[x])
            parents[max(one, other)] = min(one, other)


@kernel(inline=True)
def _find_root(parents: Ints, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _clear_small(flat: Shorts, min_size: int, starts: Ints, parents: Ints) -> None:
    sizes = np.zeros(len(parents), np.int32)
    for run in range(len(parents)):
        parents[run] = parents[parents[run]]
        sizes[parents[run]] += starts[run + 1] - starts[run]
    for run in range(len(parents)):
        if sizes[parents[run]] < min_size:
            flat[starts[run] : starts[run + 1]] = UNKNOWN


@kernel
def _interpolate_gaps(values: Shorts, width: int, widest: int) -> None:
    """Interpolate along rows, then down columns."""
    for i in range(1, len(values)):
        if values[i] == UNKNOWN and values[i - 1] != UNKNOWN:
            _interpolate_gap(values, i - 1, 1, min(widest, width - 2 - (i - 1) % width))
    for i in range(width, len(values)):
        if values[i] == UNKNOWN and values[i - width] != UNKNOWN:
            _interpolate_gap(values, i - width, width, min(widest, (len(values) - 1 - i) // width))


@kernel(inline=True)
def _interpolate_gap(values: Shorts, start: int, stride: int, widest: int) -> None:
    for steps in range(2, widest + 2):
        first, last = values[start], values[start + steps * stride]
        if last != UNKNOWN:
            if abs(last - first) <= _GAP_STEP:
                for step in range(1, steps):
                    values[start + step * stride] = first + (last - first) * step // steps
            return


def _adaptive_mean(fine: Shorts) -> Floats:
    """Convert to pixels, and smooth along rows and then down columns."""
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
            value = np.float32(max(fine[row, column], 0)) / np.float32(FINE)
            pixels[row, column] = np.nan if fine[row, column] == UNKNOWN else value


@kernel
def _mean_of_similar(values: Floats, span: tuple[int, int], stride: int, means: Floats) -> None:
    """Average neighbours in opposite pairs, so that a slanted surface is not shifted."""
    for i in range(span[0], span[1], LANES):
        own = load(values, i)
        total, count = floats(0.0), floats(1.0)
        for distance in range(1, _MEAN_RADIUS + 1):
            before = load(values, i - distance * stride) - own
            after = load(values, i + distance * stride) - own
            is_similar = absolute(before + after) < 2.0 * _MEAN_TOLERANCE
            is_similar &= absolute(before - after) < 4.0 * _MEAN_TOLERANCE
            total += where(is_similar, before + after, 0.0)
            count = where(is_similar, count + 2.0, count)
        store(means, i, own + total / count)
