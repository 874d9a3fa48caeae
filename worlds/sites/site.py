"""Where on Earth a world lies, and where its route runs there."""

import math
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from trailbed.core.formats.terrain.settings import TerrainFile
from trailbed.core.formats.yaml_document import read_yaml
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.randomness import random_stream
from trailbed.core.settings import SettingError
from trailbed.worlds.route import MIN_RADIUS, Route
from trailbed.worlds.route_layout import RouteSettings, lay_out
from trailbed.worlds.sites.land import MAX_REACH, Land, is_georeferenced
from trailbed.worlds.sites.placing import GRADE_SPAN, grades, placed_gently
from trailbed.worlds.surfaces import TRACTION
from trailbed.worlds.terrain import TerrainSettings

PRESET_FOLDER = Path(__file__).parents[1] / "presets"
_PENN_HILLS = GeodeticOrigin(latitude=40.46, longitude=-79.79, altitude=300.0)
_NOTABLE_STRAY = 2.0
"""m"""


def _file_alone(given: Any) -> Any:
    if isinstance(given, dict) and "preset" in given:  # As `--set` and `extend` spell a path out.
        return {"file" if key == "preset" else key: value for key, value in given.items()}
    return {"file": given} if isinstance(given, str | Path) else given


class SiteSettings(TerrainSettings):
    terrain: Annotated[
        TerrainFile | None,
        BeforeValidator(_file_alone, json_schema_input_type=TerrainFile | str | None),
    ] = Field(None, description="An elevation file, in place of hills, ridges, dunes and benches.")
    origin: GeodeticOrigin = Field(
        _PENN_HILLS,
        description="Geodetic origin. By default a GPX route's start, the terrain's middle, or "
        "else near Chou's test field in Penn Hills, Pennsylvania.",
    )


class Site:
    """It raises `SettingError`, with a place that starts at "world" or "route"."""

    def __init__(self, world: SiteSettings, route: RouteSettings, seed: int) -> None:
        self._world, self._settings, self._track = world, route, route.gpx_track()
        is_stated = _place_of(world.origin) not in _preset_places()
        self.origin = world.origin if is_stated or self._track is None else self._track.start
        self.land = None if world.terrain is None else self._land(world.terrain, is_stated)
        if self.land is not None:
            self.origin = self.land.origin
        self.route = self._route(seed)

    @property
    def is_real(self) -> bool:
        return self.land is not None or self._track is not None

    def require_drivable(self, distance: float) -> None:
        """Over the first `distance` metres of the route."""
        if self.land is None:
            return
        distance = min(distance, self.route.length)
        stations, step = np.linspace(0.0, distance, math.ceil(distance) + 1, retstep=True)
        points, name = self.route.point(stations), self.land.path.name
        if not (is_inside := self.land.holds(points)).all():
            where = self._describe(stations[is_inside.argmin()])
            problem = f"leaves {name} {where}. That covers {self.land.extent}. {self._advice}"
            raise SettingError(problem, "route")
        surface = self._world.trail_surface
        friction, _, resistance = TRACTION[surface]
        rises = grades(self.land.altitudes(points), float(step))
        limits = np.where(rises > 0.0, friction - resistance, friction)
        for first in np.flatnonzero(np.abs(rises) > limits)[:1].tolist():
            steepest = first + int(np.abs(rises[first : first + round(GRADE_SPAN)]).argmax())
            rise = rises[steepest]
            raise SettingError(
                f"{'climbs' if rise > 0.0 else 'falls'} by {100.0 * abs(rise):.0f} % on {name}, "
                f"{self._describe(stations[first])}, but tyres hold on {surface} only to "
                f"{100.0 * limits[steepest]:.0f} %. {self._advice}",
                "route",
            )

    def notes(self) -> list[str]:
        """Where the world departs from its files."""
        notes, track = [], self._track
        if track is not None and track.stray > _NOTABLE_STRAY:
            notes.append(
                f"The route leaves the GPX track by up to {track.stray:.0f} m, "
                f"{self._describe(track.stray_station)}, where that bends too tightly to be "
                f"steered: the smallest turning radius is {MIN_RADIUS:g} m."
            )
        if track is not None and self.land is None and track.elevation_span > self._world.relief:
            notes.append(
                f"The GPX track's elevations span {track.elevation_span:.0f} m, and are not used. "
                'For the real slopes, give the world a "terrain".'
            )
        if self.land is not None:
            if _place_of(self.origin) in _preset_places():
                notes.append(
                    f"{self.land.path.name} has no coordinate system, so GPS fixes are not the "
                    'site\'s. Give it a "crs", or its middle as the world\'s "origin".'
                )
            points = self.route.point(np.arange(0.0, self.route.length))
            if made_up := np.sum(~self.land.is_measured(points)):
                notes.append(
                    f"{self.land.path.name} has no data under {made_up} m of the route. "
                    "The ground there is filled in."
                )
        return notes

    def _land(self, terrain: TerrainFile, is_stated: bool) -> Land:
        has_coordinates, is_tracked = is_georeferenced(terrain), self._track is not None
        if is_tracked and not (has_coordinates or is_stated):
            raise SettingError(
                f"{terrain.file.name} has no coordinate system, so a GPX route cannot be put on "
                'it. Give it a "crs", or give its middle as the world\'s "origin".',
                "world",
                "terrain",
            )
        is_free = has_coordinates and not (is_stated or is_tracked)
        try:
            return Land(terrain, None if is_free else _place_of(self.origin))
        except SettingError as error:
            if is_stated:
                raise SettingError(str(error), "world", "origin") from None
            raise SettingError(f"its start at {error}", "route") from None

    def _route(self, seed: int) -> Route:
        settings, track = self._settings, self._track
        if track is not None:
            start = self.origin.to_world(np.r_[track.places[0], self.origin.altitude])
            if (distance := float(np.linalg.norm(start))) > MAX_REACH:
                raise SettingError(
                    f"is {distance / 1000.0:.0f} km from the GPX route's start, and the limit is "
                    f"{MAX_REACH / 1000.0:g} km. Leave it out.",
                    "world",
                    "origin",
                )
            altitudes = self.land.altitudes(track.points(self.origin)) if self.land else None
            return Route(track.points(self.origin, altitudes), settings.closed)
        route = lay_out(settings, seed)
        if self.land is None or settings.waypoints is not None:
            return route
        rng = random_stream(seed if settings.seed is None else settings.seed, "route", "place")
        return placed_gently(route, self.land, self._world.max_grade, rng)

    def _describe(self, station: float) -> str:
        east, north = self.route.point(station)
        return f"{station:.0f} m from its start, at [{east:.0f}, {north:.0f}]"

    @property
    def _advice(self) -> str:
        if self._track is not None:
            return 'Give a "length" that ends before that.'
        return 'Change the route, or move it with the world\'s "origin".'


@cache
def _preset_places() -> set[tuple[float, float]]:
    """The origins that nobody chose for their site, and that give way to a file's."""
    written = (read_yaml(path).content.get("origin") for path in PRESET_FOLDER.glob("*.yaml"))
    return {
        *map(_place_of, [_PENN_HILLS, *map(GeodeticOrigin.model_validate, filter(None, written))])
    }


def _place_of(origin: GeodeticOrigin) -> tuple[float, float]:
    return origin.latitude, origin.longitude
