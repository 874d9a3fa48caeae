"""Occupancy mapping: from posed point clouds to an octree on disk."""

from trailbed.system.mapping.map_files import read_map, write_map
from trailbed.system.mapping.occupancy import OccupancyMap, OccupancySettings
from trailbed.system.mapping.octree import Octree
from trailbed.system.mapping.queries import Occupancy

__all__ = ["Occupancy", "OccupancyMap", "OccupancySettings", "Octree", "read_map", "write_map"]
