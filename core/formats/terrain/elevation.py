"""Reads any digital elevation model as heights in metres with a georeference."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.files import read_start
from trailbed.core.formats.terrain.esri_grid import read_esri_grid
from trailbed.core.formats.terrain.raster import Raster, driver_for, read_gdal_raster
from trailbed.core.formats.terrain.settings import MAX_CELL, MIN_CELL, TerrainFile
from trailbed.core.formats.terrain.sidecars import read_projection

_EARTH_RADIUS = 6_371_000.0  # m, on average
_HEIGHT_UNITS = {
    r"m|met(er|re)s?": 1.0,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"(international)?(ft|foot|feet)": 0.3048,
    r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us": 1200.0 / 3937.0,
}
_LOWEST = -11_000.0  # m, on Earth
_HIGHEST = 9000.0  # m
_COMMON_NODATA = (-9999.0, -32767.0, -32768.0)


class HeightGrid(NamedTuple):
    """An elevation model. Without a `crs`, its map is in metres and could be anywhere."""

    heights: NDArray[np.float32]  # (rows, columns), in metres, and NaN where there is no data
    map_from_cell: Floats  # (2, 3), from (column, row, 1) to the map, east first, at the centre
    crs: CRS | None  # two-dimensional

    @property
    def cell_size(self) -> float:
        """Return the approximate length of a cell's longer side, in metres."""
        unit = 1.0 if self.crs is None else self.crs.axis_info[0].unit_conversion_factor
        unit *= _EARTH_RADIUS if self.crs is not None and self.crs.is_geographic else 1.0
        return unit * float(np.hypot(*self.map_from_cell[:, :2]).max())


def read_terrain(settings: TerrainFile) -> HeightGrid:
    """Read an elevation file. The settings override or complete what it states."""
    path = settings.file
    raster = _read_raster(path)
    if settings.crs is not None:
        crs = CRS.from_user_input(settings.crs)
        raster = raster._replace(crs=crs, unit=raster.unit or _prj_height_unit(crs, path))
    elif raster.crs is None:
        beside, unit = read_projection(path)
        raster = raster._replace(crs=beside, unit=raster.unit or unit)
    with np.errstate(all="ignore"):
        georeference = _georeference(raster, settings)
        grid = HeightGrid(_heights(raster, settings), *georeference)
        area = abs(np.linalg.det(grid.map_from_cell[:, :2]))
        is_skewed = not area > 1e-3 * np.abs(grid.map_from_cell[:, :2]).max() ** 2
    if is_skewed or not np.isfinite(grid.map_from_cell).all():
        raise InputError("its position or its cells' size is damaged", path)
    if not MIN_CELL <= grid.cell_size <= MAX_CELL:
        limits = f"the limits are {MIN_CELL:g} and {MAX_CELL:g} m"
        advice = 'If its coordinate system is wrong or missing, give "crs".'
        raise InputError(f"its cells are {grid.cell_size:.3g} m wide, and {limits}. {advice}", path)
    return grid


def _prj_height_unit(given: CRS, path: Path) -> str:
    """A given 2D coordinate system replaces that of a .prj, but not its unit of height."""
    if len(given.axis_info) == 2:
        with suppress(InputError):  # A damaged .prj is one reason to give a system.
            crs, unit = read_projection(path)
            axes = crs.axis_info if crs else []
            return unit or next((axis.unit_name for axis in axes if axis.direction == "up"), "")
    return ""


def _read_raster(path: Path) -> Raster:
    if not path.is_file():
        raise InputError("is not a file", path)
    if not (start := read_start(path, 4)):
        raise InputError("is empty", path)
    if start.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise InputError("is an archive. Unpack it first.", path)
    if driver := driver_for(path, start):
        return read_gdal_raster(path, driver)
    if b"\0" in start[2:] and path.suffix.lower() in (".tif", ".tiff", ".png"):
        raise InputError("is damaged: it does not start as a TIFF or a PNG does", path)
    return read_esri_grid(path)


