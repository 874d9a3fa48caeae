"""Laying out a route from waypoints or a GPX file, or at random from a shape and a length."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats
from trailbed.core.polyline import step_lengths
from trailbed.core.randomness import random_stream
from trailbed.core.settings import ExistingPath, Seed, SettingError, Settings, Unit, tidy_name
from trailbed.worlds.route import MAX_LENGTH, MIN_RADIUS, Route, too_tight
from trailbed.worlds.route_waypoints import SPREAD_THEM, filleted, spline_overshoots
from trailbed.worlds.sites.tracks import Track, track_of

_DEFAULT_LENGTH = 300.0
_MIN_LENGTHS = {"open": 10.0, "loop": 60.0, "figure-eight": 150.0}
_BEND_WAVELENGTHS = (45.0, 70.0, 110.0, 190.0)
_BEND_CURVATURE = 0.016
"""1/m, the amplitude of each wavelength's bends"""
_SHORTEST_MEANDER, _MEANDER_STEP = 220.0, 1.3
"""m, and the ratio from one wavelength to the next"""
_MEANDER_SLOPES = (0.35, 1.1)
"""Of the shortest meanders, and of the longest."""
_PASSING_GAP = 12.0
"""m that two stretches keep between them, except where they cross"""

Coordinate = Annotated[float, Field(ge=-MAX_LENGTH, le=MAX_LENGTH)]


class RouteSettings(Settings):
    preset_folder = Path(__file__).parent / "routes"

    shape: Literal["loop", "open", "figure-eight"] | None = Field(
        None,
        description="Shape of the route. By default a loop, or open if there are waypoints or a "
        "GPX file.",
    )
    length: Annotated[float | None, Unit("m")] = Field(
        None,
        gt=0.0,
        le=MAX_LENGTH,
        description="Length, by default 300. Waypoints are scaled to it, and a GPX track is cut.",
    )
    waypoints: Annotated[tuple[tuple[Coordinate, Coordinate], ...] | None, Unit("m")] = Field(
        None, min_length=2, description="Waypoints east and north."
    )
    gpx: ExistingPath | None = Field(None, description="A GPX file whose track or route to follow.")
    track: int | None = Field(
        None, ge=1, description="Which of that file's tracks, counted from 1."
    )
    seed: Seed | None = Field(
        None, description="Seed that fixes the bends, whatever the world's seed."
    )
    width: Annotated[float | None, Unit("m")] = Field(
        None, ge=1.0, le=12.0, description="Width, in place of the world's trail width."
    )
    hedges: Annotated[float, Unit("1/m")] = Field(
        0.0, ge=0.0, le=2.0, description="Bushes along each side."
    )

    @staticmethod
    def spelt_out(given: Any) -> Any:
        """A list alone means waypoints, a shape's name that shape, and a GPX file that track."""
        if isinstance(given, str | Path) and str(given).lower().endswith(".gpx"):
            return {"gpx": given}
        if isinstance(given, str) and tidy_name(given) in _MIN_LENGTHS:
            return {"shape": given}
        return {"waypoints": given} if isinstance(given, list) else given

    @model_validator(mode="before")
    @classmethod
    def _read_short_forms(cls, given: Any) -> Any:
        return cls.spelt_out(given)

    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        if self.gpx is not None:
            return self._can_follow_its_track()
        if self.track is not None:
            raise SettingError('picks one from a "gpx" file, and there is none', "track")
        if self.waypoints is None:
            if (self.length or _DEFAULT_LENGTH) < (shortest := _MIN_LENGTHS[self.shape or "loop"]):
                raise SettingError(f"this shape needs at least {shortest:g} m", "length")
            return self
        steps = step_lengths(np.array(self.waypoints))
        if steps.min() < 0.1:
            raise SettingError("repeats the waypoint before", "waypoints", int(steps.argmin()) + 1)
        if steps.sum() > MAX_LENGTH:
            raise SettingError(f"is longer than the limit of {MAX_LENGTH:g} m", "waypoints")
        if self.closed and len(set(self.waypoints)) < 3:
            raise SettingError("a loop needs three different waypoints", "waypoints")
        _refuse_tight_bends(lay_out(self, seed=0), "waypoints", SPREAD_THEM)
        return self

    def _can_follow_its_track(self) -> Self:
        if self.waypoints is not None:
            raise SettingError('a route has either these or a "gpx" file', "waypoints")
        if self.length is not None and self.closed:
            raise SettingError("would cut the GPX track, which then is no loop", "length")
        if self.length is not None and self.length < _MIN_LENGTHS["open"]:
            raise SettingError(f"a route needs at least {_MIN_LENGTHS['open']:g} m", "length")
        route = lay_out(self, seed=0)
        if self.closed:
            _refuse_tight_bends(route, "shape", "The GPX track's ends do not join to a loop.")
        return self

    @property
    def closed(self) -> bool:
        is_generated = self.waypoints is None and self.gpx is None
        return is_generated if self.shape is None else self.shape != "open"

    def gpx_track(self) -> Track | None:
        if self.gpx is None:
            return None
        return track_of(self.gpx, self.track, self.closed, self.length)


def lay_out(settings: RouteSettings, seed: int) -> Route:
    """The route's length does not depend on `seed`. A `Site` puts it in its place on Earth."""
    if (track := settings.gpx_track()) is not None:
        return Route(track.points(track.start), settings.closed)
    if settings.waypoints is not None:
        points = np.array(settings.waypoints)
        if settings.closed and math.dist(points[0], points[-1]) < 0.1:
            points = points[:-1]
        length = settings.length
        points = _kept_to_legs(points, settings.closed, length)
    else:
        rng = random_stream(seed if settings.seed is None else settings.seed, "route")
        length = settings.length or _DEFAULT_LENGTH
        outline = _scaled(_outline(settings.shape or "loop", rng), settings.closed, length)
        if length >= 4.0 * _SHORTEST_MEANDER:
            return _winding(outline, length, settings.shape == "figure-eight", rng)
        points = _with_bends(outline, rng)
    if length is None:
        return Route(points, settings.closed)
    return _scaled(points, settings.closed, length)


