"""The traversability grid: slope, step, roughness and clearance against a vehicle's limits."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Ints
from trailbed.core.settings import Settings, Unit
from trailbed.system.mapping.octree import Octree
from trailbed.system.planning.elevation_map import (
    SIDES,
    build_elevation_map,
    drop_offs,
    measure_ground,
)

LAYERS = "elevation", "slope", "step", "roughness", "clearance"
_MAX_RESIDUAL = 1.5  # Times the roughness limit, or a voxel. No cell adds more to the roughness.
_RADIUS_RANGE = 2, 12  # cells


class VehicleLimits(Settings):
    """Describes a vehicle. The defaults are chosen for a utility vehicle and voxels of 0.2 m."""

    width: Annotated[float, Unit("m")] = Field(1.6, gt=0.0, le=10.0, description="Vehicle width.")
    height: Annotated[float, Unit("m")] = Field(2.0, gt=0.0, le=10.0, description="Vehicle height.")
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
    """Lists the layers of the cells that have an occupied voxel. NaN stands for unknown."""

    limits: VehicleLimits
    resolution: float
    corner: Floats  # m, the lowest x and y
    cells: Ints  # (N, 2): x and y, in cells from the corner
    numbers: Ints  # By y and x: one more than the cell's index in `cells`, or 0.
    elevation: Floats  # m
    slope: Floats  # rad
    step: Floats  # m from the ground plane. Infinite at a drop-off whose foot was not observed.
    roughness: Floats  # m, the RMS residual of the ground plane
    clearance: Floats  # m up to an overhang, or infinite

    @property
    def centres(self) -> Floats:
        return self.corner + (self.cells + 0.5) * self.resolution

    @property
    def difficulty(self) -> Floats:
        """Give each cell's largest ratio of a layer to its limit. Above 1 it is blocked."""
        limits = self.limits
        shares = self.slope / np.radians(limits.max_slope), self.roughness / limits.max_roughness
        difficulty = np.max([*shares, self.step / limits.max_step], axis=0)
        return np.where(self.clearance < limits.height, np.inf, difficulty)

    def raster(self, values: Floats) -> Floats:
        """Lay one value for each cell out as an image, by y and x."""
        return np.append(np.nan, values).astype(np.float32)[self.numbers]


def traversability(tree: Octree, limits: VehicleLimits | None = None) -> Traversability:
    """Analyse a map whose z axis points up, over a window of the vehicle's width."""
    limits, voxel = limits or VehicleLimits(), tree.resolution
    radius = int(np.clip(round(limits.width / 2.0 / voxel), *_RADIUS_RANGE))
    terrain = build_elevation_map(tree, margin=radius)
    clip = _MAX_RESIDUAL * max(limits.max_roughness / voxel, 1.0)
    elevation, slope, step, roughness, clearance, top = measure_ground(terrain, radius, clip).T
    for side in SIDES:
        # The plane tilts across a ledge, and so hides half of it. Noise rarely moves both of these.
        drops = [heights - terrain.beside(heights, side) for heights in (terrain.grounds, top)]
        step = np.where((drop := np.minimum(*drops)) > np.maximum(step, 1.0), drop, step)
        step[drop_offs(tree, terrain, side)] = np.inf
    return Traversability(
        limits,
        voxel,
        terrain.corner,
        terrain.cells,
        terrain.numbers,
        elevation=tree.origin[2] + (elevation + 0.5) * voxel,
        slope=slope,
        step=step * voxel,
        roughness=roughness * voxel,
        clearance=(clearance - 0.5) * voxel,
    )
