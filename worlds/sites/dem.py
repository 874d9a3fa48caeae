"""A digital elevation model (DEM): its georeferencing, and bicubic sampling in the world frame.

A point's foot is the point of the ellipsoid below it, in metres east and north of the origin. A
polynomial of the foot approximates the map projection, which would be too slow to call each time.
"""

import math
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from numpy.typing import NDArray
from pyproj import Geod, Transformer
from pyproj.exceptions import ProjError

from trailbed.core.arrays import Floats, Mask
from trailbed.core.errors import InputError
from trailbed.core.formats.files import FileVersions, versions_of
from trailbed.core.formats.terrain.elevation import HeightGrid, read_terrain
from trailbed.core.formats.terrain.settings import TerrainFile
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.jit.kernel import kernel
from trailbed.core.settings import SettingError
from trailbed.worlds.sites.nodata_fill import fill_nodata

MAX_OFFSET = 50_000.0  # m from the origin, along either axis, within which a route may lie
_VIEW_MARGIN = 3000.0  # m that a camera may see past that
_DEGREE = 4  # of the polynomial
_MAX_RESIDUAL = 0.05  # of the projection's fit, in cells, or in metres if cells are smaller
_FIT_POINTS = np.reshape(np.meshgrid(*[np.linspace(-1.0, 1.0, 11)] * 2), (2, -1)).T

LatLon: TypeAlias = tuple[float, float]


