"""The timing of any sensor's messages: latency, clock offset, and delay and dropout events."""

from dataclasses import replace

import numpy as np

from trailbed.core.arrays import read_only
from trailbed.core.measurements import Measurement
from trailbed.core.recording import Stream
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.sim.events.event_types import Delay, Dropout
from trailbed.sim.sensors.sensor import ClockSettings
from trailbed.sim.timeline import Timeline


def apply_timing(
    stream: Stream[Measurement], name: str, clock: ClockSettings, timeline: Timeline, seed: int
) -> Stream[Measurement]:
    """Turn a stream with true stamps into what an estimator gets. Arrivals stay in true time."""
    stream = replace(stream, delays=to_stamp(clock.latency))
    stream = apply_delays_and_dropouts(stream, name, timeline, seed)
    if offset := to_stamp(clock.clock_offset):
        stream = stream.mapped(lambda _, sample: replace(sample, stamp=sample.stamp + offset))
    return replace(stream, stamps=read_only(stream.stamps + offset), delays=stream.delays - offset)


def apply_delays_and_dropouts(
    stream: Stream[Measurement], name: str, timeline: Timeline, seed: int
) -> Stream[Measurement]:
    """Apply the `delay` and `dropout` events of the stream `name`, simulated or recorded."""
    stamps, count = stream.stamps, len(stream)
    seconds, is_lost = np.zeros(count), np.zeros(count, dtype=bool)
    for delay in timeline.effects(Delay, name):
        jitter = delay.event.jitter * delay.random(seed).random(count)
        seconds += delay.at(stamps) * (delay.event.delay + jitter)
    for dropout in timeline.effects(Dropout, name):
        is_lost |= dropout.random(seed).random(count) < dropout.event.share * dropout.at(stamps)
    late = replace(stream, delays=stream.delays + np.round(seconds * NANOSECONDS).astype(np.int64))
    return late.select(~is_lost) if is_lost.any() else late
