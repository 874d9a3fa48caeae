"""Between the cells of a grid and latitude and longitude."""

import math
from pathlib import Path

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.terrain.reading import HeightGrid


class Georeference:
    """Places are (N, 2) latitudes and longitudes on WGS 84. Cells are (N, 2) columns and rows."""

    def __init__(self, grid: HeightGrid, path: Path) -> None:
        assert grid.crs is not None
        self._map_from_cell, self._shape = grid.map_from_cell, np.array(grid.heights.shape[::-1])
        x, y = self._middle = self._to_map((self._shape[None] - 1.0) / 2.0)[0]
        unit = grid.crs.axis_info[0].unit_conversion_factor
        self._turn = math.tau / unit if grid.crs.is_geographic else None
        try:
            choices = Transformer.from_crs(grid.crs, "EPSG:4326", always_xy=True)
            longitude, latitude = choices.transform(x, y, errcheck=True)
            # PROJ would choose a datum shift for each point, with a step where their areas meet.
            has_several = choices.definition.startswith("unavailable")
            self._transformer = choices.get_last_used_operation() if has_several else choices
        except ProjError:
            longitude = latitude = math.nan
        if not (abs(latitude) <= 90.0 and self._leads_back(latitude, longitude)):
            problem = f'its coordinates lie nowhere on Earth in "{grid.crs.name}". Give "crs".'
            raise InputError(problem, path)
        self.centre: tuple[float, float] = latitude, math.remainder(longitude, 360.0)

    def cells_of(self, places: Floats) -> Floats:
        x, y = self._transformer.transform(places[:, 1], places[:, 0], direction="INVERSE")
        if self._turn is not None:  # A grid may cross 180 degrees, or count to 360.
            x = x - self._turn * np.round((x - self._middle[0]) / self._turn)
        offsets = np.column_stack([x, y]) - self._map_from_cell[:, 2]
        return offsets @ np.linalg.inv(self._map_from_cell[:, :2]).T

    @property
    def extent(self) -> str:
        corners = self._to_map(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self._shape - 0.5)
        longitudes, latitudes = self._transformer.transform(*corners.T)
        return (
            f"latitudes {min(latitudes):.5f} to {max(latitudes):.5f} and "
            f"longitudes {min(longitudes):.5f} to {max(longitudes):.5f}"
        )

    def _leads_back(self, latitude: float, longitude: float) -> bool:
        """Outside its domain, a projection still gives numbers."""
        with np.errstate(invalid="ignore"):
            cell = self.cells_of(np.array([[latitude, longitude]]))
        return bool(np.all(np.abs(cell - self._shape / 2.0) < self._shape / 2.0))

    def _to_map(self, cells: Floats) -> Floats:
        return cells @ self._map_from_cell[:, :2].T + self._map_from_cell[:, 2]