class Dem:
    """An elevation file whose origin is on the ground at `origin`, or else at its centre.

    A file without a CRS has its centre put at `origin`, and ignores the Earth's curvature.
    """

    def __init__(self, settings: TerrainFile, origin: LatLon | None) -> None:
        self.path = settings.file
        grid, self._has_data = _load(settings, versions_of(settings.files))
        self.cell_size, self._shape = grid.cell_size, np.array(grid.heights.shape[::-1])
        half_extent = min(self.cell_size * math.hypot(*self._shape), MAX_OFFSET) + _VIEW_MARGIN
        feet, axes = half_extent * _FIT_POINTS, grid.map_from_cell[:, :2]
        if grid.crs is None:
            assert origin is not None
            self.extent = "{:.0f} by {:.0f} m around the origin".format(*np.abs(axes) @ self._shape)
            cells, curvatures = feet @ np.linalg.inv(axes).T + (self._shape - 1.0) / 2.0, (0.0, 0.0)
        else:
            georeference = _Georeference(grid, self.path)
            origin, self.extent = origin or georeference.centre, georeference.describe_extent()
            curvatures = _earth_curvatures(origin[0])
            cells = georeference.cells_of_feet(origin, feet, curvatures)
            if not self._are_inside(cells)[len(cells) // 2]:
                problem = f"{origin[0]:.5f}, {origin[1]:.5f} lies outside {self.path.name}"
                raise SettingError(f"{problem}, which covers {self.extent}")
        surface = _DemSurface(grid.heights, self._fit(cells), half_extent, curvatures, 0.0)
        altitude = round(float(surface.sample(np.zeros((1, 2)))[0, 1]), 3)
        self._surface = surface._replace(origin_altitude=altitude)
        self.origin = GeodeticOrigin(latitude=origin[0], longitude=origin[1], altitude=altitude)

    def heights(self, points: Floats) -> Floats:
        """Return the world-frame heights at (N, 2) points."""
        return self._surface.sample(points)[:, 0]

    def altitudes(self, points: Floats) -> Floats:
        """Return the file's own heights at (N, 2) points, in metres."""
        return self._surface.sample(points)[:, 1]

    def contains(self, points: Floats) -> Mask:
        is_near = np.all(np.abs(points) <= MAX_OFFSET, axis=1)
        return is_near & self._are_inside(self._surface.sample(points)[:, 2:])

    def has_data(self, points: Floats) -> Mask:
        """Tell which points lie on the grid, in a cell that is not nodata."""
        cells = self._surface.sample(points)[:, 2:]
        columns, rows = np.clip(np.round(cells), 0, self._shape - 1).astype(int).T
        return self._are_inside(cells) & self._has_data[rows, columns]

    def _are_inside(self, cells: Floats) -> Mask:
        return np.all((cells >= -0.5) & (cells <= self._shape - 0.5), axis=1)

    def _fit(self, cells: Floats) -> Floats:
        """Fit the polynomials that take `_FIT_POINTS` to their columns and rows."""
        if np.isfinite(cells).all():
            powers = polyvander2d(_FIT_POINTS[:, 0], _FIT_POINTS[:, 1], [_DEGREE, _DEGREE])
            coefficients = np.linalg.lstsq(powers, cells)[0]
            residual = np.abs(powers @ coefficients - cells).max() * min(self.cell_size, 1.0)
            if residual < _MAX_RESIDUAL:
                return np.ascontiguousarray(coefficients.T).reshape(2, _DEGREE + 1, _DEGREE + 1)
        problem = "its map is too distorted here, as it is near a pole. Project it with gdalwarp."
        raise InputError(problem, self.path)


class _Georeference:
    """The transformation from WGS 84 to a grid's (N, 2) columns and rows."""

    def __init__(self, grid: HeightGrid, path: Path) -> None:
        assert grid.crs is not None
        self._axes, self._offset = grid.map_from_cell[:, :2], grid.map_from_cell[:, 2]
        self._shape = np.array(grid.heights.shape[::-1])
        x, y = self._middle = self._to_map((self._shape[None] - 1.0) / 2.0)[0]
        unit = grid.crs.axis_info[0].unit_conversion_factor
        self._period = math.tau / unit if grid.crs.is_geographic else None
        try:
            choices = Transformer.from_crs(grid.crs, "EPSG:4326", always_xy=True)
            longitude, latitude = choices.transform(x, y, errcheck=True)
            # PROJ would choose a datum shift for each point, with a step where their areas meet.
            has_several = choices.definition.startswith("unavailable")
            self._transformer = choices.get_last_used_operation() if has_several else choices
        except ProjError:
            longitude = latitude = math.nan
        # Outside its domain a projection still gives numbers, so check the round trip too.
        if not (abs(latitude) <= 90.0 and self._is_on_grid(latitude, longitude)):
            problem = f'its coordinates lie nowhere on Earth in "{grid.crs.name}". Give "crs".'
            raise InputError(problem, path)
        self.centre: LatLon = round(latitude, 8), round(math.remainder(longitude, 360.0), 8)

    def cells_of_feet(self, origin: LatLon, feet: Floats, curvatures: tuple[float, ...]) -> Floats:
        frame = GeodeticOrigin(latitude=origin[0], longitude=origin[1])
        on_ellipsoid = np.column_stack([feet, -(feet**2) @ curvatures / 2.0])
        return self._to_cells(frame.to_geodetic(on_ellipsoid))

    def describe_extent(self) -> str:
        corners = self._to_map(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self._shape - 0.5)
        longitudes, latitudes = self._transformer.transform(*corners.T)
        return (
            f"latitudes {min(latitudes):.5f} to {max(latitudes):.5f} and "
            f"longitudes {min(longitudes):.5f} to {max(longitudes):.5f}"
        )

    def _is_on_grid(self, latitude: float, longitude: float) -> bool:
        cell = self._to_cells(np.array([[latitude, longitude]]))
        return bool(np.all(np.abs(cell - self._shape / 2.0) < self._shape / 2.0))

    @np.errstate(invalid="ignore")
    def _to_cells(self, geodetic: Floats) -> Floats:
        x, y = self._transformer.transform(geodetic[:, 1], geodetic[:, 0], direction="INVERSE")
        if self._period is not None:  # A grid may cross 180 degrees, or count to 360.
            x = x - self._period * np.round((x - self._middle[0]) / self._period)
        return (np.column_stack([x, y]) - self._offset) @ np.linalg.inv(self._axes).T

    def _to_map(self, cells: Floats) -> Floats:
        return cells @ self._axes.T + self._offset


class _DemSurface(NamedTuple):
    """A grid of altitudes, and the mapping from the world frame to its cells."""

    altitudes: NDArray[np.float32]
    polynomials: Floats  # (2, 5, 5) coefficients: the column and row from foot / half_extent
    half_extent: float  # m along either axis, within which the polynomials hold
    curvatures: tuple[float, float]  # 1/m, of the Earth, eastward and northward
    origin_altitude: float

    def sample(self, points: Floats) -> Floats:
        """Return the world height, altitude, column and row at (N, 2) points, as (N, 4)."""
        out = np.empty((len(points), 4))
        _sample_all(self, np.array(points, dtype=np.float64, order="C"), out)
        return out


def is_georeferenced(settings: TerrainFile) -> bool:
    return _load(settings, versions_of(settings.files))[0].crs is not None


@lru_cache(maxsize=2)
def _load(settings: TerrainFile, _cache_key: FileVersions) -> tuple[HeightGrid, Mask]:
    """Return the grid with its nodata cells filled, and the mask of the cells that had data."""
    grid = read_terrain(settings)
    return grid._replace(heights=fill_nodata(grid.heights)), ~np.isnan(grid.heights)


def _earth_curvatures(latitude: float) -> tuple[float, float]:
    """Return the ellipsoid's prime-vertical and meridional curvatures, in 1/m."""
    earth = Geod(ellps="WGS84")
    squeeze = 1.0 - earth.es * math.sin(math.radians(latitude)) ** 2
    return squeeze**0.5 / earth.a, squeeze**1.5 / (earth.a * (1.0 - earth.es))


@kernel
def _polynomial(coefficients: Floats, x: float, y: float) -> float:
    total = 0.0
    for i in range(_DEGREE, -1, -1):
        inner = 0.0
        for j in range(_DEGREE, -1, -1):
            inner = inner * y + coefficients[i, j]
        total = total * x + inner
    return total


@kernel
def _catmull_rom(position: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """Return the first of four samples and their weights. Past its ends, the grid is mirrored.

    This spline passes through every sample, and has no kink that would jolt a wheel.
    """
    last = count - 1.0
    position = last - abs(position % (2.0 * last) - last)
    t = position - math.floor(position)
    s = 1.0 - t
    near, far = s * (1.0 + t - 1.5 * t * t), t * (1.0 + s - 1.5 * s * s)
    return math.floor(position) - 1, (-0.5 * t * s * s, near, far, -0.5 * t * t * s)


@kernel
def _bicubic(grid: NDArray[np.float32], column: float, row: float) -> float:
    rows, columns = grid.shape
    (top, down), (left, across) = _catmull_rom(row, rows), _catmull_rom(column, columns)
    total = 0.0
    for i in range(4):
        line = min(max(top + i, 0), rows - 1)
        for j in range(4):
            total += down[i] * across[j] * grid[line, min(max(left + j, 0), columns - 1)]
    return total


@kernel
def _sample_all(dem: _DemSurface, points: Floats, out: Floats) -> None:
    bend_east, bend_north = dem.curvatures
    for i in range(len(points)):
        altitude, east, north, column, row = dem.origin_altitude, 0.0, 0.0, 0.0, 0.0
        # Verticals diverge with altitude, so the foot and its altitude are found by iteration.
        for _ in range(2):
            east = points[i, 0] / (1.0 + altitude * bend_east)
            north = points[i, 1] / (1.0 + altitude * bend_north)
            x = min(max(east / dem.half_extent, -1.0), 1.0)
            y = min(max(north / dem.half_extent, -1.0), 1.0)
            column = _polynomial(dem.polynomials[0], x, y)
            row = _polynomial(dem.polynomials[1], x, y)
            altitude = _bicubic(dem.altitudes, column, row)
        drop = (points[i, 0] * east * bend_east + points[i, 1] * north * bend_north) / 2.0
        out[i, 0], out[i, 1] = altitude - dem.origin_altitude - drop, altitude
        out[i, 2], out[i, 3] = column, row
