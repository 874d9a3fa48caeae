"""The settings that name an elevation file, and add the georeference or units that it lacks."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator
from pyproj import CRS
from pyproj.exceptions import CRSError

from trailbed.core.formats.terrain.sidecars import sidecars_of
from trailbed.core.settings import ExistingPath, SettingError, Settings, Unit

SUFFIXES = (".tif", ".tiff", ".asc", ".png", ".hgt")
MIN_CELL = 0.01  # m
MAX_CELL = 5000.0  # m

_Height = Annotated[float, Field(ge=-1e5, le=1e5)]


class TerrainFile(Settings):
    """An elevation file. The other keys override or complete what it states."""

    file: ExistingPath = Field(description="A GeoTIFF, ESRI ASCII grid, PNG or SRTM tile.")
    crs: str | None = Field(
        None, description='Coordinate system, such as "EPSG:32613", in place of the file\'s own.'
    )
    cell_size: Annotated[float | None, Unit("m")] = Field(
        None,
        ge=MIN_CELL,
        le=MAX_CELL,
        description="Cell size, for a file without a coordinate system.",
    )
    height_range: tuple[_Height, _Height] | None = Field(
        None, description="Heights of black and of white in a picture."
    )
    height_unit: Literal["m", "ft"] | None = Field(
        None, description="Unit of the heights, in place of the file's own."
    )

    @property
    def files(self) -> list[Path]:
        return [self.file, *sidecars_of(self.file)]

    @field_validator("crs")
    @classmethod
    def _check_crs(cls, crs: str | None) -> str | None:
        if crs is not None:
            crs = f"EPSG:{crs}" if crs.isdecimal() else crs
            try:
                CRS.from_user_input(crs)
            except CRSError:
                problem = f'unknown coordinate system "{crs[:60]}". Give one like "EPSG:32613".'
                raise SettingError(problem) from None
        return crs

    @field_validator("height_range")
    @classmethod
    def _check_height_range(cls, heights: tuple[float, float] | None) -> tuple[float, float] | None:
        if heights is not None and heights[0] == heights[1]:
            raise SettingError("black and white need different heights")
        return heights
