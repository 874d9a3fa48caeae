"""Finding the heading without a compass, by laying the dead-reckoned track on the GPS track.

An EKF alone cannot: linearised at a heading that is half a turn out, it has no slope to follow.

A search is `SEARCH_SIZE` floats in a filter's belief, all zero at its start. At each fix, the
filter calls `add_fix` and then turns and shifts itself as the answer says.
"""

import math
from typing import NamedTuple

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

UNKNOWN_HEADING_VARIANCE = math.pi**2 / 3.0
"""That of a uniform distribution over the circle."""
SHARED_ERROR_TIME = 1.0
"""s. Fixes that are closer in time than this count as one."""
_MEMORY = 100.0
"""s, over which old fixes fade, since dead reckoning bends the track."""
_SLIP = 0.25
"""The deviation of a dead-reckoned distance, as a share of it."""

# Weighted sums about the tracks' centres, which coincide once the filter has been placed.
_WEIGHT, _SPREAD, _AGREEMENT, _LAST_TIME, _CENTRE = range(5)
_LAST_RECKONED, _LAST_MEASURED, SEARCH_SIZE = _CENTRE + 3, _CENTRE + 6, _CENTRE + 9

Vector = tuple[float, float, float]


class Placement(NamedTuple):
    """A turn about the vertical through `old_centre`, which then moves to `new_centre`."""

    turn: float
    """rad"""
    variance: float
    """Of the heading after the turn. Its error swings the body about `new_centre`."""
    old_centre: Vector
    new_centre: Vector


@kernel
def add_fix(
    search: Floats, seconds: float, reckoned: Floats, measured: Floats, variance: float
) -> Placement:
    """Add the antenna's position by the filter and by a fix, and fit the two tracks.

    `seconds` is on any clock that runs forward. `variance` is the fix's, along one level axis.
    """
    interval = seconds - search[_LAST_TIME] if search[_WEIGHT] > 0.0 else math.inf
    weight = min(interval / SHARED_ERROR_TIME, 1.0) / variance
    fading = math.exp(-interval / _MEMORY)
    total = fading * search[_WEIGHT] + weight
    share = weight / total

    # Welford's update, with level offsets as complex numbers.
    source = complex(reckoned[0] - search[_CENTRE], reckoned[1] - search[_CENTRE + 1])
    target = complex(measured[0] - search[_CENTRE], measured[1] - search[_CENTRE + 1])
    gain = weight * (1.0 - share)
    spread = fading * search[_SPREAD] + gain * abs(source) ** 2
    agreement = fading * search[_AGREEMENT] + gain * target * source.conjugate()
    placement = Placement(
        math.atan2(agreement.imag, agreement.real),
        min(1.0 / spread, UNKNOWN_HEADING_VARIANCE),
        _moved_centre(search, reckoned, share),
        _moved_centre(search, measured, share),
    )

    search[_WEIGHT], search[_SPREAD], search[_AGREEMENT] = total, spread, abs(agreement)
    search[_LAST_TIME] = seconds
    antenna = placed(placement, reckoned)
    for axis in range(3):
        search[_CENTRE + axis] = placement.new_centre[axis]
        search[_LAST_RECKONED + axis] = antenna[axis]
        search[_LAST_MEASURED + axis] = measured[axis]
    return placement


@kernel
def placed(placement: Placement, point: Floats) -> Vector:
    """Where a placement takes a point of the filter's frame."""
    old, new = placement.old_centre, placement.new_centre
    sine, cosine = math.sin(placement.turn), math.cos(placement.turn)
    x, y, z = point[0] - old[0], point[1] - old[1], point[2] - old[2]
    return new[0] + cosine * x - sine * y, new[1] + sine * x + cosine * y, new[2] + z


@kernel
def misfit(search: Floats, reckoned: Floats, measured: Floats, variance: float) -> float:
    """By how many deviations the two tracks disagree on the level distance from the last fix.

    This needs no heading, so it can gate a fix while the search goes on.
    """
    if search[_WEIGHT] == 0.0:
        return 0.0
    driven = _level_distance(search[_LAST_RECKONED:], reckoned)
    shown = _level_distance(search[_LAST_MEASURED:], measured)
    return abs(driven - shown) / math.sqrt(2.0 * variance + (_SLIP * driven) ** 2)


@kernel
def _moved_centre(search: Floats, point: Floats, share: float) -> Vector:
    x, y, z = search[_CENTRE], search[_CENTRE + 1], search[_CENTRE + 2]
    return x + share * (point[0] - x), y + share * (point[1] - y), z + share * (point[2] - z)


@kernel
def _level_distance(a: Floats, b: Floats) -> float:
    return math.hypot(a[0] - b[0], a[1] - b[1])
