"""What befalls any sensor's messages on their way: a wrong clock, lateness and loss."""

from dataclasses import replace

import numpy as np

from trailbed.core.arrays import Mask, Stamps, read_only
from trailbed.core.measurements import Measurement
from trailbed.core.recording import Stream
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.sim.events import Delay, Dropout
from trailbed.sim.sensors.sensor import ClockSettings
from trailbed.sim.timeline import Timeline


def delivered(
    stream: Stream[Measurement], name: str, clock: ClockSettings, timeline: Timeline, seed: int
) -> Stream[Measurement]:
    """A stream with true stamps, as an estimator gets it. Arrivals count in true time."""
    stream = lost_or_late(replace(stream, delays=to_stamp(clock.latency)), name, timeline, seed)
    offset = to_stamp(clock.clock_offset)

    def restamped(index: int) -> Measurement:
        measurement = stream.read(index)
        return replace(measurement, stamp=measurement.stamp + offset)

    read = restamped if offset else stream.read
    stamps = read_only(stream.stamps + offset)
    return Stream(stream.calibration, stamps, read, stream.delays - offset)


def lost_or_late(
    stream: Stream[Measurement], name: str, timeline: Timeline, seed: int
) -> Stream[Measurement]:
    sent = replace(stream, delays=stream.delays + _delays(stream.stamps, name, timeline, seed))
    lost = _losses(stream.stamps, name, timeline, seed)
    return sent.select(~lost) if lost.any() else sent


def _delays(stamps: Stamps, name: str, timeline: Timeline, seed: int) -> Stamps:
    seconds = np.zeros(len(stamps))
    for effect in timeline.effects(Delay, name):
        jitter = effect.event.jitter * effect.random(seed).random(len(stamps))
        seconds += effect.at(stamps) * (effect.event.delay + jitter)
    return np.round(seconds * NANOSECONDS).astype(np.int64)


def _losses(stamps: Stamps, name: str, timeline: Timeline, seed: int) -> Mask:
    lost = np.zeros(len(stamps), dtype=bool)
    for effect in timeline.effects(Dropout, name):
        lost |= effect.random(seed).random(len(stamps)) < effect.event.share * effect.at(stamps)
    return lost
