"""The kit passes a correct filter, and catches each bug that one changed line puts into it."""

import inspect
from contextlib import nullcontext
from typing import NamedTuple

import pytest

from examples.planar_ekf import PlanarEkf
from tests.tools.testing import bias_ekfs, reference_ekf
from trailbed.tools.testing import (
    Case,
    FilterContract,
    Late,
    Motion,
    Rig,
    Segment,
    Sensor,
    motions,
    rigs,
)
from trailbed.tools.testing.laws import LAWS


class TestReference(FilterContract):
    estimator = reference_ekf.ReferenceEkf
    gated = ("gps",)
    motions = motions(slopes=False)
    rigs = rigs(rates=(10, 20))
    examples = 3


@pytest.mark.exhaustive
class TestReferenceAtLength(TestReference):
    examples = 40


class Planar(FilterContract):
    estimator = PlanarEkf
    motions = motions(slopes=False)
    rigs = rigs(mounts=False)


class PlanarWithBiases(Planar):
    estimator = bias_ekfs.PlanarBiasEkf


class ErrorState(Planar):
    estimator = bias_ekfs.ErrorStateEkf


class HardCodedErrorState(Planar):
    estimator = bias_ekfs.HardCodedErrorStateEkf


class Mutant(NamedTuple):
    law: str
    right: str
    wrong: str
    correct: type[FilterContract] = TestReference


def squared_interval(density):
    return Mutant("process_noise", f"{density}**2 * dt", f"{density}**2 * dt**2", ErrorState)


def wrong_sign(law, entry, correct):
    return Mutant(law, f"[{entry}] = -", f"[{entry}] = ", correct)


MUTANTS = {
    "no angle wrap": Mutant("heading_wrap", "math.remainder(innovation, math.tau)", "innovation"),
    "atan for atan2": Mutant(
        "turning_round", "math.atan2(forward[1], forward[0])", "math.atan(forward[1] / forward[0])"
    ),
    "a Jacobian with the wrong sign": Mutant("honest_covariance", "= -dy, dx", "= dy, -dx"),
    "noise not scaled by the interval": Mutant(
        "sample_rate", "PROCESS_NOISE * dt", "PROCESS_NOISE"
    ),
    "covariance updated with the wrong sign": Mutant(
        "updates_inform", "IDENTITY - gain @ jacobian", "IDENTITY + gain @ jacobian"
    ),
    "a missing transpose": Mutant(
        "valid_covariance", "jacobian.T + PROCESS_NOISE", "jacobian + PROCESS_NOISE"
    ),
    "variances taken on trust": Mutant(
        "odd_variances",
        "np.nan_to_num(fix.covariance.diagonal()[:2], nan=1e6).clip(1e-4, 1e6)",
        "fix.covariance.diagonal()[:2]",
    ),
    "stamps as float32 seconds": Mutant(
        "clock_shift",
        "(stamp - current.stamp) * 1e-9",
        "float(np.float32(stamp * 1e-9) - np.float32(current.stamp * 1e-9))",
    ),
    "lever arm ignored": Mutant(
        "converges", "locate(current.mean, self.lever)", "locate(current.mean, (0.0, 0.0))"
    ),
    "lever arm not rotated": Mutant("world_frame", "rotated(state[2], lever)", "lever[:2]"),
    "IMU taken as upright": Mutant(
        "imu_mounting",
        "self.axle_from_imu[2] @ sample.angular_velocity",
        "sample.angular_velocity[2]",
    ),
    "late data taken as current": Mutant(
        "late_data",
        "bisect.bisect(self.measurements, measurement.stamp, key=lambda each: each.stamp)",
        "len(self.measurements)",
    ),
    "a gate that still shrinks the covariance": Mutant(
        "gated_outlier",
        "gate:\n        return current",
        "gate:\n        return current._replace(covariance=covariance)",
    ),
    "degrees for radians": Mutant(
        "converges", "current.yaw_rate * dt", "math.degrees(current.yaw_rate) * dt"
    ),
    "reversing taken as forward": Mutant(
        "converges", "speed=measurement.speed", "speed=abs(measurement.speed)"
    ),
    "a floor under the speed": Mutant(
        "standing_still",
        "speed=measurement.speed",
        "speed=math.copysign(max(abs(measurement.speed), 0.1), measurement.speed)",
    ),
    "a spherical Earth": Mutant(
        "place_on_earth",
        "self.calibration.origin.to_world(geodetic)[:2]",
        "111_195 * np.array([math.cos(math.radians(fix.latitude)), 1]) * (geodetic[1::-1]"
        " - (self.calibration.origin.longitude, self.calibration.origin.latitude))",
    ),
    "a start that needs a drive to the east": Mutant(
        "converges", "math.hypot(*reckoned) < BASELINE", "seen[0] < BASELINE"
    ),
    "an arc that divides by its turn": Mutant(
        "valid_poses", "(distance, 0.0)", "(distance * 2 * np.sin(turn / 2) / turn, 0.0)"
    ),
    "history shared between instances": Mutant(
        "repeatable",
        "= [], [FilterState()]",
        '= globals().setdefault("shared", ([], [FilterState()]))',
    ),
    "wheel lever arm ignored": Mutant(
        "turning_round", 'mounts["wheels"].inverse()', "Pose.identity()"
    ),
    "dt^2 on all noise": Mutant("process_noise", "NOISE * dt", "NOISE * dt**2"),
    "dt^2 on position noise": Mutant(
        "process_noise", "NOISE * dt", "NOISE * [dt**2, dt**2, dt, dt]"
    ),
    "dt^2 on yaw noise": Mutant("process_noise", "NOISE * dt", "NOISE * [dt, dt, dt**2, dt]"),
    "dt^2 on an odometry's yaw noise": Mutant(
        "process_noise", "1e-4]) * dt", "1e-4 * dt]) * dt", Planar
    ),
    "dt^2 on gyro noise": squared_interval("gyro_noise"),
    "dt^2 on accelerometer noise": squared_interval("accelerometer_noise"),
    "dt^2 on the gyro bias walk": squared_interval("gyro_bias_walk"),
    "dt^2 on the accelerometer bias walk": squared_interval("accelerometer_bias_walk"),
    "dt^2 on hard-coded IMU noise": Mutant(
        "process_noise", "np.repeat(noise, 3)", "np.repeat(noise, 3) * dt", HardCodedErrorState
    ),
    "planar gyro bias sign": wrong_sign("bias_stability", "2, 4", PlanarWithBiases),
    "planar accelerometer bias sign": wrong_sign("bias_stability", "3, 5", PlanarWithBiases),
    "gyro bias sign": wrong_sign("imu_bias", "ATTITUDE, GYRO_BIAS", ErrorState),
    "accelerometer bias sign": wrong_sign("imu_bias", "VELOCITY, FORCE_BIAS", ErrorState),
}

