"""Where a point lies relative to the trail, and how high the trail's bed is there."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.worlds.route import Route

REACH = 12.0
"""m. Further from the centre line than this, the ground knows only roughly where the trail is."""
SPACING = 0.5
TRACK_OFFSET = 0.65
"""m from the centre line to the middle of each wheel track"""
_RUN_OUT = 40.0
"""m by which an open trail continues past its ends, so that cameras do not face a wall of trees"""
_BED_SMOOTHING = 1.5
"""m"""
_OUTLINE_STRIDE = 8


class Stretch(NamedTuple):
    """Samples of the centre line, `SPACING` apart, though not always in one piece."""

    stations: Floats
    points: Floats
    """(N, 2)"""
    tangents: Floats
    """(N, 2)"""
    levels: Floats
    """m, the height of the land there"""
    outline: Floats
    """(M, 2), sparser samples, among them the nearest one however far away it is"""


class Place(NamedTuple):
    x: float
    y: float
    station: float
    """Of the nearest point on the centre line, if that is within `REACH`."""
    distance: float
    """m from the centre line, up to `REACH`"""
    remoteness: float
    """m from the centre line, without a limit, and up to 2 m too much"""


class CentreLine:
    def __init__(self, route: Route) -> None:
        if route.closed:
            count = round(route.length / SPACING)
            self.stations = np.linspace(0.0, route.length, count, endpoint=False)
        else:
            self.stations = np.arange(-_RUN_OUT, route.length + _RUN_OUT, SPACING)
        self.points, self.headings = route.point(self.stations), route.heading(self.stations)
        self.on_route = (self.stations >= 0.0) & (self.stations <= route.length)
        self._tangents = np.column_stack([np.cos(self.headings), np.sin(self.headings)])
        self._index, self._outline = KDTree(self.points), KDTree(self.points[::_OUTLINE_STRIDE])

    def samples_within(self, centre: Floats, radius: float) -> Ints:
        return np.array(self._index.query_ball_point(centre, radius, return_sorted=True), int)

    def distances(self, points: Floats) -> Floats:
        """m from each of (N, 2) points to the nearest sample"""
        return self._index.query(points)[0]

    def near(self, south_west: Floats, north_east: Floats, levels: Floats) -> Stretch:
        """All that `locate` needs within a rectangle. `levels` has one for each sample."""
        centre, radius = (south_west + north_east) / 2.0, math.dist(south_west, north_east) / 2.0
        nearby = self.samples_within(centre, radius + REACH + SPACING)
        furthest = self._outline.query(centre)[0] + 2.0 * radius + SPACING
        outline = self._outline.data[self._outline.query_ball_point(centre, furthest)]
        samples = self.stations, self.points, self._tangents, levels
        return Stretch._make([*(column[nearby] for column in samples), outline])


@kernel
def _nearest(points: Floats, x: float, y: float) -> tuple[int, float]:
    """Its index, and the square of its distance."""
    nearest, least = -1, math.inf
    for i in range(len(points)):
        squared = (x - points[i, 0]) ** 2 + (y - points[i, 1]) ** 2
        if squared < least:
            nearest, least = i, squared
    return nearest, least


@kernel
def locate(stretch: Stretch, x: float, y: float) -> Place:
    remoteness = math.sqrt(_nearest(stretch.outline, x, y)[1])
    if remoteness < REACH + _OUTLINE_STRIDE * SPACING:
        nearest, squared = _nearest(stretch.points, x, y)
        if squared < REACH * REACH:
            along = (x - stretch.points[nearest, 0]) * stretch.tangents[nearest, 0]
            along += (y - stretch.points[nearest, 1]) * stretch.tangents[nearest, 1]
            along = min(max(along, -SPACING), SPACING)
            distance = math.sqrt(max(squared - along * along, 0.0))
            return Place(x, y, stretch.stations[nearest] + along, distance, remoteness)
    return Place(x, y, 0.0, REACH, remoteness)


@kernel
def bed_level(stretch: Stretch, place: Place) -> float:
    """A weighted mean of the nearby centre line's levels, which has no step where trails cross."""
    total, weights = 0.0, 0.0
    for i in range(len(stretch.stations)):
        squared = (place.x - stretch.points[i, 0]) ** 2 + (place.y - stretch.points[i, 1]) ** 2
        closeness = 1.0 - (squared - place.distance**2) / (3.0 * _BED_SMOOTHING) ** 2
        if closeness > 0.0:
            weight = closeness**3
            total += weight * stretch.levels[i]
            weights += weight
    return total / weights
