"""The law that process noise is discretized correctly: as `Q * dt`, and not `Q * dt**2`.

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
from trailbed.tools.testing.filter_run import FilterRun, Inconclusive, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws.comparison import AXES, paired, pose_errors
from trailbed.tools.testing.laws.law import law, no_covariance
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.sensors import STREAMS, ImuNoise
from trailbed.tools.testing.stream_faults import Delivery, Dropout, OddVariance

_BURST = 4  # samples
_BURST_SPACING = to_stamp(1e-4)
_INTERVALS = 4  # of the outage, so that a transient is not taken for growth
_SUSTAINED = 0.1  # growth below this share of its first rate is convergence to a steady state
_UNINFORMATIVE = 1e12  # m^2
_ROUNDING = 1e-9
_ALL_AXES = np.full(6, True)
_ATTITUDE_AXES = np.arange(6) >= 3
# The excess variance in bursts of 4 over that in bursts of 2 is 3 if linear in dt, 5 if quadratic.
_LINEAR_LIMIT = 4.0
# A steady-state variance goes with the root of the process noise, which makes those 2.4 and 3.
_STEADY_LINEAR_LIMIT = 2.7
# Each makes one block of the process noise outweigh the others and the initial covariance.
_DOMINANT_NOISES = (
    ImuNoise(gyro_noise=0.1),
    ImuNoise(accelerometer_noise=3),
    ImuNoise(gyro_bias_walk=0.05),
    ImuNoise(accelerometer_bias_walk=2),
)


def _outages(tested: FilterUnderTest) -> SearchStrategy[Case]:
    driving = list(_outages_at(tested, speed=2))
    inertial = [case for case in driving if _burst_stream(tested, case) == "imu"]
    noisy = [
        replace(case, rig=replace(case.rig, imu_noise=noise))
        for noise in _DOMINANT_NOISES
        for case in inertial
    ]
    synchronous = [
        replace(case, rig=case.rig.with_rates({"wheels": case.rig.imu.rate}))
        for case in (*inertial, *noisy[:1])
        if "wheels" in _remaining(tested, case)
    ]
    # Where the noise is hard-coded, only time lets it outweigh the initial covariance.
    long = _outages_at(tested, speed=2, aided=20, duration=40)
    return st.sampled_from([*driving, *_outages_at(tested, speed=0), *noisy, *synchronous, *long])


def _outages_at(
    tested: FilterUnderTest, speed: float, aided: int = 1, duration: int = 4
) -> Iterator[Case]:
    """Yield a steady drive that ends with the IMU and the wheels, the IMU alone, or neither."""
    case = tested.simplest_case(*(Segment(seconds, speed) for seconds in (2, aided, duration)))
    start, rate = case.motion.duration - duration, _BURST * case.rig.imu.rate
    for lost in dict.fromkeys(
        tuple(name for name in names if name in tested.streams)
        for names in (("gps",), ("gps", "wheels"), ("imu", "wheels"))
    ):
        outage = replace(case, faults=tuple(Dropout(name, start, duration + 1) for name in lost))
        if stream := _burst_stream(tested, outage):
            yield replace(outage, rig=case.rig.with_rates({"imu": rate, stream: rate}))


def _burst_stream(tested: FilterUnderTest, case: Case) -> str | None:
    """Return the stream whose samples are put into bursts.

    It is never the wheels: their noise is per sample, which rightly gives a factor of dt squared.
    """
    return next((name for name in ("imu", "gps") if name in _remaining(tested, case)), None)


def _remaining(tested: FilterUnderTest, case: Case) -> set[str]:
    return set(tested.streams) - {each.stream for each in case.faults if isinstance(each, Dropout)}


def _skip_reason(tested: FilterUnderTest) -> str | None:
    no_density = "the wheels state no noise density" if tested.streams == ("wheels",) else None
    return no_covariance(tested) or no_density


@law(
    _outages,
    unless=_skip_reason,
    hint="process noise that is scaled by dt^2, where a squared noise density needs dt",
)
def process_noise(tested: FilterUnderTest, case: Case) -> None:
    """The covariance grows with elapsed time, however that time is divided into steps."""
    # Only the last segment is checked, which must be straight and at a constant speed.
    stream, last = _burst_stream(tested, case), case.motion.segments[-1]
    if stream is None or last.speed != case.motion.entry_speeds[-1] or any(last.rpy_change_deg):
        raise Inconclusive
    _require_no_step_dependence(tested, case, (stream,), _ALL_AXES)
    # A filter may predict only on wheel samples, yet take its attitude from the gyros.
    synchronous = "wheels" in _remaining(tested, case) and case.rig.wheels.rate == case.rig.imu.rate
    if stream == "imu" and synchronous and not _steers_by_wheels(tested, case):
        _require_no_step_dependence(tested, case, ("imu", "wheels"), _ATTITUDE_AXES)


def _steers_by_wheels(tested: FilterUnderTest, case: Case) -> bool:
    """Return whether the wheels' yaw rate or steering angle affects the attitude."""
    true = case.deliveries(tested.streams)
    steered = [
        each._replace(measurement=replace(each.measurement, steering_angle=0.001, yaw_rate=0.002))
        if isinstance(each.measurement, WheelSample)
        else each
        for each in true
    ]
    errors = pose_errors(*paired(tested.run(case, steered), tested.run(case, true)))
    return bool(errors[:, 1].max() > _ROUNDING)


