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

from trailbed.core.arrays import Floats, Mask
from trailbed.core.measurements import WheelSample
from trailbed.core.time import to_stamp
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Delivery, Dropout, OddVariance
from trailbed.tools.testing.laws.comparison import AXES, gaps
from trailbed.tools.testing.laws.law import law, no_covariance
from trailbed.tools.testing.laws.twins import paired
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.rig import STREAMS, ImuNoise
from trailbed.tools.testing.run import NoEvidence, Run, Violation
from trailbed.tools.testing.subject import Subject

_BURST = 4
_BURST_SPACING = to_stamp(1e-4)
_INTERVALS = 4
"""The outage is divided into this many, so that a transient is not taken for growth."""
_SUSTAINED = 0.1
"""Growth that falls below this share of its first rate is convergence to a steady state."""
_UNINFORMATIVE = 1e12
"""m^2"""
_ROUNDING = 1e-9
_ALL_AXES, _ATTITUDE_AXES = np.full(6, True), np.arange(6) >= 3
_LINEAR_LIMIT = 4.0
"""Of the excess variance in bursts of 4 over that in bursts of 2: 3 if linear, 5 if quadratic."""
_STEADY_LINEAR_LIMIT = 2.7
"""A steady-state variance goes with the root of the process noise, which makes those 2.4 and 3."""
_DOMINANT_NOISES = (
    ImuNoise(gyro_noise=0.1),
    ImuNoise(accelerometer_noise=3),
    ImuNoise(gyro_bias_walk=0.05),
    ImuNoise(accelerometer_bias_walk=2),
)
"""Each makes one block of the process noise outweigh the others and the initial covariance."""


def _outages(subject: Subject) -> SearchStrategy[Case]:
    driving = list(_outages_at(subject, speed=2))
    inertial = [case for case in driving if _stepping_stream(subject, case) == "imu"]
    noisy = [
        replace(case, rig=replace(case.rig, imu_noise=noise))
        for noise in _DOMINANT_NOISES
        for case in inertial
    ]
    in_step = [
        replace(case, rig=case.rig.with_rates({"wheels": case.rig.imu.rate}))
        for case in (*inertial, *noisy[:1])
        if "wheels" in _remaining(subject, case)
    ]
    # Where the noise is hard-coded, only time lets it outweigh the initial covariance.
    long = _outages_at(subject, speed=2, aided=20, duration=40)
    return st.sampled_from([*driving, *_outages_at(subject, speed=0), *noisy, *in_step, *long])


def _outages_at(
    subject: Subject, speed: float, aided: int = 1, duration: int = 4
) -> Iterator[Case]:
    """Yield a steady drive that ends with the IMU and the wheels, the IMU alone, or neither."""
    case = subject.simplest_case(*(Segment(seconds, speed) for seconds in (2, aided, duration)))
    start, rate = case.motion.duration - duration, _BURST * case.rig.imu.rate
    for lost in dict.fromkeys(
        tuple(name for name in names if name in subject.streams)
        for names in (("gps",), ("gps", "wheels"), ("imu", "wheels"))
    ):
        outage = replace(case, faults=tuple(Dropout(name, start, duration + 1) for name in lost))
        if stream := _stepping_stream(subject, outage):
            yield replace(outage, rig=case.rig.with_rates({"imu": rate, stream: rate}))


def _stepping_stream(subject: Subject, case: Case) -> str | None:
    """Return the stream whose samples are put into bursts.

    It is never the wheels: their noise is per sample, which rightly gives a factor of dt squared.
    """
    return next((name for name in ("imu", "gps") if name in _remaining(subject, case)), None)


def _remaining(subject: Subject, case: Case) -> set[str]:
    return set(subject.streams) - {each.stream for each in case.faults if isinstance(each, Dropout)}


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
    _require_no_step_dependence(subject, case, (stream,), _ALL_AXES)
    # A filter may predict only on wheel samples, yet take its attitude from the gyros.
    in_step = "wheels" in _remaining(subject, case) and case.rig.wheels.rate == case.rig.imu.rate
    if stream == "imu" and in_step and not _steers_by_wheels(subject, case):
        _require_no_step_dependence(subject, case, ("imu", "wheels"), _ATTITUDE_AXES)


