"""Reads the world file and the .prj that georeference a raster."""

import re
from pathlib import Path

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.files import MEGABYTE, in_any_case, read_text
from trailbed.core.formats.table import TextTable
from trailbed.core.runtime.scratch import scratch_folder

_ONE_CELL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def sidecars_of(path: Path) -> list[Path]:
    """List the files that can change how a grid is read. GDAL reads the last three kinds."""
    endings = [*_world_file_endings(path), ".prj", ".aux"]
    return _beside(path, *endings, f"{path.suffix}.aux.xml", f"{path.suffix}.msk")


def read_world_file(grid: Path) -> Floats | None:
    """Return the `Raster.map_from_cell` in the world file beside a grid, if there is one."""
    if not (found := _beside(grid, *_world_file_endings(grid))):
        return None
    table = TextTable(found[0], dense=True)
    read = table.read([], range(table.width))
    read.refuse_rows(~np.isfinite(read.numbers).all(axis=1), "is not a finite number")
    if read.numbers.size != 6:
        raise InputError(f"a world file has 6 numbers, but this has {read.numbers.size}", found[0])
    return read.numbers.reshape(3, 2).T


def read_projection(grid: Path) -> tuple[CRS | None, str]:
    """Return the coordinate system in the .prj beside a grid, and any unit of height in it."""
    if not (found := _beside(grid, ".prj")):
        return None, ""
    text = read_text(found[0], MEGABYTE).strip()
    is_arcinfo = text.lower().startswith("projection")
    try:
        crs = CRS.from_user_input(_arcinfo_as_wkt(text) if is_arcinfo else text)
    except CRSError:
        problem = 'is damaged, or no coordinate system. Mend it, or give "crs".'
        raise InputError(problem, found[0]) from None
    unit = re.search(r"^\s*zunits\s+(?!no\b)(\w+)", text, re.IGNORECASE | re.MULTILINE)
    return crs, unit[1] if unit else ""


def _arcinfo_as_wkt(text: str) -> str:
    """GDAL reads ArcInfo's keywords only where they lie beside a grid."""
    import rasterio

    with scratch_folder() as folder, rasterio.Env():
        Path(folder, "grid.asc").write_text(_ONE_CELL)
        Path(folder, "grid.prj").write_text(text, "utf-8")
        with rasterio.open(Path(folder, "grid.asc"), driver="AAIGrid") as grid:
            # GDAL reports an unknown projection as a local system.
            is_known = grid.crs and (grid.crs.is_projected or grid.crs.is_geographic)
            return grid.crs.to_wkt() if is_known else ""


def _world_file_endings(path: Path) -> list[str]:
    """Return .tfw, .tifw and .wld for a .tif."""
    return [f"{path.suffix[:2]}{path.suffix[-1:]}w", f"{path.suffix}w", ".wld"]


def _beside(path: Path, *endings: str) -> list[Path]:
    found = (each for end in endings for each in in_any_case(path.with_name(path.stem + end)))
    return [each for each in dict.fromkeys(found) if each != path]
