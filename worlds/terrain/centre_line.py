"""Nearest-point queries on the trail's centre line: station, lateral distance and bed height."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.worlds.routes.route import Route

MAX_TRAIL_DISTANCE = 12.0  # m; further from the centre line, only a coarse distance is computed
SAMPLE_SPACING = 0.5  # m along the centre line
TRACK_OFFSET = 0.65  # m from the centre line to the middle of each wheel track
_RUN_OUT = 40.0  # m of trail past an open route's ends, so that cameras face no wall of trees
_BED_SMOOTHING = 1.5  # m
_COARSE_STRIDE = 8  # samples


class TrailSamples(NamedTuple):
    """The centre line's samples near some region. They need not be contiguous."""

    stations: Floats
    points: Floats  # (N, 2)
    tangents: Floats  # (N, 2)
    heights: Floats  # m, of the terrain before the trail is cut
    coarse_points: Floats  # (M, 2), sparser, and including the nearest however far away it is


class TrailPoint(NamedTuple):
    """A point of the plane, with its coordinates relative to the centre line."""

    x: float
    y: float
    station: float  # valid only within `MAX_TRAIL_DISTANCE`
    distance: float  # m, clamped to `MAX_TRAIL_DISTANCE`
    coarse_distance: float  # m, not clamped, and up to 2 m too large


class CentreLine:
    """A route, sampled every `SAMPLE_SPACING` and indexed by k-d trees."""

    def __init__(self, route: Route) -> None:
        if route.closed:
            count = round(route.length / SAMPLE_SPACING)
            self.stations = np.linspace(0.0, route.length, count, endpoint=False)
        else:
            self.stations = np.arange(-_RUN_OUT, route.length + _RUN_OUT, SAMPLE_SPACING)
        self.points, self.headings = route.point(self.stations), route.heading(self.stations)
        self.on_route = (self.stations >= 0.0) & (self.stations <= route.length)
        self._tangents = np.column_stack([np.cos(self.headings), np.sin(self.headings)])
        self._index, self._coarse = KDTree(self.points), KDTree(self.points[::_COARSE_STRIDE])

    def indices_within(self, centre: Floats, radius: float) -> Ints:
        return np.array(self._index.query_ball_point(centre, radius, return_sorted=True), int)

    def distances(self, points: Floats) -> Floats:
        """Return the distance from each of (N, 2) points to the nearest sample."""
        return self._index.query(points)[0]

    def near(self, south_west: Floats, north_east: Floats, heights: Floats) -> TrailSamples:
        """Select what `locate` needs within a rectangle. `heights` has one value per sample."""
        centre, radius = (south_west + north_east) / 2.0, math.dist(south_west, north_east) / 2.0
        nearby = self.indices_within(centre, radius + MAX_TRAIL_DISTANCE + SAMPLE_SPACING)
        furthest = self._coarse.query(centre)[0] + 2.0 * radius + SAMPLE_SPACING
        coarse = self._coarse.data[self._coarse.query_ball_point(centre, furthest)]
        columns = self.stations, self.points, self._tangents, heights
        return TrailSamples._make([*(column[nearby] for column in columns), coarse])


@kernel
def _nearest(points: Floats, x: float, y: float) -> tuple[int, float]:
    """Return the nearest point's index and squared distance."""
    nearest, least = -1, math.inf
    for i in range(len(points)):
        squared = (x - points[i, 0]) ** 2 + (y - points[i, 1]) ** 2
        if squared < least:
            nearest, least = i, squared
    return nearest, least


@kernel
def locate(trail: TrailSamples, x: float, y: float) -> TrailPoint:
    """Project a point onto the tangent at the centre line's nearest sample."""
    coarse_distance = math.sqrt(_nearest(trail.coarse_points, x, y)[1])
    if coarse_distance < MAX_TRAIL_DISTANCE + _COARSE_STRIDE * SAMPLE_SPACING:
        nearest, squared = _nearest(trail.points, x, y)
        if squared < MAX_TRAIL_DISTANCE * MAX_TRAIL_DISTANCE:
            along = (x - trail.points[nearest, 0]) * trail.tangents[nearest, 0]
            along += (y - trail.points[nearest, 1]) * trail.tangents[nearest, 1]
            along = min(max(along, -SAMPLE_SPACING), SAMPLE_SPACING)
            distance = math.sqrt(max(squared - along * along, 0.0))
            return TrailPoint(x, y, trail.stations[nearest] + along, distance, coarse_distance)
    return TrailPoint(x, y, 0.0, MAX_TRAIL_DISTANCE, coarse_distance)


@kernel
def bed_height(trail: TrailSamples, point: TrailPoint) -> float:
    """Return a weighted mean of the nearby samples' heights, which is smooth at crossings."""
    total, weights = 0.0, 0.0
    for i in range(len(trail.stations)):
        squared = (point.x - trail.points[i, 0]) ** 2 + (point.y - trail.points[i, 1]) ** 2
        closeness = 1.0 - (squared - point.distance**2) / (3.0 * _BED_SMOOTHING) ** 2
        if closeness > 0.0:
            weight = closeness**3
            total += weight * trail.heights[i]
            weights += weight
    return total / weights
