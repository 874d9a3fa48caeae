"""The land of an elevation file, in the world frame."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from pyproj import Geod

from trailbed.core.arrays import Floats, Mask
from trailbed.core.errors import InputError
from trailbed.core.formats.file_versions import Versions, versions_of
from trailbed.core.formats.terrain.reading import HeightGrid, read_terrain
from trailbed.core.formats.terrain.settings import TerrainFile
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.settings import SettingError
from trailbed.worlds.sites.draping import DEGREE, Drape, sampled
from trailbed.worlds.sites.georeference import Georeference
from trailbed.worlds.sites.voids import filled

MAX_REACH = 50_000.0
"""m from the origin, along either axis, within which a route may lie"""
_HORIZON = 3000.0
"""m that a camera may see past that"""
_LATTICE = np.reshape(np.meshgrid(*[np.linspace(-1.0, 1.0, 11)] * 2), (2, -1)).T
_MOST_MISFIT = 0.05
"""Of a cell, or of a metre if cells are smaller."""


class _Loaded(NamedTuple):
    grid: HeightGrid
    """With every cell filled."""
    is_measured: Mask


class Land:
    """Its origin is on the ground: at `place`, a latitude and longitude, or else at its middle.

    A file without coordinates has its middle put at `place`, and is taken to be flat.
    """

    def __init__(self, settings: TerrainFile, place: tuple[float, float] | None) -> None:
        self.path = settings.file
        grid, self._is_measured = _load(settings, versions_of(settings.files))
        self.cell_size, self._shape = grid.cell_size, np.array(grid.heights.shape[::-1])
        reach = min(self.cell_size * math.hypot(*self._shape), MAX_REACH) + _HORIZON
        if grid.crs is None:
            assert place is not None
            cells, curvatures = self._lay_flat(grid, reach * _LATTICE), (0.0, 0.0)
        else:
            georeference = Georeference(grid, self.path)
            place = place or (round(georeference.centre[0], 8), round(georeference.centre[1], 8))
            curvatures = _curvatures(place[0])
            cells = self._lay_on_earth(georeference, place, reach * _LATTICE, curvatures)
        drape = Drape(grid.heights, self._fitted(cells), reach, curvatures, 0.0)
        altitude = round(float(sampled(drape, np.zeros((1, 2)))[0, 1]), 3)
        self._drape = drape._replace(origin_altitude=altitude)
        self.origin = GeodeticOrigin(latitude=place[0], longitude=place[1], altitude=altitude)

    def heights(self, points: Floats) -> Floats:
        """m, in the world frame, at (N, 2) points"""
        return sampled(self._drape, points)[:, 0]

    def altitudes(self, points: Floats) -> Floats:
        """m, as the file has them"""
        return sampled(self._drape, points)[:, 1]

    def holds(self, points: Floats) -> Mask:
        """Whether each point lies on the grid."""
        is_near = np.all(np.abs(points) <= MAX_REACH, axis=1)
        return is_near & self._are_inside(sampled(self._drape, points)[:, 2:])

    def is_measured(self, points: Floats) -> Mask:
        """Whether each point lies in a cell that has data."""
        cells = sampled(self._drape, points)[:, 2:]
        columns, rows = np.clip(np.round(cells), 0, self._shape - 1).astype(int).T
        return self._are_inside(cells) & self._is_measured[rows, columns]

    def _are_inside(self, cells: Floats) -> Mask:
        return np.all((cells >= -0.5) & (cells <= self._shape - 0.5), axis=1)

    def _lay_flat(self, grid: HeightGrid, feet: Floats) -> Floats:
        width, height = np.abs(grid.map_from_cell[:, :2]) @ self._shape
        self.extent = f"{width:.0f} by {height:.0f} m around the origin"
        return feet @ np.linalg.inv(grid.map_from_cell[:, :2]).T + (self._shape - 1.0) / 2.0

    def _lay_on_earth(
        self,
        georeference: Georeference,
        place: tuple[float, float],
        feet: Floats,
        curvatures: tuple[float, float],
    ) -> Floats:
        self.extent = georeference.extent
        below_origin = GeodeticOrigin(latitude=place[0], longitude=place[1])
        places = below_origin.to_geodetic(np.column_stack([feet, -(feet**2) @ curvatures / 2.0]))
        with np.errstate(invalid="ignore"):
            cells = georeference.cells_of(places[:, :2])
        if not self._are_inside(cells)[len(cells) // 2]:
            raise SettingError(
                f"{place[0]:.5f}, {place[1]:.5f} lies outside {self.path.name}, "
                f"which covers {self.extent}"
            )
        return cells

    def _fitted(self, cells: Floats) -> Floats:
        if np.isfinite(cells).all():
            powers = polyvander2d(_LATTICE[:, 0], _LATTICE[:, 1], [DEGREE, DEGREE])
            coefficients = np.linalg.lstsq(powers, cells)[0]
            misfit = np.abs(powers @ coefficients - cells).max() * min(self.cell_size, 1.0)
            if misfit < _MOST_MISFIT:
                return np.ascontiguousarray(coefficients.T).reshape(2, DEGREE + 1, DEGREE + 1)
        problem = "its map is too distorted here, as it is near a pole. Project it with gdalwarp."
        raise InputError(problem, self.path)


def is_georeferenced(settings: TerrainFile) -> bool:
    return _load(settings, versions_of(settings.files)).grid.crs is not None


@lru_cache(maxsize=2)
def _load(settings: TerrainFile, _: Versions) -> _Loaded:
    grid = read_terrain(settings)
    return _Loaded(grid._replace(heights=filled(grid.heights)), ~np.isnan(grid.heights))


def _curvatures(latitude: float) -> tuple[float, float]:
    earth = Geod(ellps="WGS84")
    squeeze = 1.0 - earth.es * math.sin(math.radians(latitude)) ** 2
    return squeeze**0.5 / earth.a, squeeze**1.5 / (earth.a * (1.0 - earth.es))
