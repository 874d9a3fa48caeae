"""Dense matching: each pixel's MAP disparity, among the few candidates that the prior allows.

The paper's energy is `beta * cost - log(gamma + exp(-(d - mean)^2 / (2 sigma^2)))`, where the cost
sums the absolute differences of both Sobel responses over 5 by 5 pixels. Here a tile of pixels
tries each candidate together, so that neighbours share their sums, and the logarithm is
approximated by a truncated linear penalty of the same height.
"""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import (
    LANES,
    Lanes,
    absolute,
    lane_numbers,
    least_of,
    load,
    minimum,
    shorts,
    store,
    where,
)
from trailbed.core.runtime.threads import parallel_map
from trailbed.system.stereo.elas.prior import SUBPIXELS, TILE, DisparityPrior
from trailbed.system.stereo.elas.support import GAIN, Gradients, Shorts, index_of
from trailbed.system.stereo.settings import DisparitySettings

FINE = 64  # Fixed-point disparities have so many steps per pixel.
UNKNOWN = -FINE * 32
_RADIUS = 2
_WINDOW_VALUES = 2 * (2 * _RADIUS + 1) ** 2
_SPAN = TILE + 2 * _RADIUS
_AREA = TILE * TILE
_TRUNCATION = 2.5  # sigmas
_EXCLUDED = 16000  # Above any cost, and low enough to be added to one.


class _Energy(NamedTuple):
    """Holds the prior's penalty, and the two limits from which a pixel has no match."""

    truncation: int  # `SUBPIXELS` from the mean
    slope: int  # Cost for each of those.
    absolute_limit: int
    # In eighths of the texture. Noise, as in a blank sky, differs from other noise by more than
    # its own strength.
    relative_limit: int


class _Scratch(NamedTuple):
    candidates: Ints
    is_tried: Mask  # By disparity plus one, like `costs`.
    costs: Shorts
    differences: Shorts
    textures: Shorts
    winners: Shorts


def densify(
    own: Gradients,
    other: Gradients,
    prior: DisparityPrior,
    is_right: bool,
    settings: DisparitySettings,
) -> Shorts:
    """Match one view, in whole tiles and `FINE` units. Only the left view is sub-pixel."""
    truncation = round(_TRUNCATION * settings.sigma * SUBPIXELS)
    height = GAIN * math.log(1.0 + 1.0 / settings.gamma) / settings.beta
    limits = round(settings.max_mismatch * GAIN * _WINDOW_VALUES), round(8 * settings.max_noise)
    energy = _Energy(truncation, max(round(height / truncation), 1), *limits)
    found, count = np.empty_like(prior.mean), prior.nearby.shape[2]

    def match_row_of_tiles(row: int) -> None:
        sizes = (count + 2) * _AREA, _SPAN * 2 * LANES, _AREA, _AREA
        buffers = (np.empty(size, np.int16) for size in sizes)
        scratch = _Scratch(np.empty(count, np.int64), np.zeros(count + 2, np.bool_), *buffers)
        top = row * TILE
        mean, nearby = prior.mean[top : top + TILE].ravel(), prior.nearby[row]
        _match_tiles(own, other, top, mean, nearby, is_right, energy, scratch, found)

    parallel_map(match_row_of_tiles, range(len(prior.nearby)))
    return found


@without_reference_counts
@kernel
def _match_tiles(
    own: Gradients,
    other: Gradients,
    top: int,
    mean: Shorts,
    nearby: Mask,
    is_right: bool,
    energy: _Energy,
    scratch: _Scratch,
    found: Shorts,
) -> None:
    for tile in range(len(nearby)):
        left = tile * TILE
        corner = index_of(own, top, left)
        room = own.width - 1 - left if is_right else left + TILE - 1
        count = _list_candidates(mean, left, nearby[tile], room, energy.truncation, scratch)
        for disparity in scratch.candidates[:count]:
            shift = disparity if is_right else -disparity
            _differences(own, other, corner, shift, 1, scratch.differences)
            matches = lane_numbers() + (left + shift)
            is_inside = (matches >= 0) & (matches < own.width)
            _sum_windows(scratch.differences, is_inside, scratch.costs, (disparity + 1) * _AREA)
        # The texture is the cost against a blank image.
        _differences(own, own, corner, 0, 0, scratch.differences)
        _sum_windows(scratch.differences, lane_numbers() >= 0, scratch.textures, 0)
        _minimize(mean, left, nearby[tile], count, energy, scratch)
        for row in range(TILE):
            for column in range(TILE):
                winner = scratch.winners[row * TILE + column]
                value = UNKNOWN if winner < 0 else winner * FINE
                if not is_right and winner >= 0:
                    value += _subpixel_offset(scratch, winner, row * TILE + column)
                found[np.uint64(top + row), np.uint64(left + column)] = value


