"""A map of a world and its route."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.tools.preview.lettering import INK, PAPER, write
from trailbed.tools.preview.terrain_picture import SURFACE_COLOURS, Area, subpixel, terrain_picture
from trailbed.worlds.cover import SurfacePatch
from trailbed.worlds.route import Route
from trailbed.worlds.sites.land import Land
from trailbed.worlds.world import World

_PIXELS = 1200
_MIN_MARGIN = 25.0
"""m round the route"""
_MAX_ASPECT = 2.0
_ROUTE_COLOUR = (200, 45, 35)
_MAX_TICKS = 16
_HATCH_SPACING = 12
"""px"""


class _Sheet:
    """A picture that is drawn on in the world's coordinates."""

    def __init__(self, picture: Image, area: Area) -> None:
        self.picture, self._area = np.ascontiguousarray(picture), area
        self.pixel = area.width / picture.shape[1]
        """m"""

    def pixels(self, points: Floats) -> Floats:
        return (points - [self._area.west, self._area.north]) / [self.pixel, -self.pixel] - 0.5

    def line(self, points: Floats, colour: Sequence[int], width: int) -> None:
        corners, shift = subpixel(self.pixels(points))
        cv2.polylines(self.picture, [corners], False, colour, width, cv2.LINE_AA, shift)

    def label(self, text: str, point: Floats) -> None:
        column, row = self.pixels(point)
        write(self.picture, text, (column, row))


def map_picture(world: World, patches: Sequence[SurfacePatch]) -> Image:
    """The route with its start, stations and patches, a scale bar and north."""
    route = world.route
    line = _stretch(route, 0.0, route.length)
    area = _framing(line)
    sheet = _Sheet(terrain_picture(world, area, _PIXELS), area)
    if world.site.land is not None:
        _hatch_made_up_land(sheet, area, world.site.land)
    for patch in patches:
        _draw_patch(sheet, route, patch)
    sheet.line(line, _ROUTE_COLOUR, 2)
    _draw_stations(sheet, route)
    _draw_start(sheet, route)
    _draw_scale(sheet, area)
    _draw_north(sheet.picture)
    heights = np.concatenate([world.terrain.at(point[None])[0] for point in line[::8]])
    summary = f"{route.length:.0f} m, {np.ptp(heights):.1f} m of relief, {world.visit.season}"
    write(sheet.picture, summary, (20, 24), centred=False)
    if world.site.is_real:
        _draw_origin(sheet, world.site.origin)
    return sheet.picture


def _stretch(route: Route, start: float, end: float) -> Floats:
    return route.point(np.linspace(start, end, math.ceil(2.0 * (end - start)) + 1))


def _framing(line: Floats) -> Area:
    low, high = line.min(axis=0), line.max(axis=0)
    sides = high - low + 2.0 * max(_MIN_MARGIN, 0.09 * np.max(high - low))
    reach = np.maximum(sides, sides.max() / _MAX_ASPECT) / 2.0
    return Area.around((low + high) / 2.0 + [-reach, reach], 0.0)


def _round_number(most: float) -> float:
    """The greatest 1, 2 or 5 times a power of ten that does not exceed `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(digit * power for digit in (1, 2, 5) if digit * power <= most)


def _left_of(route: Route, station: float) -> Floats:
    heading = float(route.heading(station))
    return np.array([-math.sin(heading), math.cos(heading)])


def _hatch_made_up_land(sheet: _Sheet, area: Area, land: Land) -> None:
    rows, columns = np.nonzero(np.indices(sheet.picture.shape[:2]).sum(0) % _HATCH_SPACING == 0)
    offsets = sheet.pixel * np.column_stack([columns + 0.5, -rows - 0.5])
    is_made_up = ~land.is_measured(offsets + np.array([area.west, area.north]))
    sheet.picture[rows[is_made_up], columns[is_made_up]] //= 2


def _draw_origin(sheet: _Sheet, origin: GeodeticOrigin) -> None:
    for arm in 9.0 * sheet.pixel * np.eye(2):
        sheet.line(np.array([-arm, arm]), INK, 2)
    place = f"+ origin: {origin.latitude:.6f}, {origin.longitude:.6f}, {origin.altitude:.1f} m"
    write(sheet.picture, place, (20, 52), centred=False)


def _draw_patch(sheet: _Sheet, route: Route, patch: SurfacePatch) -> None:
    """Wide enough to show on the map of any route."""
    start, end = max(patch.start, 0.0), min(patch.end, route.length)
    sheet.line(_stretch(route, start, end), INK, 13)
    sheet.line(_stretch(route, start, end), SURFACE_COLOURS[patch.surface], 11)
    middle = (start + end) / 2.0
    sheet.label(patch.surface, route.point(middle) + 45.0 * sheet.pixel * _left_of(route, middle))


def _draw_stations(sheet: _Sheet, route: Route) -> None:
    spacing = _round_number(2.5 * route.length / _MAX_TICKS)
    for station in np.arange(0.0, route.length - route.closed * spacing / 3.0, spacing).tolist():
        point, left = route.point(station), sheet.pixel * _left_of(route, station)
        sheet.line(point + np.outer([-7.0, 7.0], left), INK, 2)
        aside = 26.0 + 22.0 * abs(left[0]) / sheet.pixel
        sheet.label(f"{station:g} m" if station else "start", point - aside * left)


def _draw_start(sheet: _Sheet, route: Route) -> None:
    left = sheet.pixel * _left_of(route, 0.0)
    axes = np.array([[left[1], -left[0]], left])
    arrow = route.point(0.0) + np.array([[-8.0, 9.0], [14.0, 0.0], [-8.0, -9.0]]) @ axes
    corners, shift = subpixel(sheet.pixels(arrow))
    cv2.fillPoly(sheet.picture, [corners], PAPER, cv2.LINE_AA, shift)
    sheet.line(arrow[[0, 1, 2, 0]], INK, 2)


def _draw_scale(sheet: _Sheet, area: Area) -> None:
    length = _round_number(area.width / 4.0)
    start = np.array([area.west, area.south]) + 24.0 * sheet.pixel
    serif = 8.0 * sheet.pixel
    sheet.line(start + np.array([[0.0, serif], [0.0, 0.0], [length, 0.0], [length, serif]]), INK, 2)
    sheet.label(f"{length:g} m", start + np.array([length / 2.0, 20.0 * sheet.pixel]))


def _draw_north(picture: Image) -> None:
    column = picture.shape[1] - 34
    cv2.arrowedLine(picture, (column, 96), (column, 44), INK, 2, cv2.LINE_AA, tipLength=0.3)
    write(picture, "N", (column, 24))
