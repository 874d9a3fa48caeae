"""Holding one sensor against another, for wrong units, clocks and calibrations."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import uniform_filter1d

from trailbed.core.arrays import Floats, Points, Stamps
from trailbed.core.calibration import (
    GnssCalibration,
    ImuCalibration,
    PoseCalibration,
    WheelCalibration,
)
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, StereoFrame, WheelSample
from trailbed.core.recording import Recording, Stream
from trailbed.core.time import NANOSECONDS
from trailbed.core.undistortion import undistorted

_STEP, _SMOOTHING, _LONGEST_LAG, _MOST_STEPS = 0.1, 2.0, 40.0, 36_000
"""s, s, s and a count. The lag takes in the 18 s of GPS time and the 37 s of TAI."""
_ALIKE, _CLEARLY_BETTER, _HARMLESS_LAG = 0.8, 0.05, 1.0
"""Correlations, and seconds."""
_SCALES = {
    math.degrees(1.0): "as degrees are against radians",
    3.6: "as km/h are against m/s",
    -1.0: "so one is mounted the other way round",
}
_LEAST_SIDE, _ENOUGH_MATCHES, _ROW_TOLERANCE = 100, 30, 1.5
_MOVING = 1.0
"""m/s, above which a track shows a heading."""


class _Signal(NamedTuple):
    seconds: Floats
    values: Floats


def disagreements(recording: Recording) -> Iterator[str]:
    """A sentence for each. It reads every measurement of the IMUs, wheels and receivers."""
    start, speeds, turns = recording.span[0], dict[str, _Signal](), dict[str, _Signal]()
    tracks = (
        {}
        if recording.truth is None
        else {"truth": (recording.truth.stamps, recording.truth.positions)}
    )
    for name, stream in recording.streams.items():
        seconds, up = (
            (stream.stamps - start) / NANOSECONDS,
            stream.calibration.body_from_sensor.rotation[2],
        )
        if isinstance(stream.calibration, ImuCalibration):
            rates = [up @ each.angular_velocity for each in stream if isinstance(each, ImuSample)]
            turns[name] = _Signal(seconds, np.array(rates))
        elif isinstance(stream.calibration, WheelCalibration):
            samples = [each for each in stream if isinstance(each, WheelSample)]
            speeds[name] = _Signal(seconds, np.abs([each.speed for each in samples]))
            wheelbase = stream.calibration.wheelbase
            turns[name] = _Signal(
                seconds, np.array([up[2] * _yaw_rate(each, wheelbase) for each in samples])
            )
        elif recording.origin is not None and (fixes := _fixes(stream)):
            tracks[name] = stream.stamps, recording.origin.to_world(np.array(fixes))
    for name, (stamps, positions) in tracks.items():
        speeds[name], turns[name] = _of_track(stamps - start, positions)
    yield from _compared("speed", speeds)
    yield from _compared("rate of turn", turns)
    if stereo := undistorted(recording).streams.get("stereo"):
        yield from _about_rows(stereo.read(len(stereo) // 2))


def _about_rows(pair: Measurement) -> Iterator[str]:
    assert isinstance(pair, StereoFrame)
    if min(pair.left.shape) < _LEAST_SIDE:
        return
    (left, left_bits), (right, right_bits) = (
        cv2.ORB.create().detectAndCompute(each, None) for each in (pair.left, pair.right)
    )
    if min(len(left), len(right)) < _ENOUGH_MATCHES:
        return
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(left_bits, right_bits)
    gaps = [left[m.queryIdx].pt[1] - right[m.trainIdx].pt[1] for m in matches if m.distance < 40]
    if len(gaps) >= _ENOUGH_MATCHES and (gap := np.median(np.abs(gaps))) > _ROW_TOLERANCE:
        yield (
            f'The rows of "stereo" differ by {gap:.1f} pixels after rectification. Its calibration '
            'is wrong, or a bag\'s rig must say whether the images are "rectified" already.'
        )


def _yaw_rate(sample: WheelSample, wheelbase: float | None) -> float:
    if sample.yaw_rate is None and sample.steering_angle is not None and wheelbase:
        return sample.speed * math.tan(sample.steering_angle) / wheelbase
    return math.nan if sample.yaw_rate is None else sample.yaw_rate


def _fixes(stream: Stream[Measurement]) -> list[tuple[float, float, float]]:
    if not isinstance(stream.calibration, GnssCalibration | PoseCalibration):
        return []
    return [(f.latitude, f.longitude, f.altitude) for f in stream if isinstance(f, GpsFix)]


def _of_track(stamps: Stamps, positions: Points) -> tuple[_Signal, _Signal]:
    """Over about a second each, so that the noise of a fix does not pass for motion."""
    _, kept = np.unique(stamps // NANOSECONDS, return_index=True)
    seconds, places = stamps[kept] / NANOSECONDS, positions[kept, :2] @ [1.0, 1j]
    velocities, middles = np.diff(places) / np.diff(seconds), (seconds[1:] + seconds[:-1]) / 2.0
    is_moving = np.minimum(np.abs(velocities[1:]), np.abs(velocities[:-1])) > _MOVING
    rates = np.angle(velocities[1:] * velocities[:-1].conj()) / np.diff(middles)
    return _Signal(middles, np.abs(velocities)), _Signal(seconds[1:-1], rates * is_moving)


def _compared(quantity: str, signals: Mapping[str, _Signal]) -> Iterator[str]:
    for (name, one), (other_name, other) in combinations(signals.items(), 2):
        if (fit := _fit(one, other)) is None:
            continue
        lag, scale = fit
        if abs(lag) > _HARMLESS_LAG:
            yield (
                f'"{other_name}" shows each change in the {quantity} {abs(lag):.1f} s '
                f'{"after" if lag > 0 else "before"} "{name}", so their clocks disagree. '
                f'A rig file can give "{other_name}" a "clock_offset" of {lag:.1f}.'
            )
        if not 0.7 < scale < 1.4:
            larger, smaller = (name, other_name) if abs(scale) > 1.0 else (other_name, name)
            times = scale if abs(scale) > 1.0 else 1.0 / scale
            known = (why for factor, why in _SCALES.items() if 0.8 < times / factor < 1.25)
            yield (
                f'The {quantity} of "{larger}" is {times:.3g} times that of "{smaller}", '
                f"{next(known, 'so one of them has another unit')}."
            )


def _fit(one: _Signal, other: _Signal) -> tuple[float, float] | None:
    """The seconds by which `other` trails, and how much larger `one` is. None if unalike."""
    known = [_Signal(*np.array(each)[:, np.abs(each.values) < 1e6]) for each in (one, other)]
    if min(len(each.seconds) for each in known) < 10:
        return None
    first, last = max(each.seconds[0] for each in known), min(each.seconds[-1] for each in known)
    grid = first + _STEP * np.arange(min((last - first) / _STEP, _MOST_STEPS))
    if len(grid) < 5.0 * _SMOOTHING / _STEP:
        return None
    a, b = (uniform_filter1d(np.interp(grid, *each), round(_SMOOTHING / _STEP)) for each in known)

    def shifted(lag: int) -> tuple[Floats, Floats]:
        return (a[: len(a) - lag], b[lag:]) if lag >= 0 else (a[-lag:], b[:lag])

    def likeness(lag: int) -> float:
        x, y = (each - each.mean() for each in shifted(lag))
        return abs(float(x @ y)) / max(float(np.linalg.norm(x) * np.linalg.norm(y)), 1e-9)

    reach = min(round(_LONGEST_LAG / _STEP), len(grid) // 4)
    best = max(range(-reach, reach + 1), key=likeness)
    lag = best if likeness(best) > likeness(0) + _CLEARLY_BETTER else 0
    x, y = shifted(lag)
    is_telling = likeness(lag) >= _ALIKE and min(x.std(), y.std()) > 0.02
    return (lag * _STEP, math.copysign(math.sqrt((x @ x) / (y @ y)), x @ y)) if is_telling else None