@kernel(inline=True)
def _list_candidates(
    mean: Shorts, left: int, nearby: Mask, room: int, truncation: int, scratch: _Scratch
) -> int:
    """List the disparities of support points nearby, and those near the tile's prior mean."""
    lowest = negated_highest = shorts(32767)
    for row in range(TILE):
        means = load(mean, row * (len(mean) // TILE) + left)
        lowest, negated_highest = minimum(lowest, means), minimum(negated_highest, 0 - means)
    first = -((truncation - least_of(lowest)) // SUBPIXELS)
    last = (truncation - least_of(negated_highest)) // SUBPIXELS
    count = 0
    for disparity in range(len(nearby)):
        is_tried = (nearby[disparity] | (first <= disparity <= last)) & (disparity <= room)
        scratch.is_tried[disparity + 1] = is_tried
        scratch.candidates[count] = disparity
        count += is_tried
    return count


@kernel(inline=True)
def _differences(
    own: Gradients, other: Gradients, corner: int, shift: int, gain: int, out: Shorts
) -> None:
    """Write |own - gain * other| for a tile and its border, as two overlapping runs of lanes."""
    start = corner - _RADIUS * own.to_next_row - _RADIUS
    for row in range(_SPAN):
        for column in (0, 2 * _RADIUS):
            across, down = start + column, start + column + own.to_vertical
            total = absolute(load(own.values, across) - load(other.values, across + shift) * gain)
            total += absolute(load(own.values, down) - load(other.values, down + shift) * gain)
            store(out, row * 2 * LANES + column, total)
        start += own.to_next_row


@kernel(inline=True)
def _sum_windows(differences: Shorts, is_inside: Lanes, costs: Shorts, start: int) -> None:
    a, b = _sum_across(differences, 0), _sum_across(differences, 1)
    c, d = _sum_across(differences, 2), _sum_across(differences, 3)
    for row in range(TILE):
        e = _sum_across(differences, row + 2 * _RADIUS)
        store(costs, start + row * TILE, where(is_inside, a + b + c + d + e, _EXCLUDED))
        a, b, c, d = b, c, d, e


@kernel(inline=True)
def _sum_across(differences: Shorts, row: int) -> Lanes:
    total = load(differences, row * 2 * LANES)
    for column in range(1, 2 * _RADIUS + 1):
        total += load(differences, row * 2 * LANES + column)
    return total


@kernel(inline=True)
def _minimize(
    mean: Shorts, left: int, nearby: Mask, count: int, energy: _Energy, scratch: _Scratch
) -> None:
    """Write each pixel's candidate of lowest energy, or -1 if none is under the limits."""
    truncation, slope, absolute_limit, relative_limit = energy
    for row in range(TILE):
        means, winners = load(mean, row * (len(mean) // TILE) + left), shorts(-1)
        lowest = minimum(load(scratch.textures, row * TILE) * relative_limit >> 3, absolute_limit)
        for disparity in scratch.candidates[:count]:
            distance = absolute(means - disparity * SUBPIXELS)
            beyond = truncation * slope if nearby[np.uint64(disparity)] else _EXCLUDED
            total = load(scratch.costs, (disparity + 1) * _AREA + row * TILE)
            total += where(distance > truncation, beyond, distance * slope)
            winners = where(total < lowest, disparity, winners)
            lowest = minimum(total, lowest)
        store(scratch.winners, row * TILE, winners)


@kernel(inline=True)
def _subpixel_offset(scratch: _Scratch, winner: int, pixel: int) -> int:
    """Fit a V to three costs (equiangular interpolation), as suits absolute differences."""
    index = winner * _AREA + pixel
    below, at = scratch.costs[np.uint64(index)], scratch.costs[np.uint64(index + _AREA)]
    above = scratch.costs[np.uint64(index + 2 * _AREA)]
    higher = max(below, above)
    has_neighbours = scratch.is_tried[np.uint64(winner)] & scratch.is_tried[np.uint64(winner + 2)]
    if not has_neighbours or higher <= at or higher >= _EXCLUDED:
        return 0
    tip = np.float32(FINE // 2 * (below - above)) / np.float32(higher - at)
    return min(max(int(tip), -FINE), FINE)
