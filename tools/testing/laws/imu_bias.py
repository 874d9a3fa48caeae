"""Laws on the response to IMU biases, whether or not the filter estimates them."""

import math
from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.calibration import ImuCalibration
from trailbed.sim.motion import GRAVITY
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import Inconclusive, PoseSeries, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws.accuracy import poses_to_the_end, require_accurate
from trailbed.tools.testing.laws.comparison import paired, total_sigmas
from trailbed.tools.testing.laws.law import Cases, law, without
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.stream_faults import Bias

_DURATION = 60  # s
_WINDOW = 20  # s, one period of the slalom, so that a mean does not depend on the heading
_SPEED = 2  # m/s
_STRAIGHT = (Segment(_DURATION, _SPEED),)
# Without wheels, the heading and the z gyro's bias are observable only in turns.
_SLALOM = tuple(Segment(_WINDOW // 2, _SPEED, turn) for turn in (90, -90) * (_DURATION // _WINDOW))
_PULSE = 10  # s
_PULSE_GYRO = 0.0005  # rad/s, so small that no gate rejects anything when the bias ends
_PULSE_ACCELEROMETER = 0.005  # m/s^2, likewise
_RESIDUE = 0.02  # the share of the error that cross-coupling between states may leave
_NEGLIGIBLE = 1e-6  # m, m/s and rad
_HINT = "a wrong sign in a Jacobian (try check_jacobian), which makes the filter unstable"


def _biased_cases(gyro: float, accelerometer: float, *, pulse: bool) -> Cases:
    def cases(tested: FilterUnderTest) -> SearchStrategy[Case]:
        drives = [tested.simplest_case(Segment(2, _SPEED), *end) for end in (_STRAIGHT, _SLALOM)]
        bias = Bias(drives[0].motion.duration - _DURATION, _PULSE) if pulse else Bias(0)
        biases = replace(bias, gyro=(gyro,) * 3), replace(bias, accelerometer=(accelerometer,) * 3)
        return st.sampled_from([replace(case, faults=(b,)) for case in drives for b in biases])

    return cases


_constant = _biased_cases(ImuCalibration.gyro_bias, ImuCalibration.accelerometer_bias, pulse=False)
_pulsed = _biased_cases(_PULSE_GYRO, _PULSE_ACCELEROMETER, pulse=True)


@law(_constant, unless=without("imu"), hint=_HINT)
def imu_bias(tested: FilterUnderTest, case: Case) -> None:
    """With a constant IMU bias, its error is within its covariance and the drift of that bias."""
    # A filter may ignore the bias, but estimating it must not be worse than that.
    run, biases = tested.run(case), [each for each in case.faults if isinstance(each, Bias)]
    poses = poses_to_the_end(tested, run)
    gyro = sum(math.hypot(*bias.gyro) for bias in biases)
    accelerometer = sum(math.hypot(*bias.accelerometer) for bias in biases)
    times, speed = run.seconds(poses.stamps), max(abs(each.speed) for each in case.motion.segments)
    angles = gyro * times + accelerometer / GRAVITY
    # An attitude error rotates the measured velocity or, with no aiding at all, gravity.
    speeds = GRAVITY * times if tested.streams == ("imu",) else speed
    margins = np.column_stack([angles * speeds * times, angles])
    if poses.covariances is not None:
        margins += tested.tolerances.sigmas * total_sigmas(poses.covariances)
    require_accurate(tested, run, poses, margins)


@law(_pulsed, unless=without("imu"), hint=_HINT)
def bias_stability(tested: FilterUnderTest, case: Case) -> None:
    """Once an IMU bias has ended, the error that it caused does not keep growing.

    The error is the difference from an unbiased run, along the direction in which it began. It
    stays or decays in a filter that ignores biases, and reverses in one that has estimated this
    one. It grows only if the bias estimate moved away from the true bias.
    """
    biases, end = [each for each in case.faults if isinstance(each, Bias)], case.motion.duration
    if len(biases) != 1 or (bias := biases[0]).at + bias.duration > end - 2 * _WINDOW:
        raise Inconclusive
    unbiased = replace(case, faults=tuple(fault for fault in case.faults if fault != bias))
    run = tested.run(case)
    poses, expected = paired(run, tested.run(unbiased))
    times = run.seconds(poses.stamps)
    during = (times > bias.at) & (times <= bias.at + bias.duration)
    earlier, later = (np.floor((end - times) / _WINDOW) == index for index in (1, 0))
    if not (during.any() and earlier.any() and later.any()):
        raise Inconclusive

    name, unit, errors, scatter = _response(tested, bias, times, poses, expected)
    peak = errors[during][np.argmax(np.linalg.norm(errors[during], axis=1))]
    size = float(np.linalg.norm(peak))
    before, after = (errors[each].mean(axis=0) @ peak / (size or 1.0) for each in (earlier, later))
    floor = _RESIDUE * size + scatter + _NEGLIGIBLE
    if before > 0.0 and after > tested.tolerances.bias_growth * before + floor:
        message = (
            f"A bias that ends at {bias.at + bias.duration:g} s has by then changed its {name} by "
            f"up to {size:.3g} {unit}. In the last two periods of {_WINDOW} s, that grows from a "
            f"mean of {before:.3g} {unit} to {after:.3g} {unit}."
        )
        raise Violation(message, run, poses.rows[-1], expected)


def _response(
    tested: FilterUnderTest, bias: Bias, times: Floats, poses: PoseSeries, expected: PoseSeries
) -> tuple[str, str, Floats, float]:
    """Return the name, unit, (N, 3) error and allowed scatter of the state that the bias drives."""
    scatter = np.zeros(2)
    if poses.covariances is not None:
        scatter = tested.tolerances.scatter * total_sigmas(poses.covariances).max(axis=0)
    if any(bias.gyro) and tested.tolerances.angle is not None:
        errors = Rotation.from_matrix(poses.rotations @ expected.rotations.mT).as_rotvec()
        return "attitude", "rad", errors, scatter[1]
    if "gps" in tested.streams:
        return "position", "m", poses.positions - expected.positions, scatter[0]
    if "wheels" not in tested.streams:
        raise Inconclusive
    # An odometry's position error may grow, since the wheels aid only its body-frame velocity.
    errors = _body_velocities(times, poses) - _body_velocities(times, expected)
    return "velocity", "m/s", errors, scatter[0]


def _body_velocities(times: Floats, poses: PoseSeries) -> Floats:
    """Return the mean velocity over the last second, along the axes of each pose."""
    steps = poses.positions - poses.positions[np.searchsorted(times, times - 1.0)]
    return np.einsum("nij,ni->nj", poses.rotations, steps)
