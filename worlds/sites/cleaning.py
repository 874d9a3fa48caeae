"""Taking out of a GPS track what the receiver did, rather than its bearer."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.polyline import step_lengths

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
    steps = step_lengths(points)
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
    def leaving(centre: list[float], index: int, patience: int = 1) -> int:
        """The first of `patience` points in a row that are all away from `centre`."""
        while any(
            math.dist(centre, p) < _STANDING_RADIUS for p in points[index : index + patience]
        ):
            index += 1
        return index

    travelled = np.cumsum([0.0, *map(math.dist, points, points[1:])])
    kept: list[list[float]] = []
    first = 0
    while first < len(points):
        point, end = points[first], leaving(points[first], first)
        if travelled[end - 1] - travelled[first] > _WANDERING and _turns_often(points[first:end]):
            # A halt is met at its rim, and all of it shows only from its middle.
            for _ in range(2):
                end = leaving(np.median(points[first:end], axis=0).tolist(), end, patience=3)
            point, first = np.median(points[first:end], axis=0).tolist(), end - 1
            while kept and math.dist(kept[-1], point) < _STANDING_RADIUS:
                kept.pop()
        kept.append(point)
        first += 1
    return np.array(kept)


def _turns_often(points: list[list[float]]) -> bool:
    """Tell a halt from a U-turn, which is as long but turns by only half a circle."""
    steps = np.diff(np.array(points) @ np.array([1.0, 1j]))
    return bool(np.abs(np.angle(steps[1:] / steps[:-1])).sum() > 1.5 * math.pi)
