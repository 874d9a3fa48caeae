"""Kidnapping in a recording: it is cut into segments, which are spliced with continuous stamps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Mask, Stamps, read_only
from trailbed.core.calibration import CameraCalibration, ImuCalibration, WheelCalibration
from trailbed.core.imu_errors import ImuBiases
from trailbed.core.lie import wrap_angle
from trailbed.core.measurements import ImuSample, Measurement
from trailbed.core.recording import EventInterval, Recording, Stream
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.events.event_types import Kidnap
from trailbed.sim.events.triggers import Event
from trailbed.sim.motion import KIDNAP_BLEND_TIME, TICK

_MIN_SEGMENT = to_stamp(KIDNAP_BLEND_TIME)  # Between two kidnappings, as in a simulated drive
_BEFORE_THE_CUT = to_stamp(0.001)
_NOTABLE_SPEED_STEP = 1.0  # m/s


@dataclass(frozen=True, eq=False)
class DistanceProfile:
    """The distance that a recorded drive has travelled, over time."""

    stamps: Stamps
    stations: Floats  # m, forward or in reverse, so they never fall

    @classmethod
    def of(cls, recording: Recording) -> "DistanceProfile | None":
        """Measure it by the truth, or else by the wheel odometry. Without either, return None."""
        if recording.truth is not None:
            return cls(recording.truth.stamps, recording.truth.distances())
        wheels = recording.first_stream(WheelCalibration)
        if not wheels:
            return None
        by_stamp = {sample.stamp: sample.speed for sample in wheels}
        stamps = np.array(sorted(by_stamp), dtype=np.int64)
        speeds = np.abs([by_stamp[stamp] for stamp in stamps.tolist()])
        speeds[~np.isfinite(speeds)] = 0.0
        steps = (speeds[:-1] + speeds[1:]) / 2.0 * np.diff(stamps) / NANOSECONDS
        return cls(stamps, np.append(0.0, np.cumsum(steps)))

    @property
    def length(self) -> float:
        return float(self.stations[-1])

    def at(self, stamps: Stamps) -> Floats:
        # Counted from the first, since a float cannot hold nanoseconds since 1970.
        return np.interp(stamps - self.stamps[0], self.stamps - self.stamps[0], self.stations)

    def reaches(self, station: float) -> int:
        """Return the first stamp at which it is at `station`, which must not exceed `length`."""
        after = int(np.searchsorted(self.stations, station))
        if after == 0:
            return int(self.stamps[0])
        near, far = self.stations[after - 1 : after + 1].tolist()
        early, late = self.stamps[after - 1 : after + 1].tolist()
        return int(early + round((station - near) / (far - near) * (late - early)))


class KidnapSegment(NamedTuple):
    """A part of the recording that is played without a cut."""

    first: int  # Its first recorded stamp
    stop: int  # The recorded stamp just after its last
    shift: int = 0  # Played stamp less recorded stamp
    event: int | None = None  # The index of the kidnapping that starts it

    @property
    def played_from(self) -> int:
        return self.first + self.shift

    def contains(self, stamps: Stamps) -> Mask:
        return (stamps >= self.first) & (stamps < self.stop)


def plan_segments(
    recording: Recording, events: Sequence[Event], distances: DistanceProfile
) -> list[KidnapSegment]:
    """Cut at each kidnapping once, on a tick. One whose station is jumped over is left out."""
    start, end = recording.span
    pending = {index: event for index, event in enumerate(events) if isinstance(event, Kidnap)}
    segments, station = [KidnapSegment(start, end + 1)], 0.0
    while True:
        last, due = segments[-1], {}
        earliest = start + TICK if last.event is None else last.played_from + _MIN_SEGMENT
        for index, kidnap in pending.items():
            if kidnap.at.unit == "s":
                due[index] = max(start + to_stamp(kidnap.at.value), earliest)
            elif kidnap.at.value >= station:
                due[index] = max(distances.reaches(kidnap.at.value) + last.shift, earliest)
        if not due:
            return segments
        index = min(due, key=due.__getitem__)
        jump = due[index] + (start - due[index]) % TICK
        if (cut := jump - last.shift) > end:
            return segments
        station = pending.pop(index).to.value
        first = _align_to_frames(recording, cut, distances.reaches(station))
        segments[-1:] = last._replace(stop=cut), KidnapSegment(first, end + 1, jump - first, index)


def _align_to_frames(recording: Recording, cut: int, wanted: int) -> int:
    """Return the stamp near `wanted` that keeps the first camera's frame period across the cut.

    Two frames a moment apart would reveal the cut to an estimator, or upset its motion model.
    """
    camera = recording.first_stream(CameraCalibration)
    if camera is None or len(camera) < 2 or cut > camera.stamps.max():
        return wanted
    frames = np.sort(camera.stamps)
    wait = frames[np.searchsorted(frames, cut)] - cut
    # Where the frames jitter, the one before must still stay out.
    choices = np.maximum(frames - wait, np.append(recording.span[0], frames[:-1] + 1))
    choices = choices if frames[0] - wait >= recording.span[0] else choices[1:]
    nearest = int(choices[np.abs(choices - wanted).argmin()])
    return nearest if abs(nearest - wanted) <= np.median(np.diff(frames)) else wanted


def splice(recording: Recording, segments: Sequence[KidnapSegment]) -> Recording:
    """Join the segments' measurements, truth and event intervals into one drive."""
    if len(segments) == 1:
        return recording
    # An exported drive comes with event intervals of its own.
    intervals = tuple(
        EventInterval(each.kind, first + segment.shift, last + segment.shift)
        for segment in segments
        for each in recording.episodes
        if (first := max(each.start, segment.first)) <= (last := min(each.end, segment.stop - 1))
    )
    return Recording(
        {name: _splice_stream(stream, segments) for name, stream in recording.streams.items()},
        recording.origin,
        None if recording.truth is None else _splice_truth(recording.truth, segments),
        episodes=intervals,
        notes=(*recording.notes, *_speed_step_notes(recording, segments)),
        true_imu_biases=_splice_biases(recording, segments),
    )


