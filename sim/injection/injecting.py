"""From a recording and events to the recording as it would have been with them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trailbed.core.calibration import CameraCalibration
from trailbed.core.measurements import Measurement
from trailbed.core.recording import Recording, Stream
from trailbed.core.settings import SettingError
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.sim import refusals
from trailbed.sim.cameras.retouching import retouched
from trailbed.sim.cameras.settings import CameraSettings
from trailbed.sim.conditions import Conditions
from trailbed.sim.events import Event, LastingEvent, Slip
from trailbed.sim.injection import readings
from trailbed.sim.injection.cuts import Leg, as_recorded, legs_of
from trailbed.sim.injection.odometer import Odometer
from trailbed.sim.injection.splicing import spliced
from trailbed.sim.marks import Mark
from trailbed.sim.motion import TICK, TICK_RATE
from trailbed.sim.sensors.delivery import lost_or_late
from trailbed.sim.timeline import NO_EFFECT, Effect, Timeline

_MAX_HOURS = 24
"""Each event's strength is kept for every tick."""


class Injection(NamedTuple):
    recording: Recording
    reference: Recording
    """Cut alike, but without the other faults, so that its GPS fixes can still judge a track."""


def inject(recording: Recording, events: Sequence[Event], seed: int) -> Injection:
    """No image is read until it is played. It raises `SettingError` for an event that misfits."""
    if not events:
        return Injection(recording, recording)
    refusals.refuse_in_recording(events, recording.kinds)
    start, end = recording.span
    if end - start > to_stamp(_MAX_HOURS * 3600.0):
        problem = f"need a recording of at most {_MAX_HOURS} h. Do its sensors' clocks disagree?"
        raise SettingError(problem, "events")
    odometer = _odometer(recording, events)
    legs = legs_of(recording, events, odometer)
    end += legs[-1].shift
    refusals.refuse_marks_past(events, Mark((end - start) / NANOSECONDS, "s"))

    effects = _effects(events, legs, odometer, start, end)
    timeline, cut = Timeline(Conditions(), effects), spliced(recording, legs)
    streams = {name: _faulty_stream(cut, name, timeline, seed) for name in cut.streams}
    if cut.truth is None and not any(map(len, streams.values())):
        raise SettingError("leave nothing of the recording. Give the dropout an end.", "events")
    episodes = sorted(cut.episodes + timeline.episodes(), key=lambda episode: episode.start)
    notes = (*cut.notes, *_notes(effects))
    biases = readings.stepped_biases(cut, timeline)
    faulty = replace(
        cut, streams=streams, episodes=tuple(episodes), notes=notes, true_imu_biases=biases
    )
    return Injection(faulty, cut)


def _odometer(recording: Recording, events: Sequence[Event]) -> Odometer:
    """Reading a long log's wheels takes a while, so that is done only if a mark needs it."""
    if any(mark.unit == "m" for event in events for mark in event.marks().values()):
        if (odometer := Odometer.of(recording)) is not None:
            refusals.refuse_marks_past(events, Mark(odometer.length, "m"))
            return odometer
        refusals.refuse_distances(events)
    return Odometer.standing(recording)


def _effects(
    events: Sequence[Event], legs: Sequence[Leg], odometer: Odometer, start: int, end: int
) -> list[Effect[Event]]:
    ticks = np.arange((end - start) // TICK + 1, dtype=np.int64)
    times, stations = ticks / TICK_RATE, odometer.at(as_recorded(legs, start + ticks * TICK))
    strengths = [
        event.strength(times, stations) if isinstance(event, LastingEvent) else np.zeros(len(ticks))
        for event in events
    ]
    for leg in legs:
        if leg.event is not None:
            strengths[leg.event][(leg.begins - start) // TICK] = 1.0
    return [Effect(*pair, origin=start) for pair in zip(events, strengths, strict=True)]


def _faulty_stream(
    recording: Recording, name: str, timeline: Timeline, seed: int
) -> Stream[Measurement]:
    stream = recording.streams[name]
    if isinstance(stream.calibration, CameraCalibration):
        # A log does not say what its camera is made of, so that is taken to be a typical one.
        stream = retouched(stream, name, CameraSettings(), timeline, seed, is_rendered=False)
    elif name == "wheels":
        stream = readings.slipping(stream, timeline)
    elif name == "imu":
        stream = readings.biased(stream, timeline)
    elif name in ("gps", "rtk"):
        stream = readings.shifted(stream, name, recording.origin, timeline, seed)
    return lost_or_late(stream, name, timeline, seed)


def _notes(effects: Sequence[Effect[Event]]) -> Iterator[str]:
    for index, effect in enumerate(effects):
        event, name = effect.event, effect.named(index)
        if not effect.strengths.any():
            yield f"{name} {NO_EFFECT}"
        elif isinstance(event, Slip) and event.overrun is None:
            yield (
                f"{name} makes the wheels {100.0 * readings.overrun_of(event):.1f} % too fast, as "
                f'on level {event.surface} at a steady speed. "overrun" sets another share.'
            )
