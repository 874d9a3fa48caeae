"""What a planner needs from an occupancy map: where a vehicle can drive, and a way there."""

from trailbed.system.planning.grid import VehicleLimits, traversability
from trailbed.system.planning.path import NoPathError, plan_path

__all__ = ["NoPathError", "VehicleLimits", "plan_path", "traversability"]
