"""Ends a drive that has gone wrong, and says why."""

import math

import numpy as np

from trailbed.sim.plan import MAX_DURATION
from trailbed.sim.vehicle.settings import VehicleSettings
from trailbed.sim.vehicle.vehicle import Bearings
from trailbed.worlds.props import LARGEST_OBSTACLE
from trailbed.worlds.world import World

_LEAST_UPRIGHTNESS = math.cos(math.radians(60.0))
_RUN_OFF = 5.0
"""m past the trail's edge that the middle of the rear axle may stray, which is among the trees"""
_PATIENCE = 10.0
"""s, in which the vehicle has to gain `_LEAST_GAIN`"""
_LEAST_GAIN = 0.5
"""m"""
_ROLLING_BACK = 2.0
"""m, after which it has failed on a slope"""
_OVERTIME = 1.5 * MAX_DURATION
_ROAMING = 4.0
"""m that the vehicle may move before the obstacles near it are looked up again"""


class Marshal:
    def __init__(self, world: World, vehicle: VehicleSettings) -> None:
        self._most_offset = world.settings.trail_width / 2.0 + _RUN_OFF
        self._hull = _Hull(world, vehicle)
        self._direction = 0
        self.restart(0.0, 0.0)

    def restart(self, time: float, station: float) -> None:
        """Count progress from here."""
        self._deadline, self._milestone = time + _PATIENCE, station

    def check(
        self, time: float, direction: int, station: float, offset: float, bearings: Bearings
    ) -> str | None:
        """The mishap, if there is one. `direction` is that in which the driver wants to go."""
        gain = direction * (station - self._milestone)
        if direction == 0 or direction != self._direction or gain >= _LEAST_GAIN:
            self.restart(time, station)
            self._direction, gain = direction, 0.0

        # Written so that NaN fails too.
        if not bearings.uprightness > _LEAST_UPRIGHTNESS:
            return _report("rolled over", time, station, "Drive slower, or on gentler ground.")
        if self._hull.is_hit(bearings):
            advice = "It needs less speed, more grip or a wider trail."
            return _report("crashed into an obstacle", time, station, advice)
        if abs(offset) > self._most_offset:
            return _report("left the trail", time, station, "It needs less speed or more grip.")
        if time > min(self._deadline, _OVERTIME) or gain < -_ROLLING_BACK:
            advice = "It needs more grip or less slope there."
            return _report("got stuck", time, self._milestone, advice)
        return None


class _Hull:
    """The chassis in plan: the rectangle round its wheels. It clears what is below its axles."""

    def __init__(self, world: World, vehicle: VehicleSettings) -> None:
        self._props, self._clearance = world.props, vehicle.wheel_radius
        self._middle = vehicle.wheelbase / 2.0
        self._half_length = self._middle + vehicle.wheel_radius
        # A tyre is taken to be two thirds as wide as its radius.
        self._half_width = vehicle.track / 2.0 + vehicle.wheel_radius / 3.0
        self._nearby: list[list[float]] = []
        self._looked_from = (math.inf, math.inf)

    def is_hit(self, bearings: Bearings) -> bool:
        cos, sin = math.cos(bearings.heading), math.sin(bearings.heading)
        x, y = bearings.x + self._middle * cos, bearings.y + self._middle * sin
        if math.dist((x, y), self._looked_from) > _ROAMING:
            self._look_around(x, y)
        for east, north, radius in self._nearby:
            ahead = abs((east - x) * cos + (north - y) * sin) - self._half_length
            aside = abs((north - y) * cos - (east - x) * sin) - self._half_width
            if math.hypot(max(ahead, 0.0), max(aside, 0.0)) < radius:
                return True
        return False

    def _look_around(self, x: float, y: float) -> None:
        reach = _ROAMING + math.hypot(self._half_length, self._half_width)
        side = reach + LARGEST_OBSTACLE
        centres, radii, heights = self._props.obstacles(x - side, y - side, x + side, y + side)
        gaps = np.hypot(centres[:, 0] - x, centres[:, 1] - y) - radii
        in_the_way = (gaps < reach) & (heights > self._clearance)
        self._nearby = np.column_stack([centres[:, :2], radii])[in_the_way].tolist()
        self._looked_from = (x, y)


def _report(what: str, time: float, station: float, advice: str) -> str:
    place = f"{max(station, 0.0):.0f} m along the route, after {time:.1f} s"
    return f"The vehicle {what} {place}. {advice}"