def _require_no_step_dependence(
    tested: FilterUnderTest, case: Case, streams: tuple[str, ...], axes: Mask
) -> None:
    run, even = _variances(tested, case, streams, burst=1)
    bursty, bursts = _variances(tested, case, streams, burst=_BURST)
    comparable = _ends_comparably(tested, bursty, streams)
    if not (is_wrong := axes & _exceeds(tested, bursts, even, comparable)).any():
        return

    # A filter may model the unknown motion between samples, whose variance is quadratic in dt.
    _, pairs = _variances(tested, case, streams, burst=2)
    limits = np.where(_keeps_growing(bursts), _LINEAR_LIMIT, _STEADY_LINEAR_LIMIT)
    is_wrong &= (bursts - even)[-1] < limits * (pairs - even)[-1]
    # Scaling by dt squared is right for a variance per sample that follows the calibrated rate.
    rates = {name: case.rig.sensor(name).rate / _BURST for name in ("imu", *streams)}
    _, slow = _variances(tested, replace(case, rig=case.rig.with_rates(rates)), streams, burst=1)
    is_wrong &= _exceeds(tested, slow, even, comparable)
    if is_wrong.any():
        axis, step = int(np.argmax(is_wrong)), 1.0 / case.rig.sensor(streams[0]).rate
        small, large = (each[-1, axis] - each[0, axis] for each in (even, bursts))
        message = (
            f"In the last {case.motion.segments[-1].duration:g} s, its variance of {AXES[axis]} "
            f"changes by {small:.3g} in steps of {step:.3g} s, but by {large:.3g} when the same "
            f"{' and '.join(streams)} samples come in bursts {_BURST * step:.3g} s apart."
        )
        raise Violation(message, run, run.poses.rows[-1])


def _ends_comparably(tested: FilterUnderTest, run: FilterRun, streams: tuple[str, ...]) -> bool:
    """Return whether bursts leave the last pose as well aided as even samples do.

    They do not if it is reported before the last burst ends, or if the wheels outpace the bursts.
    """
    rig, unreported = run.case.rig, run.deliveries[run.poses.rows[-1] + 1 :]
    if "wheels" in _remaining(tested, run.case) and _BURST * rig.wheels.rate > rig.imu.rate:
        return False
    return not any(each.measurement.stream in streams for each in unreported)


def _keeps_growing(variances: Floats) -> Mask:
    growth = np.diff(variances, axis=0)
    return np.asarray(growth[-1] > _SUSTAINED * np.abs(growth[0]))


def _exceeds(tested: FilterUnderTest, variances: Floats, others: Floats, comparable: bool) -> Mask:
    """Return by axis whether `variances` always grow faster or, if `comparable`, end larger."""
    limit = tested.tolerances.step_growth + tested.tolerances.covariance
    floor = _ROUNDING * np.abs(others[-1]) + np.finfo(float).eps
    growth = np.diff(variances, axis=0)
    faster = (growth > limit * np.abs(np.diff(others, axis=0)) + floor).all(axis=0)
    larger = variances[-1] > limit * others[-1] + floor
    return np.asarray((faster & _keeps_growing(variances)) | (comparable & larger))


def _variances(
    tested: FilterUnderTest, case: Case, streams: tuple[str, ...], burst: int
) -> tuple[FilterRun, Floats]:
    """Run the case, and return the pose's variances at evenly spaced times of its last segment."""
    duration = case.motion.segments[-1].duration
    start = case.motion.duration - duration
    deliveries = case.deliveries(tested.streams)
    for stream in streams:
        deliveries = _in_bursts(deliveries, stream, start, burst)
    run = tested.run(case, deliveries)
    if run.poses.covariances is None:
        raise Inconclusive
    times = start + np.linspace(0.0, duration, _INTERVALS + 1)
    latest = np.searchsorted(run.seconds(run.poses.stamps), times + 1e-6) - 1
    if latest[0] < 0 or not np.diff(latest).all():
        raise Inconclusive
    return run, np.diagonal(run.poses.covariances[latest], axis1=1, axis2=2)


def _in_bursts(deliveries: list[Delivery], stream: str, start: float, size: int) -> list[Delivery]:
    """Restamp the samples of `stream` after `start` seconds to just before every `size`th one.

    Readings stay true, as the motion is steady. Fixes are made uninformative.
    """
    result, since = list(deliveries), to_stamp(start)
    rows = [row for row, each in enumerate(deliveries) if each.measurement.stream == stream]
    rows = [row for row in rows if deliveries[row].sample_time > since]
    for first in range(0, len(rows), size):
        burst = rows[first : first + size]
        for earlier, row in enumerate(reversed(burst)):
            each = deliveries[row]
            time = deliveries[burst[-1]].sample_time - earlier * _BURST_SPACING
            if stream == "gps":
                (each,) = OddVariance(start, _UNINFORMATIVE).inject([each])
            stamp = each.measurement.stamp + time - each.sample_time
            result[row] = Delivery(replace(each.measurement, stamp=stamp), time, fault=each.fault)
    return sorted(result, key=lambda d: (d.sample_time, STREAMS.index(d.measurement.stream)))
