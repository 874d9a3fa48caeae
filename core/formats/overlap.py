"""Cutting a real recording to the time that its sensors share."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.calibration import GnssCalibration, PoseCalibration
from trailbed.core.errors import InputError
from trailbed.core.recording import Recording, rate_of
from trailbed.core.time import NANOSECONDS, format_seconds, to_stamp

MAX_HOURS = 100
_SLACK, _SLACK_PERIODS = 0.5, 2.0
"""Streams never start and end together. They may differ by so many seconds, or periods."""


def overlapping(recording: Recording, path: Path) -> Recording:
    """Fixes and poses come and go by nature, so they do not shorten the others."""
    for problem in clashes(recording):
        raise InputError(problem, path)
    clocks, notes = _clocks(recording), []
    steady = {
        name: stream.stamps
        for name, stream in recording.streams.items()
        if not isinstance(stream.calibration, GnssCalibration | PoseCalibration) and len(stream) > 1
    }
    if not steady:
        return recording
    late, early = max(steady, key=lambda n: steady[n][0]), min(steady, key=lambda n: steady[n][-1])
    start, end = int(steady[late][0]), int(steady[early][-1])
    first, last = recording.span
    if first < start - _slack(steady[late]):
        notes.append(f'"{late}" starts {_seconds(start - first)} after the first stream.')
        first = start
    if last > end + _slack(steady[early]):
        notes.append(f'"{early}" ends {_seconds(last - end)} before the last stream.')
        last = end
    if notes:
        notes = [f"{' '.join(notes)} Only the {_seconds(last - first)} that overlap are used."]
        recording = _between(recording, first, last)
    for name in clocks.keys() - steady.keys():
        covered = min(clocks[name][-1], last) - max(clocks[name][0], first)
        if last - first - covered > 2 * _slack(clocks[name]):
            notes.append(
                f'"{name}" covers only {_seconds(covered)} of the {_seconds(last - first)}.'
            )
    return replace(recording, notes=(*recording.notes, *sorted(notes)))


def clashes(recording: Recording) -> Iterator[str]:
    """A sentence for what makes its times unusable."""
    clocks = _clocks(recording)
    for name, stamps in clocks.items():
        if (hours := (stamps[-1] - stamps[0]) / NANOSECONDS / 3600.0) > MAX_HOURS:
            leap = int(np.diff(stamps).argmax()) + 1
            yield (
                f'"{name}" spans {hours:,.0f} hours, and the limit is {MAX_HOURS}. '
                f"Its longest pause follows its measurement {leap:,}: was its clock set there?"
            )
    late, early = max(clocks, key=lambda n: clocks[n][0]), min(clocks, key=lambda n: clocks[n][-1])
    if clocks[late][0] - clocks[early][-1] > max(_slack(clocks[late]), _slack(clocks[early])):
        ahead = format_seconds(int(clocks[late][0] - clocks[early][0]))[:-6]
        yield (
            f'"{early}" ends before "{late}" starts, so their clocks disagree. If they started '
            f'together, a rig file can give "{late}" a "clock_offset" of {ahead}.'
        )


def _clocks(recording: Recording) -> dict[str, Stamps]:
    clocks = {name: stream.stamps for name, stream in recording.streams.items() if len(stream)}
    return clocks if recording.truth is None else clocks | {"truth": recording.truth.stamps}


def _between(recording: Recording, first: int, last: int) -> Recording:
    streams = {
        name: stream.select((stream.stamps >= first) & (stream.stamps <= last))
        for name, stream in recording.streams.items()
    }
    truth, biases = recording.truth, recording.true_imu_biases
    return replace(
        recording,
        streams={name: each for name, each in streams.items() if len(each)},
        truth=None if truth is None else truth.select(_around(truth.stamps, first, last)),
        true_imu_biases=biases and biases.select(_around(biases.stamps, first, last)),
    )


def _around(stamps: Stamps, first: int, last: int) -> slice:
    """Keep a sample beyond each end, so that all between them can be interpolated."""
    begin, end = np.searchsorted(stamps, [first + 1, last]).tolist()
    return slice(max(begin - 1, 0), end + 1)


def _slack(stamps: Stamps) -> int:
    return to_stamp(max(_SLACK, _SLACK_PERIODS / rate_of(stamps)))


def _seconds(duration: float) -> str:
    return f"{max(duration, 0) / NANOSECONDS:.1f} s"
