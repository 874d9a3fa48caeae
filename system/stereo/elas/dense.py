"""Each pixel's most probable disparity, among the few that the prior allows.

The paper's energy is `beta * cost - log(gamma + exp(-(d - mean)^2 / (2 sigma^2)))`, where the cost
sums the differences of both Sobel responses over 5 by 5 pixels. Here a tile of pixels tries each
candidate together, so that neighbours share their sums, and the logarithm is a tent of its height.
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
from trailbed.core.threads import parallel_map
from trailbed.system.stereo.elas.gradients import GAIN, Gradients, Shorts, place_of
from trailbed.system.stereo.elas.prior import SUBPIXELS, TILE, Prior
from trailbed.system.stereo.elas.settings import ElasSettings

FINE = 64
"""Disparities are whole numbers of this part of a pixel."""
UNKNOWN = -FINE * 32

_RADIUS = 2
_VALUES = 2 * (2 * _RADIUS + 1) ** 2
_SPAN = TILE + 2 * _RADIUS
_AREA = TILE * TILE
_TENT_FOOT = 2.5
"""Deviations"""
_BARRED = 16000
"""Above any cost, and low enough to be added to one."""


class _Tent(NamedTuple):
    foot: int
    """`SUBPIXELS` from the mean"""
    slope: int
    """Cost for each of those"""


class _Ceiling(NamedTuple):
    """The energy from which a pixel has no match is the lower of two."""

    absolute: int
    eighths_of_texture: int
    """Noise, as in a blank sky, differs from other noise by more than its own strength."""


class _Scratch(NamedTuple):
    candidates: Ints
    is_tried: Mask
    """By disparity plus one, like `costs`."""
    costs: Shorts
    differences: Shorts
    ceilings: Shorts
    winners: Shorts


def densify(
    own: Gradients, other: Gradients, prior: Prior, is_right: bool, settings: ElasSettings
) -> Shorts:
    """In whole tiles, and `FINE` units. The right view's are whole pixels."""
    foot = round(_TENT_FOOT * settings.sigma * SUBPIXELS)
    height = GAIN * math.log(1.0 + 1.0 / settings.gamma) / settings.beta
    tent = _Tent(foot, max(round(height / foot), 1))
    ceiling = _Ceiling(round(settings.max_mismatch * GAIN * _VALUES), round(8 * settings.max_noise))
    found = np.empty_like(prior.mean)
    disparities = prior.nearby.shape[2]

    def match_row_of_tiles(row: int) -> None:
        scratch = _Scratch(
            np.empty(disparities, np.int64),
            np.zeros(disparities + 2, np.bool_),
            np.empty((disparities + 2) * _AREA, np.int16),
            np.empty(_SPAN * 2 * LANES, np.int16),
            np.empty(_AREA, np.int16),
            np.empty(_AREA, np.int16),
        )
        band = slice(row * TILE, (row + 1) * TILE)
        mean, nearby = prior.mean[band].ravel(), prior.nearby[row]
        _match_tiles(
            own, other, row * TILE, mean, nearby, is_right, tent, ceiling, scratch, found[band]
        )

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
    tent: _Tent,
    ceiling: _Ceiling,
    scratch: _Scratch,
    found: Shorts,
) -> None:
    for tile in range(len(nearby)):
        left = tile * TILE
        room = own.width - 1 - left if is_right else left + TILE - 1
        count = _list_candidates(mean, left, nearby[tile], room, tent, scratch)
        for disparity in scratch.candidates[:count]:
            shift = disparity if is_right else -disparity
            _differ(own, other, place_of(own, top, left), shift, scratch.differences)
            matches = lane_numbers() + (left + shift)
            is_inside = (matches >= 0) & (matches < own.width)
            _sum_windows(scratch.differences, is_inside, scratch.costs, (disparity + 1) * _AREA)
        _set_ceilings(own, place_of(own, top, left), ceiling, scratch)
        _choose(mean, left, nearby[tile], count, tent, scratch)
        _write_winners(scratch, not is_right, left, found)


