"""Checks how a filter responds to IMU biases, whether or not it estimates them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.calibration import ImuCalibration
from trailbed.sim.motion import GRAVITY
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Bias
from trailbed.tools.testing.laws.accuracy import require_true, tracked_to_the_end
from trailbed.tools.testing.laws.comparison import deviations
from trailbed.tools.testing.laws.law import law, without
from trailbed.tools.testing.laws.twins import paired
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.run import NoEvidence, Track, Violation
from trailbed.tools.testing.subject import Subject

_DURATION, _PULSE, _WINDOW = 60, 10, 20
"""s. A window is one period of the slalom, so that its mean does not depend on the heading."""
_SPEED = 2
_STRAIGHT = (Segment(_DURATION, _SPEED),)
# Without wheels, the heading and the z gyro's bias are observable only in turns.
_SLALOM = tuple(Segment(_WINDOW // 2, _SPEED, turn) for turn in (90, -90) * (_DURATION // _WINDOW))
_PULSE_GYRO, _PULSE_ACCELEROMETER = 0.0005, 0.005
"""rad/s and m/s^2. They are small, so that no gate rejects anything when the bias ends."""
_RESIDUE = 0.02
"""This share of the error may remain from cross-coupling between states."""
_NEGLIGIBLE = 1e-6
"""m, m/s and rad"""
_SUSPECTS = "a wrong sign in a Jacobian (try check_jacobian), which makes the filter unstable"


def _biased_drives(
    gyro: float, accelerometer: float, *, pulse: bool
) -> Callable[[Subject], SearchStrategy[Case]]:
    def cases(subject: Subject) -> SearchStrategy[Case]:
        drives = [subject.simplest_case(Segment(2, _SPEED), *end) for end in (_STRAIGHT, _SLALOM)]
        bias = Bias(drives[0].motion.duration - _DURATION, _PULSE) if pulse else Bias(0)
        biases = (
            replace(bias, gyro=(gyro, gyro, gyro)),
            replace(bias, accelerometer=(accelerometer, accelerometer, accelerometer)),
        )
        return st.sampled_from([replace(case, faults=(b,)) for case in drives for b in biases])

    return cases


def _biases(case: Case) -> list[Bias]:
    return [fault for fault in case.faults if isinstance(fault, Bias)]


@law(
    "With a constant IMU bias, its error is within its covariance and the drift of that bias.",
    _biased_drives(ImuCalibration.gyro_bias, ImuCalibration.accelerometer_bias, pulse=False),
    unless=without("imu"),
    suspects=_SUSPECTS,
)
def imu_bias(subject: Subject, case: Case) -> None:
    """A filter may ignore the bias, but estimating it must not be worse than that."""
    run = subject.run(case)
    track = tracked_to_the_end(subject, run)
    gyro = sum(math.hypot(*bias.gyro) for bias in _biases(case))
    accelerometer = sum(math.hypot(*bias.accelerometer) for bias in _biases(case))
    times, speed = run.seconds(track.stamps), max(abs(each.speed) for each in case.motion.segments)
    angles = gyro * times + accelerometer / GRAVITY
    # An attitude error turns the measured velocity or, with no aiding at all, gravity.
    speeds = GRAVITY * times if subject.streams == ("imu",) else speed
    margins = np.column_stack([angles * speeds * times, angles])
    if track.covariances is not None:
        margins += subject.tolerances.sigmas * deviations(track.covariances)
    require_true(subject, run, track, margins)


@law(
    "Once an IMU bias has ended, the error that it caused does not keep growing.",
    _biased_drives(_PULSE_GYRO, _PULSE_ACCELEROMETER, pulse=True),
    unless=without("imu"),
    suspects=_SUSPECTS,
)
def bias_stability(subject: Subject, case: Case) -> None:
    """Judge the difference from a run without the bias, along the direction in which it began.

    After the bias, that error stays or decays in a filter that ignores biases, and reverses in one
    that has estimated this one. It grows only if the bias estimate moved away from the true bias.
    """
    biases, end = _biases(case), case.motion.duration
    if len(biases) != 1 or (bias := biases[0]).at + bias.duration > end - 2 * _WINDOW:
        raise NoEvidence
    unbiased = replace(case, faults=tuple(fault for fault in case.faults if fault != bias))
    run = subject.run(case)
    track, expected = paired(run, subject.run(unbiased))
    times = run.seconds(track.stamps)
    during = (times > bias.at) & (times <= bias.at + bias.duration)
    earlier, later = (np.floor((end - times) / _WINDOW) == index for index in (1, 0))
    if not (during.any() and earlier.any() and later.any()):
        raise NoEvidence

    name, unit, errors, scatter = _response(subject, bias, times, track, expected)
    peak = errors[during][np.argmax(np.linalg.norm(errors[during], axis=1))]
    size = float(np.linalg.norm(peak))
    before, after = (errors[each].mean(axis=0) @ peak / (size or 1.0) for each in (earlier, later))
    floor = _RESIDUE * size + scatter + _NEGLIGIBLE
    if before > 0.0 and after > subject.tolerances.bias_growth * before + floor:
        finding = (
            f"A bias that ends at {bias.at + bias.duration:g} s has by then changed its {name} by "
            f"up to {size:.3g} {unit}. In the last two periods of {_WINDOW} s, that grows from a "
            f"mean of {before:.3g} {unit} to {after:.3g} {unit}."
        )
        raise Violation(finding, run, int(track.rows[-1]), expected)


def _response(
    subject: Subject, bias: Bias, times: Floats, track: Track, expected: Track
) -> tuple[str, str, Floats, float]:
    """Return the name, unit, (N, 3) error and allowed scatter of what the bias drives."""
    scatter = np.zeros(2)
    if track.covariances is not None:
        scatter = subject.tolerances.scatter * deviations(track.covariances).max(axis=0)
    if any(bias.gyro) and subject.tolerances.angle is not None:
        turns = Rotation.from_matrix(track.rotations @ expected.rotations.mT)
        return "attitude", "rad", turns.as_rotvec(), scatter[1]
    if "gps" in subject.streams:
        return "position", "m", track.positions - expected.positions, scatter[0]
    if "wheels" not in subject.streams:
        raise NoEvidence
    # An odometry's position error may rightly grow. The wheels aid only its body-frame velocity.
    errors = _body_velocities(times, track) - _body_velocities(times, expected)
    return "velocity", "m/s", errors, scatter[0]


def _body_velocities(times: Floats, track: Track) -> Floats:
    """Return the mean velocity over the last second, along the axes of each pose."""
    steps = track.positions - track.positions[np.searchsorted(times, times - 1.0)]
    return np.asarray(np.einsum("nij,ni->nj", track.rotations, steps))
