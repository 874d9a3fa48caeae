"""Keeps a route to the legs between its waypoints where a spline through them would overshoot."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.polyline import lengths_so_far, points_at, step_lengths
from trailbed.core.settings import SettingError
from trailbed.worlds.route import MIN_RADIUS, spline_through, too_tight

SPREAD_THEM = "Spread the waypoints there."
_TOLERANCE = 2.0
"""m, by which a spline may always leave a leg"""
_SHARE_OF_SPACING = 0.5
"""It may also leave a leg by this share of the waypoints' spacing there."""
_SAME_LEG = 0.5
"""m, within which one leg repeats another, as on a second lap"""
_FILLET_RADIUS = 5.0
"""m. A spline through a fillet bends a little tighter, and must keep to `MIN_RADIUS`."""
_MAX_CORNER_CUT = 5.0
"""m, by which a fillet may miss its waypoint"""
_STEP = 0.5
"""m"""


def spline_overshoots(waypoints: Floats, closed: bool) -> bool:
    """Tell whether the spline leaves a leg by much, as it does where a long leg meets a short."""
    points = np.vstack([waypoints, waypoints[:1]]) if closed else waypoints
    spline = spline_through(points, closed)
    curve = spline(np.linspace(spline.x[:-1], spline.x[1:], 17))
    overshoots = _distances(curve, points[:-1], points[1:]).max(axis=0)
    return any(
        overshoots[leg] > _SHARE_OF_SPACING * _spacing(points, leg, closed)
        for leg in np.flatnonzero(overshoots > _TOLERANCE).tolist()
    )


def filleted(waypoints: Floats, closed: bool) -> Floats:
    """Sample straight legs with an arc in each corner, or raise `SettingError` if none fits."""
    places = waypoints @ np.array([1.0, 1j])
    # An open route's ends get a leg that runs straight on, so they are corners of no angle.
    ends = places[[-1, 0]] if closed else 2.0 * places[[0, -1]] - places[[1, -2]]
    legs = np.diff(np.r_[ends[0], places, ends[1]])
    turns = np.angle(legs[1:] / legs[:-1])
    tangents = np.tan(np.abs(turns) / 2.0)
    with np.errstate(divide="ignore"):
        # The fillets at a leg's two ends share its length.
        fitting = np.abs(legs[1:]) / (tangents + np.roll(tangents, -1))
        cutting = _MAX_CORNER_CUT / (np.hypot(1.0, tangents) - 1.0)
    if not closed:
        fitting[-1] = math.inf
    radii = np.min([fitting, np.roll(fitting, 1), cutting], axis=0).clip(max=_FILLET_RADIUS)
    if radii.min() < MIN_RADIUS:
        problem = too_tight(waypoints[radii.argmin()], radii.min())
        raise SettingError(f"{problem} {SPREAD_THEM}", "waypoints")

    angles = np.linspace(0.0, turns, 129)
    arcs = -radii * tangents + 1j * np.sign(turns) * radii * (1.0 - np.exp(1j * angles))
    line = (places + arcs * legs[:-1] / np.abs(legs[:-1])).T.ravel()
    if closed:
        line = np.r_[line[len(angles) // 2 :], line[: len(angles) // 2 + 1]]
    points = np.column_stack([line.real, line.imag])
    length = lengths_so_far(points)[-1]
    count = math.ceil(length / _STEP) + 1
    return points_at(points, np.linspace(0.0, length, count, endpoint=not closed))


def _spacing(points: Floats, leg: int, closed: bool) -> float:
    """Return the shortest of a leg and its neighbours, or the gap to a row beside it if less."""
    lengths = step_lengths(points)
    apart = np.abs(np.arange(len(lengths)) - leg)
    is_neighbour = (np.minimum(apart, len(lengths) - apart) if closed else apart) <= 1
    gaps = _distances(points[leg : leg + 2, None], points[:-1], points[1:]).max(axis=0)
    return float(np.r_[lengths[is_neighbour], gaps[~is_neighbour & (gaps > _SAME_LEG)]].min())


def _distances(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """Measure from points to line segments, which broadcast against one another."""
    legs, offsets = ends - starts, points - starts
    shares = ((offsets * legs).sum(axis=-1) / (legs**2).sum(axis=-1)).clip(0.0, 1.0)
    return np.linalg.norm(offsets - shares[..., None] * legs, axis=-1)