def _georeference(raster: Raster, settings: TerrainFile) -> tuple[Floats, CRS | None]:
    path, crs, map_from_cell = settings.file, raster.crs, raster.map_from_cell
    is_on_earth = crs is not None and (crs.is_projected or crs.is_geographic)
    if settings.cell_size is not None:
        if is_on_earth and map_from_cell is not None:
            raise InputError('has its own coordinates. Leave "cell_size" out.', path)
        if settings.crs is not None:
            raise InputError('has no coordinates that "crs" could apply to', path)
        return settings.cell_size * np.array([[1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]), None
    if map_from_cell is None:
        problem = 'does not say how large its cells are. Give "cell_size", or add a world file.'
        raise InputError(problem, path)
    if crs is None:
        return map_from_cell, CRS.from_epsg(4326) if _is_in_degrees(map_from_cell) else None
    if is_on_earth:
        return map_from_cell, crs.to_2d()
    if not crs.is_engineering:
        raise InputError(f'"{crs.name}" is no coordinate system of a map. Give "crs".', path)
    return map_from_cell * crs.axis_info[0].unit_conversion_factor, None


def _is_in_degrees(map_from_cell: Floats) -> bool:
    """SRTM grids come without a coordinate system. In metres, their cells would be too small."""
    longitude, latitude = np.abs(map_from_cell[:, 2])
    return bool(np.abs(map_from_cell[:, :2]).max() < MIN_CELL and longitude < 361 and latitude < 91)


def _heights(raster: Raster, settings: TerrainFile) -> NDArray[np.float32]:
    path, scale, offset = settings.file, raster.scale, raster.offset
    if settings.height_range is not None:
        if raster.white is None:
            raise InputError('holds heights, not shades of grey. Leave "height_range" out.', path)
        offset, white = settings.height_range
        scale = (white - offset) / raster.white
    elif raster.is_picture:
        problem = 'holds shades of grey. Give "height_range": the heights of black and of white.'
        raise InputError(problem, path)
    heights = raster.values.astype(np.float32)
    is_nodata = raster.is_nodata | ~np.isfinite(heights)
    for nodata in _COMMON_NODATA:
        is_nodata |= heights == nodata
    unit = _metres_per_unit(raster, settings)
    heights *= scale * unit
    heights += offset * unit
    heights[is_nodata] = np.nan

    # One impossible value is an undeclared nodata value. Several are a wrong unit.
    is_impossible = (heights < _LOWEST) | (heights > _HIGHEST)
    if (impossible := heights[is_impossible]).size and impossible.min() != impossible.max():
        row, column = divmod(int(is_impossible.argmax()), heights.shape[1])
        key = "height_unit" if raster.white is None else "height_range"
        problem = f"row {row + 1}, column {column + 1}: no ground is {impossible[0]:g} m high"
        raise InputError(f'{problem}. If the file is not in metres, give "{key}".', path)
    heights[is_impossible] = np.nan
    if np.isnan(heights).all():
        raise InputError("has no data in any cell", path)
    return heights


def _metres_per_unit(raster: Raster, settings: TerrainFile) -> float:
    if raster.crs is not None and any(axis.direction == "down" for axis in raster.crs.axis_info):
        raise InputError("its coordinate system holds depths, not heights", settings.file)
    stated = settings.height_unit or ("m" if settings.height_range else raster.unit)
    spelling = re.sub(r"[\W_]", "", stated.lower())
    for pattern, metres in _HEIGHT_UNITS.items():
        if re.fullmatch(pattern, spelling):
            return metres
    advice = 'Give "height_unit": m or ft.'
    if spelling not in ("", "unknown", "unspecified", "none"):
        raise InputError(f'its heights are in "{stated[:40]}". {advice}', settings.file)
    if raster.crs is None:
        return 1.0
    for axis in raster.crs.axis_info:
        if axis.direction == "up":
            return axis.unit_conversion_factor
    first = raster.crs.axis_info[0]
    if not raster.crs.is_geographic and not math.isclose(first.unit_conversion_factor, 1.0):
        # Surveys in feet publish their heights both ways.
        problem = f'its map is in "{first.unit_name}", and it does not say what its heights are in'
        raise InputError(f"{problem}. {advice}", settings.file)
    return 1.0
