"""How far the vehicle has gone along the route: by its wheels, or by every plausible speed."""

from collections import deque
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.measurements import WheelSample
from trailbed.core.settings import Settings, Unit
from trailbed.core.time import NANOSECONDS

_SPEEDS = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.55, 1.9, 2.4, 3.0])
"""As multiples of the usual one of the teach drive."""
_STILL_VIEW, _NEW_VIEW = 0.25, 0.8
_REMEMBERED = 400
"""Wheel samples, among which a frame that arrives late finds its place."""
_STALE = 0.5
"""s, after which a held speed is no more than a guess."""


class MotionSettings(Settings):
    speed_noise: Annotated[float, Unit("m/s")] = Field(
        3.0, ge=0.0, le=100.0, description="Sigma of the speed in one cycle (chosen)."
    )
    speed_changes: Annotated[float, Unit("1/place")] = Field(
        0.02,
        gt=0.0,
        le=10.0,
        description="Rate of changes to the next speed, if none is measured (chosen).",
    )


class Travel(NamedTuple):
    distances: Floats
    """m, at each speed that is considered"""
    variance: float
    """m^2"""
    speed_transition: Floats | None = None
    """(to, from)"""


class Odometer:
    speed_count = 1

    def __init__(self, settings: MotionSettings) -> None:
        self._noise = settings.speed_noise
        self._readings: deque[tuple[int, float, float]] = deque(maxlen=_REMEMBERED)
        """Stamp, distance so far and speed."""
        self._distance: float | None = None

    def add(self, sample: WheelSample) -> None:
        is_late = bool(self._readings) and sample.stamp <= self._readings[-1][0]
        if not is_late and abs(sample.speed) < 1e3:
            self._readings.append((sample.stamp, self._at(sample.stamp), sample.speed))

    def travel(self, stamp: int, seconds: float) -> Travel:
        """In the `seconds` up to `stamp`, since it was last asked."""
        now = self._at(stamp)
        distance, self._distance = now - (now if self._distance is None else self._distance), now
        is_stale = not self._readings or stamp - self._readings[-1][0] > _STALE * NANOSECONDS
        variance = (self._noise * seconds) ** 2 + is_stale * (abs(distance) + seconds)
        return Travel(np.array([distance]), variance)

    def _at(self, stamp: int) -> float:
        for earlier, distance, speed in reversed(self._readings):
            if earlier <= stamp:
                return distance + speed * (stamp - earlier) / NANOSECONDS
        return self._readings[0][1] if self._readings else 0.0


class UnknownSpeed:
    def __init__(self, settings: MotionSettings, usual: Sequence[float], spacing: float) -> None:
        """It considers the speeds round each of the `usual` ones."""
        self._speeds, self._spacing = np.unique(np.outer(usual, _SPEEDS)), spacing
        self.speed_count = count = len(self._speeds)
        self._rate = settings.speed_changes * max(usual) / spacing
        self._to_neighbours = np.eye(count, k=1) + np.eye(count, k=-1)
        self._to_neighbours -= np.diag(self._to_neighbours.sum(axis=0))

    def travel(self, seconds: float, movement: float) -> Travel:
        """`movement` is how much the view last changed, as a share of that from place to place."""
        changes, steps = min(self._rate * seconds, 0.3), self._speeds * seconds / self._spacing
        transition = np.eye(self.speed_count) + changes * self._to_neighbours
        # Now and then the speed changes at once, as when a walker stops.
        transition += 0.02 * changes * (1.0 / self.speed_count - transition)
        if movement < _STILL_VIEW:
            # No evidence counts while the view stands, so nothing else would stop the belief.
            transition[:, steps > 2.0 * movement] *= 0.5
            transition[0] += 1.0 - transition.sum(axis=0)
        elif movement > _NEW_VIEW:
            # Or it could stand at one look-alike place, and gather evidence there for ever.
            transition[:, steps < _STILL_VIEW] *= 0.7
        return Travel(self._speeds * seconds, 0.0, transition)
