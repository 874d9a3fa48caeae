"""How far a recorded drive had come at each moment."""

from dataclasses import dataclass

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.measurements import WheelSample
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS


@dataclass(frozen=True, eq=False)
class Odometer:
    stamps: Stamps
    stations: Floats
    """m travelled, forward or back, so they never fall"""

    @classmethod
    def of(cls, recording: Recording) -> "Odometer | None":
        """By the truth, or else by the wheels. None if there is neither."""
        if recording.truth is not None:
            return cls(recording.truth.stamps, recording.truth.distances())
        wheels = recording.streams.get("wheels", ())
        by_stamp = {each.stamp: each.speed for each in wheels if isinstance(each, WheelSample)}
        if not by_stamp:
            return None
        stamps = np.array(sorted(by_stamp), dtype=np.int64)
        speeds = np.abs([by_stamp[stamp] for stamp in stamps.tolist()])
        speeds[~np.isfinite(speeds)] = 0.0
        steps = (speeds[:-1] + speeds[1:]) / 2.0 * np.diff(stamps) / NANOSECONDS
        return cls(stamps, np.append(0.0, np.cumsum(steps)))

    @classmethod
    def standing(cls, recording: Recording) -> "Odometer":
        """For events that go by time alone."""
        return cls(np.array(recording.span[:1], dtype=np.int64), np.zeros(1))

    @property
    def length(self) -> float:
        return float(self.stations[-1])

    def at(self, stamps: Stamps) -> Floats:
        # Counted from the first, since a float cannot hold nanoseconds since 1970.
        return np.interp(stamps - self.stamps[0], self.stamps - self.stamps[0], self.stations)

    def reaches(self, station: float) -> int:
        """The first stamp at which it shows `station`, which is at most its `length`."""
        after = int(np.searchsorted(self.stations, station))
        if after == 0:
            return int(self.stamps[0])
        (near, far), (early, late) = (
            values[after - 1 : after + 1].tolist() for values in (self.stations, self.stamps)
        )
        return int(early + round((station - near) / (far - near) * (late - early)))
