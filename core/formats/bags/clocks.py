"""When each message was measured and when it arrived, on one clock for all topics."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Mask, Stamps
from trailbed.core.formats.bags.bag import Log
from trailbed.core.time import NANOSECONDS, to_stamp

_LONGEST_LATENCY = 2 * NANOSECONDS
"""Chosen. A topic that usually lags the others by more, or leads them, has a clock of its own."""
_LONGEST_LEAP = 60 * NANOSECONDS
"""Chosen. Stamps that gain this much on the recorder from one message to the next were reset."""


class Timing(NamedTuple):
    stamps: Stamps
    delays: Stamps


class Clock(NamedTuple):
    """A topic's header stamps beside the recorder's."""

    topic: str
    log: Log
    offset: float | None
    """s, by which the rig says that its stamps are ahead"""


def synchronise(clocks: Mapping[str, Clock], notes: list[str]) -> dict[str, Timing]:
    """The common clock is that of the topic whose stamps are nearest to the recorder's."""
    stamps, usable, waits = {}, {}, {}
    for name, clock in clocks.items():
        stamps[name] = clock.log.stamps - to_stamp(clock.offset or 0.0)
        usable[name] = _usable_stamps(clock, notes)
        if usable[name].any():
            received = clock.log.received[usable[name]]
            waits[name] = received, received - stamps[name][usable[name]]
    lags = _usual_lags(waits)
    common = min(lags.values(), key=abs, default=0)
    recorder_ahead = common if abs(common) > _LONGEST_LATENCY else 0
    if recorder_ahead:
        notes.append(
            f"The header stamps are {_apart(-common)} the recorder's clock, as in a simulation. "
            "Times are the headers'."
        )

    timings = {}
    for name, clock in clocks.items():
        lag = lags.get(name, recorder_ahead)
        measured = np.where(usable[name], stamps[name], clock.log.received - lag)
        if name in lags and clock.offset is None and abs(lag - common) > _LONGEST_LATENCY:
            measured += lag - common
            notes.append(
                f"The stamps of {clock.topic} are {_apart(common - lag)} the others, and were "
                f'moved by that much. Its "clock_offset" in a rig file overrules this.'
            )
        timings[name] = Timing(measured, clock.log.received - recorder_ahead - measured)
    return timings


def _usual_lags(waits: Mapping[str, tuple[Stamps, Stamps]]) -> dict[str, int]:
    """From each topic's receive times, and how far its stamps were behind them.

    Each is held against the longest topic at the same moments, since simulated time may run slow.
    """
    if not waits:
        return {}
    moments, behind = max(waits.values(), key=lambda each: np.ptp(each[0]))
    start, usual = moments[0], _median(behind)
    drift = partial(np.interp, xp=moments - start, fp=behind - usual)
    return {
        name: _median(own - np.rint(drift(received - start)).astype(np.int64))
        for name, (received, own) in waits.items()
    }


def _median(values: Stamps) -> int:
    return int(np.sort(values)[len(values) // 2])


def _usable_stamps(clock: Clock, notes: list[str]) -> Mask:
    log = clock.log
    usable = log.stamps != 0
    steps, waits = np.diff(log.stamps[usable]), np.diff(log.received[usable])
    is_stuck = len(steps) > 1 and not steps.any()
    if is_stuck or np.any((steps < -_LONGEST_LATENCY) | (steps - waits > _LONGEST_LEAP)):
        fault = "stand still" if is_stuck else "jump"
        notes.append(f"The stamps of {clock.topic} {fault}, so its receive times are used.")
        return np.zeros_like(usable)
    # A clock that starts with the log, as a simulator's does, rightly begins at zero.
    if len(usable) > 1 and 0 < log.stamps[1] <= _LONGEST_LATENCY:
        usable[0] = True
    if not usable.all():
        notes.append(
            f"{np.sum(~usable):,} of {len(usable):,} messages on {clock.topic} have no stamp, "
            "and are timed by when they were received."
        )
    return usable


def _apart(lead: int) -> str:
    return f"{abs(lead) / NANOSECONDS:.3f} s {'ahead of' if lead > 0 else 'behind'}"
