"""Crops a real recording to the time that its sensors share, and finds clocks that disagree."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.calibration import GnssCalibration, PoseCalibration
from trailbed.core.errors import InputError
from trailbed.core.recording import Recording, median_rate
from trailbed.core.time import NANOSECONDS, format_seconds, to_stamp

MAX_HOURS = 100
_SLACK = 0.5  # s, by which streams may differ in their start or end
_SLACK_PERIODS = 2.0  # the same in sample periods, if that is longer


def crop_to_overlap(recording: Recording, path: Path) -> Recording:
    """Crop to the overlap of the continuous streams. Fixes and poses are intermittent by nature."""
    for problem in clock_conflicts(recording):
        raise InputError(problem, path)
    times, notes = _stamps_by_name(recording), []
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
        recording = _cropped(recording, first, last)
    for name in times.keys() - steady.keys():
        covered = min(times[name][-1], last) - max(times[name][0], first)
        if last - first - covered > 2 * _slack(times[name]):
            share = f"{_seconds(covered)} of the {_seconds(last - first)}"
            notes.append(f'"{name}" covers only {share}.')
    return replace(recording, notes=(*recording.notes, *sorted(notes)))


def clock_conflicts(recording: Recording) -> Iterator[str]:
    """Yield a sentence for each fault that makes the recording's stamps unusable."""
    times = _stamps_by_name(recording)
    for name, stamps in times.items():
        if (hours := (stamps[-1] - stamps[0]) / NANOSECONDS / 3600.0) > MAX_HOURS:
            leap = int(np.diff(stamps).argmax()) + 1
            yield (
                f'"{name}" spans {hours:,.0f} hours, and the limit is {MAX_HOURS}. '
                f"Its longest pause follows its measurement {leap:,}: was its clock set there?"
            )
    late, early = max(times, key=lambda n: times[n][0]), min(times, key=lambda n: times[n][-1])
    if times[late][0] - times[early][-1] > max(_slack(times[late]), _slack(times[early])):
        ahead = format_seconds(int(times[late][0] - times[early][0]))[:-6]
        yield (
            f'"{early}" ends before "{late}" starts, so their clocks disagree. If they started '
            f'together, a rig file can give "{late}" a "clock_offset" of {ahead}.'
        )


def _stamps_by_name(recording: Recording) -> dict[str, Stamps]:
    times = {name: stream.stamps for name, stream in recording.streams.items() if len(stream)}
    return times if recording.truth is None else times | {"truth": recording.truth.stamps}


def _cropped(recording: Recording, first: int, last: int) -> Recording:
    streams = {
        name: stream.select((stream.stamps >= first) & (stream.stamps <= last))
        for name, stream in recording.streams.items()
    }
    truth, biases = recording.truth, recording.true_imu_biases
    return replace(
        recording,
        streams={name: each for name, each in streams.items() if len(each)},
        truth=None if truth is None else truth.select(_covering(truth.stamps, first, last)),
        true_imu_biases=biases and biases.select(_covering(biases.stamps, first, last)),
    )


def _covering(stamps: Stamps, first: int, last: int) -> slice:
    """Keep a sample beyond each end, so that all between them can be interpolated."""
    begin, end = np.searchsorted(stamps, [first + 1, last]).tolist()
    return slice(max(begin - 1, 0), end + 1)


def _slack(stamps: Stamps) -> int:
    return to_stamp(max(_SLACK, _SLACK_PERIODS / median_rate(stamps)))


def _seconds(duration: float) -> str:
    return f"{max(duration, 0) / NANOSECONDS:.1f} s"
