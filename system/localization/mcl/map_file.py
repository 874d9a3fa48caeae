"""The map of `lidar-mcl` and its file. docs/formats.md describes the arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Mask
from trailbed.core.formats.map_format import MapFormat
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import Pose
from trailbed.system.localization.mcl.global_localization import RINGS, SECTORS
from trailbed.system.localization.mcl.occupancy_grid import (
    HEIGHT_SIDE,
    TILE_SIDE,
    OccupancyGrid,
    TileIndex,
)
from trailbed.system.localization.route_map import (
    ROUTE_LAYOUT,
    RouteMap,
    read_route,
    world_from_map,
)

MIN_RESOLUTION = 0.1  # m
MAX_RESOLUTION = 0.5  # m
FORMAT = MapFormat(
    "lidar-mcl",
    1,
    {
        **ROUTE_LAYOUT,
        "signatures": ("u1", ("places", RINGS, SECTORS // 8)),
        "resolution": ("<f8", ()),
        "tiles": ("<i4", ("tiles", 2)),
        "occupied": ("u1", ("tiles", TILE_SIDE, TILE_SIDE // 8)),
        "heights": ("<f4", ("tiles", HEIGHT_SIDE, HEIGHT_SIDE)),
    },
    nan_allowed=("heights",),
)


@dataclass(frozen=True, eq=False)
class GridMap(RouteMap):
    """Stays in the teach drive's world frame, since a grid cannot be moved without loss."""

    scan_contexts: Mask  # one for each place
    grid: OccupancyGrid


def write_map(path: Path, grid_map: GridMap, origin: GeodeticOrigin | None) -> None:
    grid = grid_map.grid
    content = grid_map.arrays(origin) | {
        "signatures": np.packbits(grid_map.scan_contexts, axis=-1),
        "resolution": grid.tiles.resolution,
        "tiles": grid.tiles.keys,
        "occupied": np.packbits(grid.occupied[:-1], axis=-1),
        "heights": grid.heights[:-1],
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> tuple[GridMap, Pose]:
    """Return the map, and the transform from its frame into the world frame of `origin`."""
    with FORMAT.reading(path) as arrays:
        keys, resolution = arrays["tiles"], float(arrays["resolution"])
        if not MIN_RESOLUTION <= resolution <= MAX_RESOLUTION:
            raise ValueError(f'"resolution" is not from {MIN_RESOLUTION} to {MAX_RESOLUTION} m')
        if not len(keys) or len(np.unique(keys, axis=0)) < len(keys):
            raise ValueError('"tiles" is empty, or names a tile twice')
        blank_tile = ((0, 1), (0, 0), (0, 0))
        occupied = np.unpackbits(np.pad(arrays["occupied"], blank_tile), axis=-1).view(bool)
        heights = np.pad(arrays["heights"], blank_tile, constant_values=np.nan)
        grid = OccupancyGrid(TileIndex(keys, resolution), occupied, heights)
        contexts = np.unpackbits(arrays["signatures"], axis=-1).view(bool)
        return GridMap(*read_route(arrays, None), contexts, grid), world_from_map(arrays, origin)