# What the hint must tell the user to look for.
CAUSES = {
    "no angle wrap": "not wrapped",
    "atan for atan2": "an atan that should be an atan2",
    "variances taken on trust": "without a floor and a ceiling",
    "stamps as float32 seconds": "stamps kept as floats",
    "lever arm ignored": "a GPS lever arm",
    "lever arm not rotated": "a GPS lever arm",
    "IMU taken as upright": "not rotated by the IMU's body_from_sensor",
    "late data taken as current": "a late measurement",
    "degrees for radians": "a yaw rate with the wrong sign or unit",
    "reversing taken as forward": "a speed whose sign is lost",
    "a spherical Earth": "a spherical Earth",
    "wheel lever arm ignored": "a wheel lever arm",
    "planar gyro bias sign": "d(attitude)/d(gyro bias)",
    "planar accelerometer bias sign": "d(velocity)/d(accelerometer bias)",
    "gyro bias sign": "d(attitude)/d(gyro bias)",
    "accelerometer bias sign": "d(velocity)/d(accelerometer bias)",
} | {name: "scaled by dt^2" for name in MUTANTS if name.startswith("dt^2")}


# These take longest to shrink, so they wait for `make exhaustive`.
SLOW = {
    "variances taken on trust",
    "a floor under the speed",
    "a start that needs a drive to the east",
    "noise not scaled by the interval",
    "late data taken as current",
    "stamps as float32 seconds",
    "reversing taken as forward",
    "IMU taken as upright",
    "history shared between instances",
    "lever arm not rotated",
    "wheel lever arm ignored",
    "planar accelerometer bias sign",
    "accelerometer bias sign",
    *(name for name in MUTANTS if name.startswith("dt^2") and name != "dt^2 on all noise"),
}