def _kept_to_legs(waypoints: Floats, closed: bool, length: float | None) -> Floats:
    """Return the points for the route's spline: the waypoints, unless it would overshoot them."""
    chords = step_lengths(np.vstack([waypoints, waypoints[:1]]) if closed else waypoints).sum()
    to_scale = waypoints if length is None else waypoints * (length / chords)
    return filleted(to_scale, closed) if spline_overshoots(to_scale, closed) else waypoints


def _scaled(points: Floats, closed: bool, length: float) -> Route:
    chords = step_lengths(points).sum()
    # Near its final size first, so that it is measured in steps that suit it.
    points = points * (length / chords)
    return Route(points * (length / Route(points, closed).length), closed)


def _outline(shape: str, rng: np.random.Generator) -> Floats:
    """At any scale, and facing any way."""
    angles = np.linspace(0.0, math.tau, 48, endpoint=False)
    if shape == "loop":
        lobes = sum(0.3 / k**2 * np.cos(k * angles + rng.uniform(0.0, math.tau)) for k in (2, 3))
        outline = (1.0 + lobes) * np.exp(1j * angles * rng.choice([-1, 1]))
    elif shape == "figure-eight":
        outline = np.cos(angles) + 0.38j * np.sin(2.0 * angles)
    else:
        outline = angles + 0.35j * np.sin(angles + rng.uniform(0.0, math.tau)) * (angles / math.tau)
    outline = outline * np.exp(1j * rng.uniform(0.0, math.tau))
    return np.column_stack([outline.real, outline.imag])


def _winding(outline: Route, length: float, crosses: bool, rng: np.random.Generator) -> Route:
    """Drawn again, a little tamer each time, until it can be steered and keeps clear of itself."""
    wildness = 1.0
    while True:
        points = _with_bends(_with_meanders(outline, wildness, rng), rng)
        route = _scaled(points, outline.closed, length)
        stations = np.arange(0.0, length, 1.0)
        is_gentle = np.abs(route.curvature(stations)).max() < 0.5 / MIN_RADIUS
        if is_gentle and _keeps_clear(route.point(stations), crosses):
            return route
        wildness *= 0.93


def _keeps_clear(points: Floats, crosses: bool) -> bool:
    """Of itself, but for one steep crossing if it `crosses`. The points are 1 m apart."""
    first, second = KDTree(points).query_pairs(_PASSING_GAP, output_type="ndarray").T
    apart = np.minimum(second - first, len(points) - (second - first))
    meetings = first[apart > 3.0 * _PASSING_GAP]
    return len(meetings) == 0 or (crosses and bool(np.ptp(meetings) < 3.0 * _PASSING_GAP))


def _with_meanders(outline: Route, wildness: float, rng: np.random.Generator) -> Route:
    """Shear the plane to and fro, in ever shorter waves.

    A shear takes no two points to one place, so the route meets itself only where its outline did.
    """
    count = round(outline.length / 10.0)
    stations = np.linspace(0.0, outline.length, count, endpoint=not outline.closed)
    points, turn = outline.point(stations) @ np.array([1.0, 1j]), rng.uniform(0.0, math.tau)
    wavelength, (gentlest, steepest) = outline.length / 3.0, _MEANDER_SLOPES
    while wavelength >= _SHORTEST_MEANDER:
        turn += rng.uniform(0.8, 1.4)
        way, wavenumber = np.exp(1j * turn), math.tau / wavelength
        slope = wildness * min(gentlest * (wavelength / _SHORTEST_MEANDER) ** 0.7, steepest)
        phases = wavenumber * (points / way).real + rng.uniform(0.0, math.tau)
        points += 1j * way * slope / wavenumber * np.sin(phases)
        wavelength /= _MEANDER_STEP
    return _scaled(np.column_stack([points.real, points.imag]), outline.closed, outline.length)


def _with_bends(outline: Route, rng: np.random.Generator) -> Floats:
    count = max(math.ceil(outline.length / 4.0), 24)
    stations = np.linspace(0.0, outline.length, count, endpoint=not outline.closed)
    sideways = np.zeros(count)
    for wavelength in _BEND_WAVELENGTHS:
        # Whole waves, so that a loop closes smoothly. Fewer than three would reshape the outline.
        waves = round(outline.length / wavelength * rng.uniform(0.85, 1.15))
        if waves >= (3 if outline.closed else 1):
            wavenumber = math.tau * waves / outline.length
            amplitude = min(_BEND_CURVATURE / wavenumber**2, 0.03 * wavelength)
            sideways += amplitude * np.sin(wavenumber * stations + rng.uniform(0.0, math.tau))
    headings = outline.heading(stations)
    left = np.column_stack([-np.sin(headings), np.cos(headings)])
    return outline.point(stations) + sideways[:, None] * left


def _refuse_tight_bends(route: Route, key: str, advice: str) -> None:
    stations = np.arange(0.0, route.length + 0.5, 0.5)
    # From headings, not curvature, which is zero where a route doubles straight back.
    turns = np.abs(np.diff(np.unwrap(route.heading(stations))))
    if turns.max() > 0.5 / MIN_RADIUS:
        problem = too_tight(route.point(stations[turns.argmax()]), 0.5 / turns.max())
        raise SettingError(f"{problem} {advice}", key)
