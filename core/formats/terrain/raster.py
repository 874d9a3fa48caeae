"""Reads GeoTIFF, PNG and SRTM rasters with GDAL, through rasterio."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from trailbed.core.arrays import Floats, Mask
from trailbed.core.errors import InputError
from trailbed.core.formats.files import MEGABYTE
from trailbed.core.formats.terrain.sidecars import read_world_file

MAX_BYTES = 2000 * MEGABYTE
MAX_CELLS = 150_000_000  # a USGS tile has 117 million
_CROP = "Crop it, as with gdal_translate -projwin."
_DRIVERS = {b"\x89PNG": "PNG"} | dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "GTiff")
_OPTIONS = {
    "GDAL_GEOREF_SOURCES": "PAM,INTERNAL",  # It would pass over a damaged world file in silence.
    "GTIFF_REPORT_COMPD_CS": "YES",  # The vertical system has the heights' unit.
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # That shortcut skips the checksums.
}
_SIGNS_OF_DAMAGE = re.compile("IO error|corrupt|premature|tag ignored", re.IGNORECASE)


class Raster(NamedTuple):
    """An elevation file's content, before its units and its georeference are resolved."""

    values: NDArray[Any]  # (rows, columns)
    is_nodata: Mask
    map_from_cell: Floats | None  # (2, 3), from (column, row, 1) to the map, at a cell's centre
    crs: CRS | None = None
    unit: str = ""  # of the heights, as the file spells it
    scale: float = 1.0
    offset: float = 0.0
    is_picture: bool = False  # whether the values are shades of grey rather than heights
    white: int | None = None  # the greatest value, if they are unsigned integers


def check_size(rows: int, columns: int, path: Path) -> None:
    if min(rows, columns) < 2:
        raise InputError(f"has {columns} by {rows} cells, but terrain needs 2 by 2", path)
    if rows * columns > MAX_CELLS:
        limit = f"{MAX_CELLS // 10**6} million"
        raise InputError(f"has {columns} by {rows} cells, and the limit is {limit}. {_CROP}", path)


def driver_for(path: Path, start: bytes) -> str | None:
    """Choose GDAL's driver by a file's first bytes. Others would follow its links to anywhere."""
    return "SRTMHGT" if path.suffix.lower() == ".hgt" else _DRIVERS.get(start[:4])


def read_gdal_raster(path: Path, driver: str) -> Raster:
    # Importing GDAL takes time that a run without a terrain file should not spend.
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import RasterioError

    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // MEGABYTE} MB. {_CROP}", path)
    try:
        with (
            _warnings_as_errors(path),
            rasterio.Env(**_OPTIONS),
            rasterio.open(path.absolute(), driver=driver) as file,
        ):
            return _read_dataset(file, path)
    except (RasterioError, CPLE_BaseError, CRSError, ValueError) as error:
        if driver == "SRTMHGT":
            problem = "is cut off, or is not named after its corner as SRTM tiles are: N46E013.hgt"
            raise InputError(problem, path) from None
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        raise _damaged(path, str(cause)) from None


def _read_dataset(file: Any, path: Path) -> Raster:
    check_size(file.height, file.width, path)
    if np.prod(file.block_shapes[0], dtype=float) > 2 * MAX_CELLS:
        raise _damaged(path, "its tiles are larger than any grid")
    if "complex" in file.dtypes[0]:
        raise InputError("holds complex numbers, not heights", path)
    values = _single_band(file, path)
    bits = int(file.tags(1, "IMAGE_STRUCTURE").get("NBITS", 8 * values.itemsize))
    is_scaled = (file.scales[0], file.offsets[0]) != (1.0, 0.0)
    return Raster(
        values,
        file.read_masks(1) == 0,
        _map_from_cell(file, path),
        CRS.from_wkt(file.crs.to_wkt(version="WKT2_2019")) if file.crs else None,
        file.units[0] or "",
        file.scales[0],
        file.offsets[0],
        is_picture=not is_scaled and (file.driver == "PNG" or values.dtype == np.uint8),
        white=2**bits - 1 if values.dtype.kind == "u" else None,
    )


def _single_band(file: Any, path: Path) -> Any:
    """Image editors save grey as three equal colours."""
    bands = [band for band, role in enumerate(file.colorinterp, 1) if role.name != "alpha"] or [1]
    if file.colorinterp[0].name == "palette":
        raise InputError("has a palette of colours, not heights. Save it as 16-bit grey.", path)
    values = file.read(bands[0])
    if len(bands) > 3 or any(not np.array_equal(values, file.read(b), True) for b in bands[1:]):
        problem = f"has {len(bands)} bands or colours, but terrain has one, of heights"
        raise InputError(f"{problem}. Pick it, as with gdal_translate -b 1.", path)
    return values


def _map_from_cell(file: Any, path: Path) -> Floats | None:
    if file.driver == "PNG" and (beside := read_world_file(path)) is not None:
        return beside
    if file.transform.is_identity:
        return read_world_file(path)
    # GDAL counts from a cell's corner, also where the file says PixelIsPoint.
    map_from_corner = np.reshape(tuple(file.transform)[:6], (2, 3))
    return map_from_corner @ [[1.0, 0.0, 0.5], [0.0, 1.0, 0.5], [0.0, 0.0, 1.0]]


@contextmanager
def _warnings_as_errors(path: Path) -> Iterator[None]:
    """GDAL only warns of a tag that it cannot read, though that may hold the georeference."""
    messages: list[str] = []

    class _Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, collector = logging.getLogger("rasterio"), _Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeHandler(collector)
        for message in filter(_SIGNS_OF_DAMAGE.search, messages):
            raise _damaged(path, message) from None


def _damaged(path: Path, cause: str) -> InputError:
    cause = cause.replace(str(path.absolute()), path.name).rpartition(f"{path.name}:")[2]
    return InputError(f"is damaged or cut off: {' '.join(cause.split())}", path)