def _splice_stamps(stamps: Stamps, segments: Sequence[KidnapSegment]) -> tuple[Stamps, ...]:
    """Return for each played sample its stamp, its index in `stamps` and its segment's index."""
    numbers, sources = np.nonzero([segment.contains(stamps) for segment in segments])
    shifts = np.array([segment.shift for segment in segments])
    return read_only(stamps[sources] + shifts[numbers]), sources, numbers


def _splice_stream(stream: Stream[Any], segments: Sequence[KidnapSegment]) -> Stream[Measurement]:
    stamps, sources, numbers = _splice_stamps(stream.stamps, segments)
    cuts = pairwise(segments) if isinstance(stream.calibration, ImuCalibration) and stream else ()
    yaw_offsets = np.cumsum([0.0, *(_yaw_step(*_samples_at_cut(stream, *cut)) for cut in cuts)])

    def read(index: int) -> Measurement:
        measurement, number = stream.read(int(sources[index])), numbers[index]
        if number and isinstance(measurement, ImuSample) and measurement.attitude is not None:
            roll, pitch, yaw = measurement.attitude.tolist()
            attitude = np.array([roll, pitch, wrap_angle(yaw + yaw_offsets[number])])
            measurement = replace(measurement, attitude=read_only(attitude))
        return replace(measurement, stamp=int(stamps[index])) if number else measurement

    return Stream(stream.calibration, stamps, read, (stream.arrivals - stream.stamps)[sources])


def _samples_at_cut(stream: Stream[Any], before: KidnapSegment, after: KidnapSegment) -> list[Any]:
    """Return the sample that would have come after a cut, and the one that does."""
    indices = np.searchsorted(stream.stamps, [before.stop, after.first])
    return [stream.read(min(index, len(stream) - 1)) for index in indices.tolist()]


def _yaw_step(*samples: ImuSample) -> float:
    """Return the angle about the vertical that keeps an IMU's heading continuous across a cut."""
    angles = [sample.attitude for sample in samples if sample.attitude is not None]
    if len(angles) < 2 or not np.isfinite(angles).all():
        return 0.0
    # The difference of the yaws would be wrong for an IMU whose x axis points up.
    old, new = Rotation.from_euler("xyz", np.array(angles)).as_matrix()
    step = old @ new.T
    return math.atan2(step[1, 0] - step[0, 1], step[0, 0] + step[1, 1])


def _splice_truth(truth: Trajectory, segments: Sequence[KidnapSegment]) -> Trajectory | None:
    parts, jumps = [], []
    for segment in segments:
        # With a pose at each end of a segment, none has to be held across a cut.
        ends = np.array([segment.first, max(segment.stop - _BEFORE_THE_CUT, segment.first)])
        ends = ends[[segment is not segments[0], segment is not segments[-1]]]
        stamps = np.union1d(truth.stamps, ends.clip(truth.stamps[0], truth.stamps[-1]))
        parts.append(truth.at(stamps[segment.contains(stamps)]))
        jumps += [segment.played_from] * (segment is not segments[0])
        jumps += [at + segment.shift for at in truth.jumps if segment.first < at < segment.stop]
    if not any(map(len, parts)):
        return None
    shifted = [part.stamps + segment.shift for part, segment in zip(parts, segments, strict=True)]
    velocities = [part.velocities for part in parts if part.velocities is not None]
    return Trajectory(
        read_only(np.concatenate(shifted)),
        read_only(np.concatenate([part.positions for part in parts])),
        read_only(np.concatenate([part.rotations for part in parts])),
        jumps=tuple(jumps),
        velocities=read_only(np.concatenate(velocities)) if velocities else None,
    )


def _splice_biases(recording: Recording, segments: Sequence[KidnapSegment]) -> ImuBiases | None:
    imu = recording.first_stream(ImuCalibration)
    if recording.true_imu_biases is None or imu is None:
        return None
    # With a value at each of the IMU's samples, none has to be interpolated across a cut.
    biases = recording.true_imu_biases.also_at(imu.stamps)
    stamps, sources, _ = _splice_stamps(biases.stamps, segments)
    return ImuBiases(stamps, read_only(biases.values[sources])) if len(stamps) else None


def _speed_step_notes(recording: Recording, segments: Sequence[KidnapSegment]) -> Iterator[str]:
    if not (wheels := recording.first_stream(WheelCalibration)):
        return
    for before, after in pairwise(segments):
        old, new = (sample.speed for sample in _samples_at_cut(wheels, before, after))
        if abs(new - old) > _NOTABLE_SPEED_STEP:
            yield (
                f"The kidnap in events[{after.event}] cuts from {old:.1f} m/s to {new:.1f} m/s. "
                "The wheels show that step, and the IMU does not."
            )
