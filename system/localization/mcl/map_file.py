"""The map of `lidar-mcl` on disk. docs/formats.md describes its arrays."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Mask
from trailbed.core.formats.map_format import MapFormat
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.metrics.places import Places
from trailbed.core.pose import Pose
from trailbed.system.localization.mcl.grid import GROUND_SIDE, Grid
from trailbed.system.localization.mcl.signatures import RINGS, SECTORS
from trailbed.system.localization.mcl.tiles import SIDE, Tiles
from trailbed.system.localization.route_file import (
    ROUTE_LAYOUT,
    read_places,
    route_arrays,
    world_from_map,
)

FINEST, COARSEST = 0.1, 0.5
"""m, of a cell"""
FORMAT = MapFormat(
    "lidar-mcl",
    1,
    {
        **ROUTE_LAYOUT,
        "signatures": ("u1", ("places", RINGS, SECTORS // 8)),
        "resolution": ("<f8", ()),
        "tiles": ("<i4", ("tiles", 2)),
        "occupied": ("u1", ("tiles", SIDE, SIDE // 8)),
        "heights": ("<f4", ("tiles", GROUND_SIDE, GROUND_SIDE)),
    },
    with_gaps=("heights",),
)


class GridMap(NamedTuple):
    """In the teach drive's world frame."""

    places: Places
    deviations: Floats
    """(places, 3), in metres, of the teach positions."""
    signatures: Mask
    grid: Grid


def write_map(path: Path, whole: GridMap, origin: GeodeticOrigin | None) -> None:
    grid = whole.grid
    content = route_arrays(whole.places, whole.deviations, origin) | {
        "signatures": np.packbits(whole.signatures, axis=-1),
        "resolution": grid.tiles.resolution,
        "tiles": grid.tiles.keys,
        "occupied": np.packbits(grid.occupied[:-1], axis=-1),
        "heights": grid.heights[:-1],
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> tuple[GridMap, Pose]:
    """With the world frame of that origin from the map's. A grid cannot be moved without loss."""
    with FORMAT.reading(path) as arrays:
        keys, resolution = arrays["tiles"], float(arrays["resolution"])
        if not FINEST <= resolution <= COARSEST:
            raise ValueError(f'"resolution" is not from {FINEST} to {COARSEST} m')
        if not len(keys) or len(np.unique(keys, axis=0)) < len(keys):
            raise ValueError('"tiles" is empty, or names a tile twice')
        one_more = ((0, 1), (0, 0), (0, 0))
        grid = Grid(
            Tiles(keys, resolution),
            np.unpackbits(np.pad(arrays["occupied"], one_more), axis=-1).view(bool),
            np.pad(arrays["heights"], one_more, constant_values=np.nan),
        )
        signatures = np.unpackbits(arrays["signatures"], axis=-1).view(bool)
        whole = GridMap(read_places(arrays, None), arrays["deviations"], signatures, grid)
        return whole, world_from_map(arrays, origin)
