"""Joining the legs of a recording into one drive, whose stamps go on across each cut."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import read_only
from trailbed.core.calibration import ImuCalibration
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.measurements import ImuSample, Measurement, WheelSample
from trailbed.core.recording import Episode, Recording, Stream
from trailbed.core.rotations import wrap_angle
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.injection.cuts import Leg

_BEFORE_THE_CUT = to_stamp(0.001)
_NOTABLE_SPEED_STEP = 1.0
"""m/s"""


def spliced(recording: Recording, legs: Sequence[Leg]) -> Recording:
    if len(legs) == 1:
        return recording
    return Recording(
        {name: _spliced_stream(stream, legs) for name, stream in recording.streams.items()},
        recording.origin,
        None if recording.truth is None else _spliced_truth(recording.truth, legs),
        episodes=_spliced_episodes(recording.episodes, legs),
        notes=recording.notes + _speed_steps(recording, legs),
        true_imu_biases=_spliced_biases(recording, legs),
    )


def _spliced_stream(stream: Stream[Measurement], legs: Sequence[Leg]) -> Stream[Measurement]:
    parts = [np.flatnonzero((stream.stamps >= x.first) & (stream.stamps < x.stop)) for x in legs]
    sources, on_leg = np.concatenate(parts), np.repeat(range(len(legs)), list(map(len, parts)))
    stamps = read_only(stream.stamps[sources] + np.array([leg.shift for leg in legs])[on_leg])
    has_heading = isinstance(stream.calibration, ImuCalibration) and len(stream)
    turns = np.cumsum([0.0, *(_turn(stream, *pair) for pair in pairwise(legs) if has_heading)])

    def read(index: int) -> Measurement:
        measurement, leg = stream.read(int(sources[index])), on_leg[index]
        if leg and isinstance(measurement, ImuSample) and measurement.attitude is not None:
            roll, pitch, yaw = measurement.attitude.tolist()
            attitude = np.array([roll, pitch, wrap_angle(yaw + turns[leg])])
            measurement = replace(measurement, attitude=read_only(attitude))
        return replace(measurement, stamp=int(stamps[index])) if leg else measurement

    return Stream(stream.calibration, stamps, read, (stream.arrivals - stream.stamps)[sources])


def _turn(imu: Stream[Measurement], before: Leg, after: Leg) -> float:
    """rad about the vertical that carry the IMU's heading on across a cut, as it felt no turn."""
    samples = _next_sample(imu, before.stop), _next_sample(imu, after.first)
    angles = [s.attitude for s in samples if isinstance(s, ImuSample) and s.attitude is not None]
    if len(angles) < 2 or not np.isfinite(angles).all():
        return 0.0
    # The difference of the yaws would be wrong for an IMU whose x axis points up.
    old, new = Rotation.from_euler("xyz", np.array(angles)).as_matrix()
    turn = old @ new.T
    return math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])


def _next_sample(stream: Stream[Measurement], stamp: int) -> Measurement:
    return stream.read(min(int(np.searchsorted(stream.stamps, stamp)), len(stream) - 1))


def _spliced_truth(truth: Trajectory, legs: Sequence[Leg]) -> Trajectory | None:
    parts, jumps = [], []
    for leg in legs:
        # With a pose at each end of a leg, none has to be held across a cut.
        ends = np.array([leg.first, max(leg.stop - _BEFORE_THE_CUT, leg.first)])
        ends = ends[[leg is not legs[0], leg is not legs[-1]]]
        stamps = np.union1d(truth.stamps, ends.clip(truth.stamps[0], truth.stamps[-1]))
        part = truth.at(stamps[(stamps >= leg.first) & (stamps < leg.stop)])
        parts.append(replace(part, stamps=part.stamps + leg.shift))
        jumps += [leg.begins] * (leg is not legs[0])
        jumps += [jump + leg.shift for jump in truth.jumps if leg.first < jump < leg.stop]
    if not any(map(len, parts)):
        return None
    velocities = [part.velocities for part in parts if part.velocities is not None]
    return Trajectory(
        read_only(np.concatenate([part.stamps for part in parts])),
        read_only(np.concatenate([part.positions for part in parts])),
        read_only(np.concatenate([part.rotations for part in parts])),
        jumps=tuple(jumps),
        velocities=read_only(np.concatenate(velocities)) if velocities else None,
    )


def _spliced_biases(recording: Recording, legs: Sequence[Leg]) -> ImuBiases | None:
    if recording.true_imu_biases is None or "imu" not in recording.streams:
        return None
    # With a value at each of the IMU's samples, none has to be interpolated across a cut.
    biases = recording.true_imu_biases.also_at(recording.streams["imu"].stamps)
    parts = [biases.select((biases.stamps >= x.first) & (biases.stamps < x.stop)) for x in legs]
    stamps = np.concatenate([x.stamps + leg.shift for x, leg in zip(parts, legs, strict=True)])
    values = np.concatenate([part.values for part in parts])
    return ImuBiases(read_only(stamps), read_only(values)) if len(stamps) else None


def _spliced_episodes(episodes: Sequence[Episode], legs: Sequence[Leg]) -> tuple[Episode, ...]:
    """Those that the recording came with, as an exported drive does."""
    return tuple(
        Episode(each.kind, first + leg.shift, last + leg.shift)
        for leg in legs
        for each in episodes
        if (first := max(each.start, leg.first)) <= (last := min(each.end, leg.stop - 1))
    )


def _speed_steps(recording: Recording, legs: Sequence[Leg]) -> tuple[str, ...]:
    wheels, notes = recording.streams.get("wheels"), []
    for before, after in pairwise(legs) if wheels else ():
        assert wheels is not None
        samples = _next_sample(wheels, before.stop), _next_sample(wheels, after.first)
        old, new = (each.speed if isinstance(each, WheelSample) else 0.0 for each in samples)
        if abs(new - old) > _NOTABLE_SPEED_STEP:
            notes.append(
                f"The kidnap in events[{after.event}] cuts from {old:.1f} m/s to {new:.1f} m/s. "
                "The wheels show that step, and the IMU does not."
            )
    return tuple(notes)