def _steers_by_wheels(subject: Subject, case: Case) -> bool:
    """Return whether the wheels' yaw rate or steering angle affects the attitude."""
    true = case.deliveries(subject.streams)
    steered = [
        each._replace(measurement=replace(each.measurement, steering_angle=0.001, yaw_rate=0.002))
        if isinstance(each.measurement, WheelSample)
        else each
        for each in true
    ]
    _, angles = gaps(*paired(subject.run(case, steered), subject.run(case, true)))
    return bool(angles.max() > _ROUNDING)


def _require_no_step_dependence(
    subject: Subject, case: Case, streams: tuple[str, ...], axes: Mask
) -> None:
    run, even = _variances(subject, case, streams, burst=1)
    twin, bursts = _variances(subject, case, streams, burst=_BURST)
    comparable = _ends_comparably(subject, twin, streams)
    if not (broken := axes & _outgrows(subject, bursts, even, comparable)).any():
        return

    # A filter may model the unknown motion between samples, whose variance is quadratic in dt.
    _, pairs = _variances(subject, case, streams, burst=2)
    limits = np.where(_keeps_growing(bursts), _LINEAR_LIMIT, _STEADY_LINEAR_LIMIT)
    broken &= (bursts - even)[-1] < limits * (pairs - even)[-1]
    # Scaling by dt squared is right for a variance per sample that follows the calibrated rate.
    rates = {name: case.rig.sensor(name).rate / _BURST for name in ("imu", *streams)}
    _, slow = _variances(subject, replace(case, rig=case.rig.with_rates(rates)), streams, burst=1)
    broken &= _outgrows(subject, slow, even, comparable)
    if broken.any():
        axis, step = int(np.argmax(broken)), 1.0 / case.rig.sensor(streams[0]).rate
        small, large = (each[-1, axis] - each[0, axis] for each in (even, bursts))
        finding = (
            f"In the last {case.motion.segments[-1].duration:g} s, its variance of {AXES[axis]} "
            f"changes by {small:.3g} in steps of {step:.3g} s, but by {large:.3g} when the same "
            f"{' and '.join(streams)} samples come in bursts {_BURST * step:.3g} s apart."
        )
        raise Violation(finding, run, int(run.track.rows[-1]))


def _ends_comparably(subject: Subject, run: Run, streams: tuple[str, ...]) -> bool:
    """Return whether bursts leave the last pose as well aided as even samples do.

    They do not if it is reported before the last burst ends, or if the wheels outpace the bursts.
    """
    rig, unreported = run.case.rig, run.deliveries[run.track.rows[-1] + 1 :]
    if "wheels" in _remaining(subject, run.case) and _BURST * rig.wheels.rate > rig.imu.rate:
        return False
    return not any(each.measurement.stream in streams for each in unreported)


def _keeps_growing(variances: Floats) -> Mask:
    growth = np.diff(variances, axis=0)
    return np.asarray(growth[-1] > _SUSTAINED * np.abs(growth[0]))


def _outgrows(subject: Subject, variances: Floats, others: Floats, comparable: bool) -> Mask:
    """Return by axis whether `variances` always grow faster or, if `comparable`, end larger."""
    limit = subject.tolerances.step_growth + subject.tolerances.covariance
    floor = _ROUNDING * np.abs(others[-1]) + np.finfo(float).eps
    growth = np.diff(variances, axis=0)
    faster = (growth > limit * np.abs(np.diff(others, axis=0)) + floor).all(axis=0)
    larger = variances[-1] > limit * others[-1] + floor
    return np.asarray((faster & _keeps_growing(variances)) | (comparable & larger))


def _variances(
    subject: Subject, case: Case, streams: tuple[str, ...], burst: int
) -> tuple[Run, Floats]:
    """Run the case, and return the pose's variances at evenly spaced times of its last segment."""
    duration = case.motion.segments[-1].duration
    start = case.motion.duration - duration
    deliveries = case.deliveries(subject.streams)
    for stream in streams:
        deliveries = _in_bursts(deliveries, stream, start, burst)
    run = subject.run(case, deliveries)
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

    Readings stay true, as the motion is steady. Fixes are made uninformative.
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
    return sorted(result, key=lambda each: (each.taken, STREAMS.index(each.measurement.stream)))
