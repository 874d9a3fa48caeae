"""Taking out of a GPS track what the receiver did, rather than its bearer."""

import math

import numpy as np

from trailbed.core.arrays import Floats

_SPIKE = 30.0
"""m"""
_STANDING_RADIUS = 12.0
"""m, within which a receiver at rest wanders"""
_WANDERING = 3.0 * _STANDING_RADIUS
"""m of track within that radius, which is more than passing through takes"""
_LEAST_STEP = 0.5
"""m"""


def cleaned(points: Floats) -> Floats:
    """(N, 2) points, without lone fixes far astray, and with each halt as one point."""
    return _without_halts(_thinned(_without_spikes(points)))


def _without_spikes(points: Floats) -> Floats:
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    astray = np.minimum(steps[:-1], steps[1:])
    shortcuts = np.linalg.norm(points[2:] - points[:-2], axis=1)
    is_spike = (astray > max(_SPIKE, 5.0 * np.median(steps))) & (astray > 3.0 * shortcuts)
    return points[np.r_[True, ~is_spike, True]]


def _thinned(points: Floats) -> list[list[float]]:
    kept = [points[0].tolist()]
    for point in points.tolist():
        if math.dist(point, kept[-1]) >= _LEAST_STEP:
            kept.append(point)
    return kept


def _without_halts(points: list[list[float]]) -> Floats:
    travelled = np.cumsum([0.0, *map(math.dist, points, points[1:])])
    kept, first = [], 0
    while first < len(points):
        end = first + 1
        while end < len(points) and math.dist(points[first], points[end]) < _STANDING_RADIUS:
            end += 1
        if travelled[end - 1] - travelled[first] > _WANDERING:
            kept.append(np.median(points[first:end], axis=0).tolist())
            first = end
        else:
            kept.append(points[first])
            first += 1
    return np.array(kept)
