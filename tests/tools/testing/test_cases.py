"""A case's measurements are consistent with its ground truth, and its motion is drivable."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.integrate import cumulative_simpson
from scipy.spatial.transform import Rotation

from trailbed.core.errors import InputError
from trailbed.sim.motion import GRAVITY
from trailbed.tools import testing
from trailbed.tools.testing import (
    Bias,
    Case,
    Dropout,
    Duplicate,
    ImuNoise,
    Late,
    Motion,
    OddVariance,
    Outlier,
    Rig,
    Segment,
    Sensor,
    cases,
    motions,
)
from trailbed.tools.testing.motion import MAX_ACCELERATION, MAX_CURVATURE, MAX_TURN_RATE

RATE = 200
exact_cases = cases(faulty=()).map(
    lambda case: replace(
        case, rig=case.rig.with_all(rate=RATE, phase=0, latency=0), noise_seed=None
    )
)
few = settings(max_examples=15)


def column(samples, name):
    return np.array([getattr(each, name) for each in samples])


def true_poses(case, stream):
    """The samples of a sensor, and its own positions and rotations at their stamps."""
    samples = case.measurements([stream])
    body, mount = case.truth(column(samples, "stamp")), case.rig.sensor(stream).body_from_sensor
    positions = body.positions + body.rotations @ mount.translation
    return samples, positions, Rotation.from_matrix(body.rotations @ mount.rotation)


def integral(rates):
    return cumulative_simpson(rates, dx=1 / RATE, axis=0, initial=0)


@few
@given(exact_cases)
def test_integrating_the_gyros_gives_the_attitude(case):
    samples, _, rotations = true_poses(case, "imu")
    steps = Rotation.from_rotvec(np.diff(integral(column(samples, "angular_velocity")), axis=0))
    integrated = [rotations[0].as_matrix()]
    for step in steps.as_matrix():
        integrated.append(integrated[-1] @ step)
    np.testing.assert_allclose(integrated, rotations.as_matrix(), atol=1e-5)


@few
@given(exact_cases)
def test_integrating_the_accelerometers_twice_gives_the_path(case):
    samples, positions, rotations = true_poses(case, "imu")
    accelerations = rotations.apply(column(samples, "specific_force")) - (0, 0, GRAVITY)
    integrated = positions[0] + integral(integral(accelerations))
    np.testing.assert_allclose(integrated, positions, atol=1e-4, rtol=0)


@few
@given(exact_cases)
def test_integrating_the_wheels_gives_the_path_with_no_side_slip(case):
    samples, positions, rotations = true_poses(case, "wheels")
    velocities = rotations.apply(np.outer(column(samples, "speed"), (1, 0, 0)))
    np.testing.assert_allclose(positions[0] + integral(velocities), positions, atol=1e-5, rtol=0)


@few
@given(exact_cases)
def test_the_imus_attitude_is_true_but_for_its_first_yaw(case):
    samples, _, rotations = true_poses(case, "imu")
    offsets = Rotation.from_euler("xyz", column(samples, "attitude")) * rotations.inv()
    assert (offsets * offsets[0].inv()).magnitude().max() < 1e-6
    np.testing.assert_allclose(offsets[0].apply((0, 0, 1)), (0, 0, 1), atol=1e-6)


@few
@given(exact_cases)
def test_fixes_are_at_the_antenna(case):
    fixes, positions, _ = true_poses(case, "gps")
    geodetic = np.array([(fix.latitude, fix.longitude, fix.altitude) for fix in fixes])
    in_world = case.calibration().origin.to_world(geodetic)
    np.testing.assert_allclose(in_world, positions, atol=1e-5, rtol=0)


def test_a_turn_at_a_steady_speed_has_the_stated_angle_and_length():
    motion = Motion((Segment(2, 3), Segment(4, 3, turn_deg=90)), (10, 0, 0), heading_deg=90)
    truth = Case(motion).truth(np.arange(0, 6_000_000_001, 10_000_000))
    np.testing.assert_allclose(truth.positions[200], (10, 3, 0), atol=1e-9)
    np.testing.assert_allclose(truth.rotations[-1][:, 0], (-1, 0, 0), atol=1e-9)
    length = np.linalg.norm(np.diff(truth.positions[200:], axis=0), axis=1).sum()
    assert length == pytest.approx(12, abs=1e-4)


def test_on_level_ground_the_steering_and_the_yaw_rate_both_give_the_turn():
    case = Case(Motion((Segment(3, -2, turn_deg=40),)), Rig(wheels=Sensor(RATE)))
    samples, wheelbase = (
        case.measurements(["wheels"]),
        case.calibration().sensors["wheels"].wheelbase,
    )
    steered = column(samples, "speed") * np.tan(column(samples, "steering_angle")) / wheelbase
    for rates in (steered, column(samples, "yaw_rate")):
        assert math.degrees(integral(rates)[-1]) == pytest.approx(40, abs=1e-3)


@given(motions(slopes=False))
def test_drawn_motions_are_within_what_a_vehicle_can_do(motion):
    truth = Case(motion).truth(np.arange(0, motion.duration * 1e9, 10_000_000))
    speeds, yaw_rates = np.abs(truth.velocities[:, 0]), np.abs(truth.angular_velocities[:, 2])
    assert np.abs(truth.accelerations).max() <= 1.001 * MAX_ACCELERATION
    assert yaw_rates.max() <= 1.001 * MAX_TURN_RATE
    assert (yaw_rates <= 1.001 * MAX_CURVATURE * speeds + 1e-12).all()
    assert not truth.positions[:, 2].any()


@pytest.mark.parametrize("noise", [ImuNoise(), ImuNoise(0.01, 0.2)])
def test_noise_is_as_large_as_the_calibration_and_the_fixes_say(noise):
    rig = Rig(Sensor(100), gps=Sensor(100), imu_noise=noise)
    case = Case(Motion((Segment(20),)), rig, noise_seed=0)
    imu, samples = case.calibration().sensors["imu"], case.measurements(["imu"])
    densities = {"angular_velocity": imu.gyro_noise, "specific_force": imu.accelerometer_noise}
    for name, density in densities.items():
        assert column(samples, name).std(axis=0) == pytest.approx(density * 10, rel=0.06)
    fixes = case.measurements(["gps"])
    geodetic = np.array([(fix.latitude, fix.longitude, fix.altitude) for fix in fixes])
    variances = case.calibration().origin.to_world(geodetic).var(axis=0)
    assert variances == pytest.approx(fixes[0].covariance.diagonal(), rel=0.12)


def with_fault(fault):
    return Case(Motion((Segment(3),)), Rig(wheels=Sensor(2)), (fault,)).measurements([fault.stream])


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        (Late("gps", 0.5, by=0.7), [0, 1, 0.5, 1.5, 2, 2.5, 3]),
        (Late("gps", 1, by=60), [0, 0.5, 1.5, 2, 2.5, 1, 3]),
        (Dropout("gps", 0.4), [0, 1, 1.5, 2, 2.5, 3]),
        (Dropout("gps", 1, duration=1), [0, 0.5, 2, 2.5, 3]),
        (Duplicate("gps", 1), [0, 0.5, 1, 1, 1.5, 2, 2.5, 3]),
    ],
)
def test_faults_change_what_arrives_when(fault, seconds):
    assert (column(with_fault(fault), "stamp") / 1e9).tolist() == seconds


def test_faults_corrupt_one_reading():
    assert column(with_fault(Outlier("wheels", 1, 20)), "speed").tolist() == [0, 0, 20, 0, 0, 0, 0]
    variances = column(with_fault(OddVariance(1, -1, axis=2)), "covariance")
    assert np.argwhere(variances < 0).tolist() == [[2, 2, 2]]


def test_a_bias_is_added_for_its_duration():
    samples = with_fault(Bias(1, 0.5, gyro=(0, 0, 0.1), accelerometer=(0.2, 0, 0)))
    biased = np.repeat([0, 1, 0], [10, 5, 16])
    np.testing.assert_allclose(column(samples, "angular_velocity")[:, 2], 0.1 * biased)
    np.testing.assert_allclose(column(samples, "specific_force")[:, 0], 0.2 * biased)


@given(cases())
def test_a_case_prints_as_the_code_that_makes_it(case):
    again = eval(repr(case), vars(testing).copy())
    # A variance of NaN is equal to nothing.
    assert again == case or ("nan" in repr(case) and repr(again) == repr(case))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Segment(0), "the duration must be positive"),
        (lambda: Motion(()), "a motion needs segments"),
        (lambda: Motion((Segment(turn_deg=10),)), "cannot turn or tilt while it stands"),
        (lambda: Sensor(rate=0), "the rate must be above 0"),
        (lambda: Sensor(latency=-1), "neither phase nor latency"),
        (lambda: ImuNoise(gyro_noise=-1), "no noise density may be negative"),
        (lambda: Duplicate("gsp", 1), 'Did you mean "gps"'),
        (lambda: Case().measurements(["wheel"]), 'Did you mean "wheels"'),
    ],
)
def test_an_impossible_value_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_lists_serve_as_well_as_tuples():
    listed = Case(Motion([Segment(2, 1)], [1, 2, 0]), faults=[Duplicate("gps", 1)])
    assert listed == Case(Motion((Segment(2, 1),), (1, 2, 0)), faults=(Duplicate("gps", 1),))
    assert listed.measurements()
