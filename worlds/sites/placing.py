"""Finding room for a generated route on real land."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.worlds.route import Route
from trailbed.worlds.sites.land import Land

GRADE_SPAN = 10.0
"""m over which a grade is measured. A vehicle's momentum carries it over what is shorter."""
_DRAWS, _MOST_SAMPLES = 300, 2000


def placed_gently(route: Route, land: Land, max_grade: float, rng: np.random.Generator) -> Route:
    """Turned, and moved ever further, up to its own length.

    The first draw that lies on data within `max_grade` is taken, or else the best.
    """
    step = max(GRADE_SPAN / 4.0, route.length / _MOST_SAMPLES)
    samples = route.point(np.arange(0.0, route.length + step, step))
    middle, best = (samples.min(axis=0) + samples.max(axis=0)) / 2.0, None
    for draw in range(_DRAWS):
        turn, way = np.exp(1j * rng.uniform(0.0, math.tau, 2))
        shift = way * route.length * (draw / _DRAWS) ** 2
        points = _moved(samples - middle, turn, shift)
        steepest = np.abs(grades(land.altitudes(points), step)).max()
        excess = max(steepest - max_grade, 0.0) + np.mean(~land.is_measured(points))
        faults = np.sum(~land.holds(points)), excess
        if best is None or faults < best[0]:
            best = faults, turn, shift
        if not any(faults):
            break
    assert best is not None
    stations = np.linspace(0.0, route.length, math.ceil(route.length), endpoint=not route.closed)
    return Route(_moved(route.point(stations) - middle, *best[1:]), route.closed)


def grades(altitudes: Floats, step: float) -> Floats:
    """Rise over run, from each of the samples that are `step` apart to one `GRADE_SPAN` on."""
    span = min(max(round(GRADE_SPAN / step), 1), len(altitudes) - 1)
    return (altitudes[span:] - altitudes[:-span]) / (span * step)


def _moved(points: Floats, turn: complex, shift: complex) -> Floats:
    moved = points @ np.array([1.0, 1j]) * turn + shift
    return np.column_stack([moved.real, moved.imag])