def contract_for(mutant):
    source = inspect.getsource(inspect.getmodule(mutant.correct.estimator))
    assert source.count(mutant.right) == 1
    module = {"__name__": "mutant"}
    exec(source.replace(mutant.right, mutant.wrong), module)

    class TestMutant(mutant.correct):
        estimator = module[mutant.correct.estimator.__name__]
        # Hypothesis's draws depend on what else is imported, so luck must not be needed.
        examples = 150

    return TestMutant


def hint(failure):
    """Return what the failure is said to need, and what the user is told to look for."""
    paragraph = failure.partition("\n\n# To repeat")[0].rpartition("\n\n")[2]
    needs, _, causes = " ".join(paragraph.split()).partition("Look for ")
    return needs, causes


def run_printed_test(failure, contract):
    names = {"TestMutant": contract}
    exec(failure[failure.index("# To repeat") :], names)
    (test,) = (value for name, value in names.items() if name.startswith("test_"))
    test()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.exhaustive] * (name in SLOW)) for name in MUTANTS],
)
def test_a_mutant_is_caught_in_a_small_case_that_the_reference_passes(name):
    mutant = MUTANTS[name]
    contract = contract_for(mutant)
    with pytest.raises(pytest.fail.Exception) as caught:
        contract().test_law(mutant.law)
    failure = str(caught.value)
    assert LAWS[mutant.law].statement in " ".join(failure.split())
    assert "It raised an error" not in failure
    # An outage takes more values to write down, and so does a small lever arm with GPS aiding.
    most = 24 if mutant.law == "process_noise" or name == "wheel lever arm ignored" else 12
    assert failure.partition("Case(")[2].count("=") <= most, "the case has too many values"
    _, causes = hint(failure)
    assert causes
    assert CAUSES.get(name, "") in causes
    assert ("not wrapped" in causes) == (name in ("no angle wrap", "a spherical Earth"))

    with pytest.raises(pytest.fail.Exception) as again:
        run_printed_test(failure, contract_for(mutant))
    assert str(again.value) == failure or mutant.law == "repeatable"
    # The mutant's arc gives a pose even in a case that is too short for the reference to start in.
    with pytest.raises(pytest.skip.Exception) if mutant.law == "valid_poses" else nullcontext():
        run_printed_test(failure, mutant.correct)


def test_every_law_has_a_mutant():
    assert {mutant.law for mutant in MUTANTS.values()} == set(LAWS)


@pytest.mark.exhaustive
@pytest.mark.parametrize("law", ["process_noise", "imu_bias", "bias_stability"])
@pytest.mark.parametrize("contract", [PlanarWithBiases, ErrorState, HardCodedErrorState])
def test_a_correct_filter_that_estimates_biases_passes(contract, law):
    contract().test_law(law)


def hint_for(name, law, case):
    with pytest.raises(pytest.fail.Exception) as caught:
        contract_for(MUTANTS[name]).check(law, case)
    return hint(str(caught.value))


@pytest.mark.parametrize("heading", [0, 90, 179])
def test_a_wheel_lever_arm_is_not_blamed_on_wrapping_in_a_turn_through_180_degrees(heading):
    motion = Motion((Segment(2, 3), Segment(1, 2), Segment(8, 2, 200)), heading_deg=heading)
    case = Case(motion, Rig(wheels=Sensor(position=(-2, 0, 0))))
    needs, causes = hint_for("wheel lever arm ignored", "turning_round", case)
    assert "a wheel lever arm" in needs
    assert "180" not in needs
    assert causes.startswith("a wheel lever arm")
    assert "wrap" not in causes


def test_a_hint_leaves_out_what_the_case_has_but_the_failure_does_not_need():
    rig = Rig(wheels=Sensor(position=(-0.5, 0, 0)), gps=Sensor(2, (1, 0, 0)))
    motion = Motion((Segment(2, 3), Segment(4, 3, 40)))
    case = Case(motion, rig, (Late("gps", 3, 0.2),), clock=1000, imu_yaw_deg=175)
    needs, causes = hint_for("no angle wrap", "converges", case)
    assert needs.startswith(
        "The failure needs a heading that reaches 180 degrees, an initial IMU yaw other than 0 "
        "and a turn:"
    )
    assert causes == "an angle, or a difference of angles, that is not wrapped."
