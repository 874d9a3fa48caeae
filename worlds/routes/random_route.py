"""Random routes of a given shape and length: an outline, then meanders, then small bends."""

import math

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats
from trailbed.core.trajectory import step_lengths
from trailbed.worlds.routes.route import MIN_RADIUS, Route, left_normals, to_complex, to_points

_BEND_WAVELENGTHS = (45.0, 70.0, 110.0, 190.0)  # m
_BEND_CURVATURE = 0.016  # 1/m, the amplitude at each of those wavelengths
_MIN_MEANDER = 220.0  # m, the shortest wavelength
_MEANDER_RATIO = 1.3  # from one wavelength to the next
_MEANDER_SLOPES = (0.35, 1.1)  # of the shortest meanders and of the longest
_CLEARANCE = 12.0  # m between two parts of the route, except at a crossing


def random_route(shape: str, length: float, rng: Generator) -> Route:
    """Draw a route. A long one is redrawn with weaker meanders until it can be driven."""
    closed = shape != "open"
    outline = scaled_route(_outline(shape, rng), closed, length)
    if length < 4.0 * _MIN_MEANDER:
        return scaled_route(_add_bends(outline, rng), closed, length)
    strength, stations = 1.0, np.arange(0.0, length, 1.0)
    while True:
        route = scaled_route(_add_bends(_add_meanders(outline, strength, rng), rng), closed, length)
        is_gentle = np.abs(route.curvature(stations)).max() < 0.5 / MIN_RADIUS
        if is_gentle and _has_clearance(route.point(stations), shape == "figure-eight"):
            return route
        strength *= 0.93


def scaled_route(points: Floats, closed: bool, length: float) -> Route:
    """Fit a route through points that are scaled so that it has the given length."""
    # Scale roughly first, so that the arc length is measured in steps that suit the route.
    points = points * (length / step_lengths(points).sum())
    return Route(points * (length / Route(points, closed).length), closed)


def _outline(shape: str, rng: Generator) -> Floats:
    """Draw the overall shape, with a random orientation and an arbitrary scale."""
    angles = np.linspace(0.0, math.tau, 48, endpoint=False)
    if shape == "loop":
        lobes = sum(0.3 / k**2 * np.cos(k * angles + rng.uniform(0.0, math.tau)) for k in (2, 3))
        outline = (1.0 + lobes) * np.exp(1j * angles * rng.choice([-1, 1]))
    elif shape == "figure-eight":
        outline = np.cos(angles) + 0.38j * np.sin(2.0 * angles)
    else:
        outline = angles + 0.35j * np.sin(angles + rng.uniform(0.0, math.tau)) * (angles / math.tau)
    return to_points(outline * np.exp(1j * rng.uniform(0.0, math.tau)))


def _has_clearance(points: Floats, may_cross: bool) -> bool:
    """Tell whether points 1 m apart keep clear of each other, but for one steep crossing."""
    first, second = KDTree(points).query_pairs(_CLEARANCE, output_type="ndarray").T
    apart = np.minimum(second - first, len(points) - (second - first))
    meetings = first[apart > 3.0 * _CLEARANCE]
    return len(meetings) == 0 or (may_cross and bool(np.ptp(meetings) < 3.0 * _CLEARANCE))


def _add_meanders(outline: Route, strength: float, rng: Generator) -> Route:
    """Shear the plane in ever shorter sine waves. A shear is bijective, so it adds no crossing."""
    count = round(outline.length / 10.0)
    stations = np.linspace(0.0, outline.length, count, endpoint=not outline.closed)
    points, angle = to_complex(outline.point(stations)), rng.uniform(0.0, math.tau)
    wavelength, (gentlest, steepest) = outline.length / 3.0, _MEANDER_SLOPES
    while wavelength >= _MIN_MEANDER:
        angle += rng.uniform(0.8, 1.4)
        direction, wavenumber = np.exp(1j * angle), math.tau / wavelength
        slope = strength * min(gentlest * (wavelength / _MIN_MEANDER) ** 0.7, steepest)
        phases = wavenumber * (points / direction).real + rng.uniform(0.0, math.tau)
        points += 1j * direction * slope / wavenumber * np.sin(phases)
        wavelength /= _MEANDER_RATIO
    return scaled_route(to_points(points), outline.closed, outline.length)


def _add_bends(outline: Route, rng: Generator) -> Floats:
    count = max(math.ceil(outline.length / 4.0), 24)
    stations = np.linspace(0.0, outline.length, count, endpoint=not outline.closed)
    offsets = np.zeros(count)
    for wavelength in _BEND_WAVELENGTHS:
        # Whole waves, so that a loop closes smoothly. Fewer than three would reshape the outline.
        waves = round(outline.length / wavelength * rng.uniform(0.85, 1.15))
        if waves >= (3 if outline.closed else 1):
            wavenumber = math.tau * waves / outline.length
            amplitude = min(_BEND_CURVATURE / wavenumber**2, 0.03 * wavelength)
            offsets += amplitude * np.sin(wavenumber * stations + rng.uniform(0.0, math.tau))
    return outline.point(stations) + offsets[:, None] * left_normals(outline.heading(stations))
