"""The trail's centre line. A place on it is a station: the distance from its start, in plan."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from trailbed.core.arrays import Floats
from trailbed.core.polyline import lengths_so_far

MAX_LENGTH = 50_000.0
"""m"""
MIN_RADIUS = 4.0
"""m. A utility vehicle turns in about this."""
_MEASURING_STEP = 0.25


class Route:
    """A smooth curve through (N, 2) points east and north.

    Stations past either end go round again on a closed route, and straight on on an open one.
    """

    def __init__(self, points: Floats, closed: bool) -> None:
        self.closed = closed
        if closed:
            points = np.vstack([points, points[:1]])
        through_points = spline_through(points, closed)
        # Fitted again to close samples, the spline's parameter becomes its arc length.
        extent = through_points.x[-1]
        count = max(math.ceil(extent / _MEASURING_STEP), 8 * len(points))
        samples = through_points(np.linspace(0.0, extent, count))
        if closed:
            samples[-1] = samples[0]
        self._curve = spline_through(samples, closed)
        self.length = float(self._curve.x[-1])

    def point(self, stations: ArrayLike) -> Floats:
        """(..., 2)"""
        within = self._within(stations)
        overshoot = 0.0 if self.closed else (np.asarray(stations) - within)[..., None]
        return self._curve(within) + overshoot * self._curve(within, 1)

    def heading(self, stations: ArrayLike) -> Floats:
        """rad, anticlockwise from east"""
        tangent = self._curve(self._within(stations), 1)
        return np.arctan2(tangent[..., 1], tangent[..., 0])

    def curvature(self, stations: ArrayLike) -> Floats:
        """1/m, positive to the left"""
        within = self._within(stations)
        tangent, bend = self._curve(within, 1), self._curve(within, 2)
        return tangent[..., 0] * bend[..., 1] - tangent[..., 1] * bend[..., 0]

    def _within(self, stations: ArrayLike) -> Floats:
        values = np.asarray(stations, dtype=np.float64)
        return values % self.length if self.closed else np.clip(values, 0.0, self.length)


def spline_through(points: Floats, closed: bool) -> CubicSpline:
    """Fit a cubic spline by chord length. A closed one needs its first point again as its last."""
    return CubicSpline(lengths_so_far(points), points, bc_type="periodic" if closed else "natural")


def too_tight(place: Floats, radius: float) -> str:
    """Say that the bend at this place, east and north, cannot be driven."""
    east, north = map(round, place.tolist())
    return (
        f"the bend near [{east}, {north}] has a radius of {radius:.1f} m, "
        f"but the smallest turning radius is {MIN_RADIUS:g} m."
    )
