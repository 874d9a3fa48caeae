"""Early termination of a drive: rollover, collision, leaving the trail and getting stuck."""

import math

import numpy as np

from trailbed.sim.vehicle.settings import VehicleSettings
from trailbed.sim.vehicle.vehicle import VehicleState
from trailbed.worlds.props import LARGEST_OBSTACLE
from trailbed.worlds.world import World

_MIN_COS_TILT = math.cos(math.radians(60.0))
_RUN_OFF = 5.0  # m that the rear axle's middle may be past the trail's edge, among the trees
_STUCK_TIME = 10.0  # s, in which the vehicle has to gain `_MIN_PROGRESS`
_MIN_PROGRESS = 0.5  # m
_MAX_ROLLBACK = 2.0  # m, after which it has failed on a slope
_REQUERY_DISTANCE = 4.0  # m that the vehicle may move before nearby obstacles are looked up again


class TerminationMonitor:
    """Detects the mishaps that end a drive early."""

    def __init__(self, world: World, vehicle: VehicleSettings, time_limit: float) -> None:
        self._max_offset = world.settings.trail_width / 2.0 + _RUN_OFF
        self._footprint, self._time_limit = _Footprint(world, vehicle), time_limit
        self._direction = 0
        self.restart(0.0, 0.0)

    def restart(self, time: float, station: float) -> None:
        """Measure progress from here."""
        self._deadline, self._start = min(time + _STUCK_TIME, self._time_limit), station

    def check(
        self, time: float, direction: int, station: float, offset: float, state: VehicleState
    ) -> str | None:
        """Return the mishap's message, if there is one. `direction` is the commanded one."""
        progress = direction * (station - self._start)
        if direction == 0 or direction != self._direction or progress >= _MIN_PROGRESS:
            self.restart(time, station)
            self._direction, progress = direction, 0.0

        # Written so that NaN fails too.
        if not state.cos_tilt > _MIN_COS_TILT:
            return _message("rolled over", time, station, "Drive slower, or on gentler ground.")
        if self._footprint.collides(state):
            advice = "It needs less speed, more grip or a wider trail."
            return _message("crashed into an obstacle", time, station, advice)
        if abs(offset) > self._max_offset:
            return _message("left the trail", time, station, "It needs less speed or more grip.")
        if time > self._deadline or progress < -_MAX_ROLLBACK:
            advice = "It needs more grip or less slope there."
            return _message("got stuck", time, self._start, advice)
        return None


class _Footprint:
    """The rectangle round the wheels, for collision checks. It clears what is below the axles."""

    def __init__(self, world: World, vehicle: VehicleSettings) -> None:
        self._props, self._clearance = world.props, vehicle.wheel_radius
        self._middle = vehicle.wheelbase / 2.0
        self._half_length = self._middle + vehicle.wheel_radius
        # A tyre is taken to be two thirds as wide as its radius.
        self._half_width = vehicle.track / 2.0 + vehicle.wheel_radius / 3.0
        self._nearby: list[list[float]] = []
        self._queried_at = (math.inf, math.inf)

    def collides(self, state: VehicleState) -> bool:
        cos, sin = math.cos(state.heading), math.sin(state.heading)
        x, y = state.x + self._middle * cos, state.y + self._middle * sin
        if math.dist((x, y), self._queried_at) > _REQUERY_DISTANCE:
            self._query_obstacles(x, y)
        for east, north, radius in self._nearby:
            ahead = abs((east - x) * cos + (north - y) * sin) - self._half_length
            aside = abs((north - y) * cos - (east - x) * sin) - self._half_width
            if math.hypot(max(ahead, 0.0), max(aside, 0.0)) < radius:
                return True
        return False

    def _query_obstacles(self, x: float, y: float) -> None:
        reach = _REQUERY_DISTANCE + math.hypot(self._half_length, self._half_width)
        side = reach + LARGEST_OBSTACLE
        centres, radii, heights = self._props.obstacles(x - side, y - side, x + side, y + side)
        gaps = np.hypot(centres[:, 0] - x, centres[:, 1] - y) - radii
        can_collide = (gaps < reach) & (heights > self._clearance)
        self._nearby = np.column_stack([centres[:, :2], radii])[can_collide].tolist()
        self._queried_at = (x, y)


def _message(mishap: str, time: float, station: float, advice: str) -> str:
    where = f"{max(station, 0.0):.0f} m along the route, after {time:.1f} s"
    return f"The vehicle {mishap} {where}. {advice}"
