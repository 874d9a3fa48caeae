"""A ground plan of where a vehicle can drive."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Ints
from trailbed.core.settings import Settings, Unit
from trailbed.system.mapping.octree import Octree
from trailbed.system.planning.columns import SIDES, brinks, columns_of
from trailbed.system.planning.ground import measure_ground

LAYERS = "elevation", "slope", "step", "roughness", "clearance"
_LARGEST_BUMP = 1.5
"""Times the limit of roughness, or a voxel. No one cell adds more to the roughness."""
_SMALLEST_RADIUS, _LARGEST_RADIUS = 2, 12
"""Cells"""


class VehicleLimits(Settings):
    """Chosen for a side-by-side utility vehicle, and for voxels of 0.2 m."""

    width: Annotated[float, Unit("m")] = Field(
        1.6, gt=0.0, le=10.0, description="Width of the vehicle."
    )
    height: Annotated[float, Unit("m")] = Field(
        2.0, gt=0.0, le=10.0, description="Height of the vehicle."
    )
    max_slope: Annotated[float, Unit("deg")] = Field(
        25.0, gt=0.0, le=60.0, description="Steepest slope."
    )
    max_step: Annotated[float, Unit("m")] = Field(
        0.35, gt=0.0, le=5.0, description="Highest step, up or down."
    )
    max_roughness: Annotated[float, Unit("m")] = Field(
        0.18, gt=0.0, le=5.0, description="Highest RMS roughness."
    )


@dataclass(frozen=True, eq=False)
class Traversability:
    """Only the cells over which something was seen are listed. NaN stands for unknown."""

    limits: VehicleLimits
    resolution: float
    corner: Floats
    """m, the least x and y"""
    cells: Ints
    """(N, 2): each one's x and y, in cells from the corner"""
    numbers: Ints
    """By y and x: one more than the cell's place in `cells`, or 0"""
    elevation: Floats
    """m"""
    slope: Floats
    """rad"""
    step: Floats
    """m, from the ground round it. Infinite at a brink whose foot was not seen."""
    roughness: Floats
    """m, the scatter of that ground about its plane"""
    clearance: Floats
    """m, up to what is overhead, or infinite"""

    @property
    def centres(self) -> Floats:
        return self.corner + (self.cells + 0.5) * self.resolution

    @property
    def difficulty(self) -> Floats:
        """The greatest share of a limit that a cell takes up. Above 1 it is blocked."""
        limits = self.limits
        shares = self.slope / np.radians(limits.max_slope), self.roughness / limits.max_roughness
        difficulty = np.max([*shares, self.step / limits.max_step], axis=0)
        return np.where(self.clearance < limits.height, np.inf, difficulty)

    def raster(self, values: Floats) -> Floats:
        """One value for each cell, laid out by y and x."""
        return np.append(np.nan, values).astype(np.float32)[self.numbers]


def traversability(tree: Octree, limits: VehicleLimits | None = None) -> Traversability:
    """The map's z axis must point up. The ground is judged over the vehicle's width."""
    limits, voxel = limits or VehicleLimits(), tree.resolution
    radius = int(np.clip(round(limits.width / 2.0 / voxel), _SMALLEST_RADIUS, _LARGEST_RADIUS))
    columns = columns_of(tree, margin=radius)
    bump = _LARGEST_BUMP * max(limits.max_roughness / voxel, 1.0)
    elevation, slope, step, roughness, clearance, top = measure_ground(columns, radius, bump).T
    for side in SIDES:
        # The plane tilts across a ledge, and so hides half of it. Noise rarely moves both of these.
        drops = [heights - columns.beside(heights, side) for heights in (columns.grounds, top)]
        step = np.where((drop := np.minimum(*drops)) > np.maximum(step, 1.0), drop, step)
        step[brinks(tree, columns, side)] = np.inf
    return Traversability(
        limits,
        voxel,
        columns.corner,
        columns.cells,
        columns.numbers,
        elevation=tree.origin[2] + (elevation + 0.5) * voxel,
        slope=slope,
        step=step * voxel,
        roughness=roughness * voxel,
        clearance=(clearance - 0.5) * voxel,
    )