@kernel(inline=True)
def _list_candidates(
    mean: Shorts, left: int, nearby: Mask, room: int, tent: _Tent, scratch: _Scratch
) -> int:
    """Those of the support points nearby, and those near the mesh at any pixel of the tile."""
    lowest = negated_highest = shorts(32767)
    for row in range(TILE):
        means = load(mean, row * (len(mean) // TILE) + left)
        lowest, negated_highest = minimum(lowest, means), minimum(negated_highest, 0 - means)
    first = -((tent.foot - least_of(lowest)) // SUBPIXELS)
    last = (tent.foot - least_of(negated_highest)) // SUBPIXELS
    count = 0
    for disparity in range(len(nearby)):
        is_tried = (nearby[disparity] | (first <= disparity <= last)) & (disparity <= room)
        scratch.is_tried[disparity + 1] = is_tried
        scratch.candidates[count] = disparity
        count += is_tried
    return count


@kernel(inline=True)
def _differ(own: Gradients, other: Gradients, corner: int, shift: int, differences: Shorts) -> None:
    """Of the tile and a border round it, which two overlapping runs of lanes cover."""
    place = corner - _RADIUS * own.to_next_row - _RADIUS
    for row in range(_SPAN):
        for column in (0, 2 * _RADIUS):
            across, down = place + column, place + column + own.to_vertical
            difference = absolute(load(own.values, across) - load(other.values, across + shift))
            difference += absolute(load(own.values, down) - load(other.values, down + shift))
            store(differences, row * 2 * LANES + column, difference)
        place += own.to_next_row


@kernel(inline=True)
def _set_ceilings(own: Gradients, corner: int, ceiling: _Ceiling, scratch: _Scratch) -> None:
    place = corner - _RADIUS * own.to_next_row - _RADIUS
    for row in range(_SPAN):
        for column in (0, 2 * _RADIUS):
            texture = absolute(load(own.values, place + column))
            texture += absolute(load(own.values, place + column + own.to_vertical))
            store(scratch.differences, row * 2 * LANES + column, texture)
        place += own.to_next_row
    _sum_windows(scratch.differences, lane_numbers() >= 0, scratch.ceilings, 0)
    for start in range(0, _AREA, TILE):
        relative = load(scratch.ceilings, start) * ceiling.eighths_of_texture >> 3
        store(scratch.ceilings, start, minimum(relative, ceiling.absolute))


@kernel(inline=True)
def _sum_windows(differences: Shorts, is_inside: Lanes, costs: Shorts, start: int) -> None:
    a, b = _sum_across(differences, 0), _sum_across(differences, 1)
    c, d = _sum_across(differences, 2), _sum_across(differences, 3)
    for row in range(TILE):
        e = _sum_across(differences, row + 2 * _RADIUS)
        store(costs, start + row * TILE, where(is_inside, a + b + c + d + e, _BARRED))
        a, b, c, d = b, c, d, e


@kernel(inline=True)
def _sum_across(differences: Shorts, row: int) -> Lanes:
    total = load(differences, row * 2 * LANES)
    for column in range(1, 2 * _RADIUS + 1):
        total += load(differences, row * 2 * LANES + column)
    return total


@kernel(inline=True)
def _choose(
    mean: Shorts, left: int, nearby: Mask, count: int, tent: _Tent, scratch: _Scratch
) -> None:
    for row in range(TILE):
        means = load(mean, row * (len(mean) // TILE) + left)
        least, winners = load(scratch.ceilings, row * TILE), shorts(-1)
        for disparity in scratch.candidates[:count]:
            distance = absolute(means - disparity * SUBPIXELS)
            beyond = tent.foot * tent.slope if nearby[np.uint64(disparity)] else _BARRED
            energy = load(scratch.costs, (disparity + 1) * _AREA + row * TILE)
            energy += where(distance > tent.foot, beyond, distance * tent.slope)
            winners = where(energy < least, disparity, winners)
            least = minimum(energy, least)
        store(scratch.winners, row * TILE, winners)


@kernel(inline=True)
def _write_winners(scratch: _Scratch, is_refined: bool, left: int, found: Shorts) -> None:
    for row in range(TILE):
        for column in range(TILE):
            pixel = row * TILE + column
            winner = scratch.winners[pixel]
            value = UNKNOWN if winner < 0 else winner * FINE
            if is_refined and winner >= 0:
                value = _refined(scratch, winner, pixel)
            found[row, np.uint64(left + column)] = value


@kernel(inline=True)
def _refined(scratch: _Scratch, winner: int, pixel: int) -> int:
    """The tip of the V through three costs, which suits sums of absolute differences."""
    place = winner * _AREA + pixel
    below, at = scratch.costs[np.uint64(place)], scratch.costs[np.uint64(place + _AREA)]
    above = scratch.costs[np.uint64(place + 2 * _AREA)]
    higher = max(below, above)
    has_neighbours = scratch.is_tried[np.uint64(winner)] & scratch.is_tried[np.uint64(winner + 2)]
    if not has_neighbours or higher <= at or higher >= _BARRED:
        return winner * FINE
    tip = np.float32(FINE // 2 * (below - above)) / np.float32(higher - at)
    return winner * FINE + min(max(int(tip), -FINE), FINE)
