"""Checks that the covariance grows with elapsed time, however that time is divided into steps.

Faster sensors also bring more updates, so a change of rate alone cannot show that process noise is
scaled by dt squared. The law delivers the same number of samples in bursts instead. That keeps the
number of updates and the sum of dt, and multiplies the sum of dt squared by the size of a burst.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from trailbed.core.arrays import Floats
from trailbed.core.time import to_stamp
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Delivery, Dropout, OddVariance
from trailbed.tools.testing.laws.comparison import AXES
from trailbed.tools.testing.laws.law import law, no_covariance
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.rig import ImuNoise
from trailbed.tools.testing.run import NoEvidence, Run, Violation
from trailbed.tools.testing.subject import Subject

_BURST = 4
_BURST_SPACING = to_stamp(1e-4)
_OUTAGE = 4
"""s"""
_INTERVALS = 4
"""The outage is divided into this many, so that a transient is not taken for growth."""
_UNINFORMATIVE = 1e12
"""m^2"""
_ROUNDING = 1e-9
_LINEAR_LIMIT = 4.0
"""Of the excess variance in bursts of 4 over that in bursts of 2: 3 if linear, 5 if quadratic."""
_DOMINANT_NOISES = (
    ImuNoise(gyro_noise=0.1),
    ImuNoise(accelerometer_noise=3),
    ImuNoise(gyro_bias_walk=0.05),
    ImuNoise(accelerometer_bias_walk=2),
)
"""Each makes one block of the process noise outweigh the others and the initial covariance."""


def _outages(subject: Subject) -> SearchStrategy[Case]:
    cases = [*_outages_at(subject, speed=2), *_outages_at(subject, speed=0)]
    if "imu" in subject.streams:
        cases += [
            replace(case, rig=replace(case.rig, imu_noise=noise))
            for noise in _DOMINANT_NOISES
            for case in _outages_at(subject, speed=2)
            if _stepping_stream(subject, case) == "imu"
        ]
    return st.sampled_from(cases)


def _outages_at(subject: Subject, speed: float) -> Iterator[Case]:
    """Yield a steady drive that ends with the IMU and the wheels, the IMU alone, or neither."""
    case = subject.simplest_case(Segment(2, speed), Segment(1, speed), Segment(_OUTAGE, speed))
    start, rate = case.motion.duration - _OUTAGE, _BURST * case.rig.imu.rate
    for lost in dict.fromkeys(
        tuple(name for name in names if name in subject.streams)
        for names in (("gps",), ("gps", "wheels"), ("imu", "wheels"))
    ):
        faults = tuple(Dropout(name, start, _OUTAGE + 1) for name in lost)
        outage = replace(case, faults=faults)
        if stream := _stepping_stream(subject, outage):
            yield replace(outage, rig=case.rig.with_rates({"imu": rate, stream: rate}))


def _stepping_stream(subject: Subject, case: Case) -> str | None:
    """Return the stream whose samples are put into bursts.

    It is never the wheels: their noise is per sample, which rightly gives a factor of dt squared.
    """
    lost = {fault.stream for fault in case.faults if isinstance(fault, Dropout)}
    return next((name for name in ("imu", "gps") if name in set(subject.streams) - lost), None)


def _obstacle(subject: Subject) -> str | None:
    if subject.streams == ("wheels",):
        return no_covariance(subject) or "the wheels state no noise density"
    return no_covariance(subject)


@law(
    "The covariance grows with elapsed time, however that time is divided into steps.",
    _outages,
    unless=_obstacle,
    suspects="process noise that is scaled by dt^2, where a squared noise density needs dt",
)
def process_noise(subject: Subject, case: Case) -> None:
    """Judge the last segment, which must be straight and at a constant speed."""
    stream, last = _stepping_stream(subject, case), case.motion.segments[-1]
    if stream is None or last.speed != case.motion.entry_speeds[-1] or any(last.changes_deg):
        raise NoEvidence
    run, even = _variances(subject, case, stream, burst=1)
    _, bursts = _variances(subject, case, stream, burst=_BURST)
    if not (broken := _outgrows(subject, bursts, even)).any():
        return

    # A filter may model the unknown motion between samples, whose variance is quadratic in dt.
    _, pairs = _variances(subject, case, stream, burst=2)
    broken &= (bursts - even)[-1] < _LINEAR_LIMIT * (pairs - even)[-1]
    # Scaling by dt squared is right for a variance per sample that follows the calibrated rate.
    rates = {name: case.rig.sensor(name).rate / _BURST for name in ("imu", stream)}
    _, slow = _variances(subject, replace(case, rig=case.rig.with_rates(rates)), stream, burst=1)
    broken &= _outgrows(subject, slow, even)
    if broken.any():
        axis, step = int(np.argmax(broken)), 1.0 / case.rig.sensor(stream).rate
        small, large = (each[-1, axis] - each[0, axis] for each in (even, bursts))
        finding = (
            f"In the last {last.duration:g} s, its variance of {AXES[axis]} changes by {small:.3g} "
            f"in steps of {step:.3g} s, but by {large:.3g} when the same {stream} samples come in "
            f"bursts {_BURST * step:.3g} s apart."
        )
        raise Violation(finding, run, int(run.track.rows[-1]))


def _outgrows(subject: Subject, variances: Floats, others: Floats) -> Floats:
    """Return for each axis whether `variances` end larger, or grow faster in every interval."""
    limit = subject.tolerances.step_growth + subject.tolerances.covariance
    floor = _ROUNDING * np.abs(others[-1]) + np.finfo(float).eps
    faster = np.diff(variances, axis=0) > limit * np.abs(np.diff(others, axis=0)) + floor
    return np.asarray(faster.all(axis=0) | (variances[-1] > limit * others[-1] + floor))


def _variances(subject: Subject, case: Case, stream: str, burst: int) -> tuple[Run, Floats]:
    """Run the case, and return the pose's variances at evenly spaced times of its last segment."""
    duration = case.motion.segments[-1].duration
    start = case.motion.duration - duration
    run = subject.run(case, _in_bursts(case.deliveries(subject.streams), stream, start, burst))
    track = run.track
    if track.covariances is None:
        raise NoEvidence
    times = start + np.linspace(0.0, duration, _INTERVALS + 1)
    latest = np.searchsorted(run.seconds(track.stamps), times + 1e-6) - 1
    if latest[0] < 0 or not np.diff(latest).all():
        raise NoEvidence
    return run, np.diagonal(track.covariances[latest], axis1=1, axis2=2)


def _in_bursts(deliveries: list[Delivery], stream: str, start: float, size: int) -> list[Delivery]:
    """Restamp the samples of `stream` after `start` seconds to just before every `size`th one.

    The IMU's readings stay true, as the motion is steady. Fixes are made uninformative.
    """
    result, since = list(deliveries), to_stamp(start)
    rows = [
        row
        for row, each in enumerate(deliveries)
        if each.measurement.stream == stream and each.taken > since
    ]
    for first in range(0, len(rows), size):
        burst = rows[first : first + size]
        for place, row in enumerate(reversed(burst)):
            each, taken = deliveries[row], deliveries[burst[-1]].taken - place * _BURST_SPACING
            if stream == "gps":
                (each,) = OddVariance(start, _UNINFORMATIVE).strike([each])
            stamp = each.measurement.stamp + taken - each.taken
            result[row] = Delivery(replace(each.measurement, stamp=stamp), taken, fault=each.fault)
    return sorted(result, key=lambda each: each.taken)
