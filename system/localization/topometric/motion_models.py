"""Motion along the route: from wheel odometry, or from a Markov chain over speeds."""

from collections import deque
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.measurements import WheelSample
from trailbed.core.settings import Settings, Unit
from trailbed.core.time import NANOSECONDS, to_stamp

# The speed hypotheses, as multiples of the teach drive's usual speed.
_SPEEDS = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.55, 1.9, 2.4, 3.0])
_STANDING = 0.25  # apparent motion in places, below which the vehicle probably stands
_MOVING = 0.8  # and above which it probably moves
_WHEEL_HISTORY = 400  # samples, for frames that arrive late
_WHEEL_TIMEOUT = to_stamp(0.5)  # after which a held speed is only a guess


class RouteMotionSettings(Settings):
    speed_noise: Annotated[float, Unit("m/s")] = Field(
        3.0, ge=0.0, le=100.0, description="Sigma of the speed in one cycle (chosen)."
    )
    speed_changes: Annotated[float, Unit("1/place")] = Field(
        0.02, gt=0.0, le=10.0, description="Rate of speed changes, without wheels (chosen)."
    )


class RouteMotion(NamedTuple):
    distances: Floats  # m, for each speed hypothesis
    variance: float  # m^2
    speed_transition: Floats | None = None  # (to, from)


class WheelMotionModel:
    """Integrates the wheel speed."""

    speed_count = 1

    def __init__(self, settings: RouteMotionSettings) -> None:
        self._noise = settings.speed_noise
        # Each sample's stamp, the distance driven up to it, and its speed.
        self._history: deque[tuple[int, float, float]] = deque(maxlen=_WHEEL_HISTORY)
        self._distance: float | None = None

    def add(self, sample: WheelSample) -> None:
        is_late = bool(self._history) and sample.stamp <= self._history[-1][0]
        if not is_late and abs(sample.speed) < 1e3:
            self._history.append((sample.stamp, self._distance_at(sample.stamp), sample.speed))

    def motion(self, stamp: int, seconds: float, apparent_motion: float) -> RouteMotion:
        """Return the motion since the last call, which was `seconds` before `stamp`."""
        now = self._distance_at(stamp)
        distance, self._distance = now - (now if self._distance is None else self._distance), now
        is_stale = not self._history or stamp - self._history[-1][0] > _WHEEL_TIMEOUT
        variance = (self._noise * seconds) ** 2 + is_stale * (abs(distance) + seconds)
        return RouteMotion(np.array([distance]), variance)

    def _distance_at(self, stamp: int) -> float:
        for earlier, distance, speed in reversed(self._history):
            if earlier <= stamp:
                return distance + speed * (stamp - earlier) / NANOSECONDS
        return self._history[0][1] if self._history else 0.0


class MarkovSpeedModel:
    """Makes the speed part of the state, with hypotheses round each of the `usual` speeds."""

    def __init__(
        self, settings: RouteMotionSettings, usual: Sequence[float], spacing: float
    ) -> None:
        self._speeds, self._spacing = np.unique(np.outer(usual, _SPEEDS)), spacing
        self.speed_count = count = len(self._speeds)
        self._rate = settings.speed_changes * max(usual) / spacing
        self._generator = np.eye(count, k=1) + np.eye(count, k=-1)
        self._generator -= np.diag(self._generator.sum(axis=0))

    def motion(self, stamp: int, seconds: float, apparent_motion: float) -> RouteMotion:
        """Return the motion over `seconds`, given the last cycle's apparent motion in places."""
        changes, steps = min(self._rate * seconds, 0.3), self._speeds * seconds / self._spacing
        transition = np.eye(self.speed_count) + changes * self._generator
        # Now and then the speed changes at once, as when a walker stops.
        transition += 0.02 * changes * (1.0 / self.speed_count - transition)
        if apparent_motion < _STANDING:
            # An unchanged view has no weight, so nothing else would stop the belief.
            transition[:, steps > 2.0 * apparent_motion] *= 0.5
            transition[0] += 1.0 - transition.sum(axis=0)
        elif apparent_motion > _MOVING:
            # Otherwise the belief could rest at an aliased place, and gain evidence for ever.
            transition[:, steps < _STANDING] *= 0.7
        return RouteMotion(self._speeds * seconds, 0.0, transition)
