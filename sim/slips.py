"""How slip events reach the tyres: as patches of the world, or as another grip for a while."""

from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Floats, Mask
from trailbed.sim.events import Event, Slip
from trailbed.sim.vehicle.course import Course
from trailbed.worlds.cover import SurfacePatch
from trailbed.worlds.surfaces import TRACTION, Surface, Traction

_PAST_THE_ENDS = 50.0
"""m by which a patch without a limit runs on along an open route"""
_EDGE = 0.5
"""m before a patch at which a wheel may touch it, for the ground's cells and the inside of bends"""


class Slips:
    """A stretch of the first lap is laid in the world, and so is met again on every lap.

    A stretch that reaches into a later lap would then be met too early. Like a slip by time, it
    acts at the tyres alone. So do ramps, where the grip is a blend with that of the ground.
    """

    def __init__(self, events: Sequence[Event], course: Course, wheelbase: float) -> None:
        self._course, self._wheelbase = course, wheelbase
        slips = [event for event in events if isinstance(event, Slip)]
        self._patches = {slip: patch for slip in slips if (patch := self._patch(slip)) is not None}
        self._at_tyres = [
            (slip, np.array(_traction(slip)))
            for slip in slips
            if slip not in self._patches or slip.friction is not None or slip.ramp is not None
        ]
        self._plain = np.array([[TRACTION[surface] for surface in Surface]] * 2)

    @property
    def patches(self) -> list[SurfacePatch]:
        return [patch for patch in self._patches.values() if patch.end > patch.start]

    def is_unseen(self, slip: Slip) -> bool:
        """Whether it is placed by distance, and yet no patch shows it."""
        return slip.unit == "m" and slip not in self._patches

    def tractions(self, time: float, station: float) -> Floats:
        """The table of a `Footing`, with the rear axle at `station`."""
        if not self._at_tyres:
            return self._plain
        tractions = self._plain
        times, axles = np.array([time, time]), np.array([station, station + self._wheelbase])
        for slip, traction in self._at_tyres:
            shares = slip.strength(times, self._on_its_lap(slip, axles))[:, None, None]
            tractions = (1.0 - shares) * tractions + shares * traction
        return tractions

    def touches(self, slip: Slip, times: Floats, stations: Floats) -> Mask:
        """Whether any wheel is on it, or it lies between them."""
        reach = self._wheelbase + (_EDGE if slip in self._patches else 0.0)
        fronts = self._on_its_lap(slip, stations + reach)
        return slip.has_begun(times, fronts) & ~slip.has_ended(times, fronts - reach)

    def _on_its_lap(self, slip: Slip, stations: Floats) -> Floats:
        """The same places, counted within one lap from the start of a slip that every lap meets."""
        if slip not in self._patches or not self._course.closed:
            return stations
        start = 0.0 if slip.start is None else slip.start.value
        laps = np.maximum((stations - start) // self._course.lap, 0.0)
        return stations - laps * self._course.lap

    def _patch(self, slip: Slip) -> SurfacePatch | None:
        """Where it holds fully."""
        if slip.unit == "s":
            return None
        course = self._course
        beyond = 0.0 if course.closed else _PAST_THE_ENDS
        start = -beyond if slip.start is None else slip.start.value
        end = max(course.finish, course.lap) + beyond if slip.end is None else slip.end.value
        reaches_a_later_lap = course.closed and end > course.lap
        if slip.ramp is not None:
            start = max(start, 0.0) + slip.ramp.value
            end -= 0.0 if slip.end is None else slip.ramp.value
        # Laid round the whole loop, it would be met before its start or after its end.
        is_limited = start > 0.0 or end < course.finish
        return (
            None if reaches_a_later_lap and is_limited else SurfacePatch(start, end, slip.surface)
        )


def _traction(slip: Slip) -> Traction:
    own = TRACTION[slip.surface]
    if slip.friction is None:
        return own
    # Drag falls with the grip, or mud with a friction of 0.2 would stop the vehicle on the level.
    resistance = own.rolling_resistance * min(slip.friction / own.friction, 1.0)
    return own._replace(friction=slip.friction, rolling_resistance=resistance)
