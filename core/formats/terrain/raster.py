"""An elevation file's content, before its units and its place are settled."""

from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray
from pyproj import CRS

from trailbed.core.arrays import Floats, Mask
from trailbed.core.errors import InputError

MAX_CELLS = 150_000_000
"""A USGS tile has 117 million."""
CROP = "Crop it, as with gdal_translate -projwin."


class Raster(NamedTuple):
    values: NDArray[Any]
    """(rows, columns)"""
    is_empty: Mask
    map_from_cell: Floats | None
    """(2, 3), from (column, row, 1) to the map coordinates of that cell's centre"""
    crs: CRS | None = None
    unit: str = ""
    """Of the heights, as the file spells it."""
    scale: float = 1.0
    offset: float = 0.0
    is_picture: bool = False
    """Whether its values are shades of grey rather than heights."""
    white: int | None = None
    """The greatest value, if they are unsigned integers."""


def check_size(rows: int, columns: int, path: Path) -> None:
    if min(rows, columns) < 2:
        raise InputError(f"has {columns} by {rows} cells, but terrain needs 2 by 2", path)
    if rows * columns > MAX_CELLS:
        limit = f"{MAX_CELLS // 10**6} million"
        raise InputError(f"has {columns} by {rows} cells, and the limit is {limit}. {CROP}", path)
