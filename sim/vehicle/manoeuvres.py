"""Stop and reverse manoeuvres along the route."""

import math
from typing import NamedTuple

from trailbed.sim.vehicle.reference_path import ReferencePath
from trailbed.sim.vehicle.settings import STANDING_TIME, DriveSettings, Stop

_BRAKING_TIME = 0.5  # s on the brake before the wheels are locked
_GEAR_CHANGE = 0.5  # s at rest, from reverse to forward
_TOLERANCE = 0.05  # m


class DriveCommand(NamedTuple):
    """What the driver is to do during one tick."""

    direction: int  # 1 forward, -1 in reverse, and 0 to stand
    distance_to_stop: float = 0.0  # m
    parked: bool = False


class StopSequencer:
    """A state machine that makes each stop once. One that a kidnapping jumps over is left out."""

    def __init__(self, settings: DriveSettings) -> None:
        self._pending = sorted(settings.stops, key=lambda stop: stop.at)
        self._next = self._first_stop_from(0.0)
        self._reverse_to: float | None = None
        self._parks_at, self._leaves_at = 0.0, STANDING_TIME

    def command(self, time: float, station: float) -> DriveCommand:
        """Advance by one tick, and return its command."""
        if time >= self._leaves_at:
            self._arrive(time, station)
        if time < self._leaves_at:
            return DriveCommand(0, parked=time >= self._parks_at)
        if self._reverse_to is not None:
            return DriveCommand(-1, station - self._reverse_to)
        return DriveCommand(1, math.inf if self._next is None else self._next.at - station)

    def jump(self, station: float, destination: float) -> None:
        """Go on after a kidnapping, with whatever is left of a wait or of reversing."""
        self._next = self._first_stop_from(destination)
        if self._reverse_to is not None:
            self._reverse_to = max(self._reverse_to + destination - station, 0.0)

    def _arrive(self, time: float, station: float) -> None:
        if self._reverse_to is not None:
            if station <= self._reverse_to + _TOLERANCE:
                self._reverse_to = None
                self._halt(time, _GEAR_CHANGE)
        elif (stop := self._next) is not None and station >= stop.at - _TOLERANCE:
            self._pending.remove(stop)
            self._next = self._first_stop_from(stop.at)
            self._reverse_to = stop.at - stop.reverse if stop.reverse > 0.0 else None
            self._halt(time, stop.duration)

    def _halt(self, time: float, duration: float) -> None:
        self._parks_at = time + _BRAKING_TIME
        self._leaves_at = self._parks_at + duration

    def _first_stop_from(self, station: float) -> Stop | None:
        return next((stop for stop in self._pending if stop.at >= station), None)


def stop_delay(stop: Stop, settings: DriveSettings, path: ReferencePath) -> float:
    """Return the seconds that a stop costs, up to a flying start from where its reversing ends."""
    acceleration = settings.acceleration
    speeds = path.speed_at(stop.at) + path.speed_at(stop.at - stop.reverse)
    lost = speeds / (2.0 * acceleration) + _BRAKING_TIME + stop.duration
    if stop.reverse > 0.0:
        speed = min(settings.reverse_speed, settings.speed, math.sqrt(acceleration * stop.reverse))
        lost += stop.reverse / speed + speed / acceleration + _BRAKING_TIME + _GEAR_CHANGE
    return lost
