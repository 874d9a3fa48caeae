"""Where kidnappings cut a recording, and where it goes on after each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.calibration import CameraCalibration
from trailbed.core.recording import Recording
from trailbed.core.time import to_stamp
from trailbed.sim.events import Event, Kidnap
from trailbed.sim.injection.odometer import Odometer
from trailbed.sim.motion import TICK
from trailbed.sim.vehicle.vehicle import FADE_TIME

_SHORTEST_LEG = to_stamp(FADE_TIME)
"""Between two kidnappings, as in a simulated drive."""


class Leg(NamedTuple):
    """A stretch of the recording that is played without a cut."""

    first: int
    stop: int
    """As recorded. It holds the stamps from `first` up to just before `stop`."""
    shift: int = 0
    """What is added to them when they are played."""
    event: int | None = None
    """The index of the kidnapping that it follows."""

    @property
    def begins(self) -> int:
        """As played."""
        return self.first + self.shift


def legs_of(recording: Recording, events: Sequence[Event], odometer: Odometer) -> list[Leg]:
    """Each kidnapping happens once, on a tick. One at a place that was jumped over does not."""
    start, end = recording.span
    pending = {index: event for index, event in enumerate(events) if isinstance(event, Kidnap)}
    legs, station = [Leg(start, end + 1)], 0.0
    while True:
        leg, due = legs[-1], {}
        earliest = start + TICK if leg.event is None else leg.begins + _SHORTEST_LEG
        for index, kidnap in pending.items():
            if kidnap.at.unit == "s":
                due[index] = max(start + to_stamp(kidnap.at.value), earliest)
            elif kidnap.at.value >= station:
                due[index] = max(odometer.reaches(kidnap.at.value) + leg.shift, earliest)
        if not due:
            return legs
        index = min(due, key=due.__getitem__)
        jump = due[index] + (start - due[index]) % TICK
        if (cut := jump - leg.shift) > end:
            return legs
        station = pending.pop(index).to.value
        resumed = _in_step_with_frames(recording, cut, odometer.reaches(station))
        legs[-1:] = leg._replace(stop=cut), Leg(resumed, end + 1, jump - resumed, index)


def as_recorded(legs: Sequence[Leg], stamps: Stamps) -> Stamps:
    """The recording's stamps that are played at these."""
    which = np.searchsorted([leg.begins for leg in legs[1:]], stamps, side="right")
    return stamps - np.array([leg.shift for leg in legs], dtype=np.int64)[which]


def _in_step_with_frames(recording: Recording, cut: int, wanted: int) -> int:
    """The stamp near `wanted` from which the first camera's next frame comes when it was due.

    Two frames a moment apart would tell an estimator of the cut, or upset its model of motion.
    """
    streams = recording.streams.values()
    cameras = [each for each in streams if isinstance(each.calibration, CameraCalibration)]
    frames = np.sort(cameras[0].stamps) if cameras else np.zeros(0, dtype=np.int64)
    if len(frames) < 2 or cut > frames[-1]:
        return wanted
    wait = frames[np.searchsorted(frames, cut)] - cut
    # Where the frames jitter, the one before must still stay out.
    choices = np.maximum(frames - wait, np.append(recording.span[0], frames[:-1] + 1))
    choices = choices if frames[0] - wait >= recording.span[0] else choices[1:]
    nearest = int(choices[np.abs(choices - wanted).argmin()])
    return nearest if abs(nearest - wanted) <= np.median(np.diff(frames)) else wanted
