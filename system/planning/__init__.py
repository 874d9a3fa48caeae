"""Traversability analysis of an occupancy map, and path planning on it."""

from trailbed.system.planning.grid import VehicleLimits, traversability
from trailbed.system.planning.path import NoPathError, plan_path

__all__ = ["NoPathError", "VehicleLimits", "plan_path", "traversability"]
