"""The kit passes a correct filter, and catches each bug that one changed line puts into it."""

import inspect
from contextlib import nullcontext
from typing import NamedTuple

import pytest

from tests.tools.testing import reference_ekf
from trailbed.tools.testing import FilterContract, motions, rigs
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


class Mutant(NamedTuple):
    law: str
    right: str
    wrong: str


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
        "(stamp - belief.stamp) * 1e-9",
        "float(np.float32(stamp * 1e-9) - np.float32(belief.stamp * 1e-9))",
    ),
    "lever arm ignored": Mutant(
        "converges", "locate(belief.state, self.lever)", "locate(belief.state, (0.0, 0.0))"
    ),
    "lever arm not rotated": Mutant("world_frame", "turned(state[2], lever)", "lever[:2]"),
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
        "gate:\n        return belief",
        "gate:\n        return belief._replace(covariance=covariance)",
    ),
    "degrees for radians": Mutant(
        "converges", "belief.yaw_rate * dt", "math.degrees(belief.yaw_rate) * dt"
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
        "repeatable", "= [], [Belief()]", '= globals().setdefault("shared", ([], [Belief()]))'
    ),
}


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
}


def contract_for(mutant):
    source = inspect.getsource(reference_ekf)
    assert source.count(mutant.right) == 1
    module = {"__name__": "mutant"}
    exec(source.replace(mutant.right, mutant.wrong), module)

    class TestMutant(TestReference):
        estimator = module["ReferenceEkf"]
        # Hypothesis's draws depend on what else is imported, so luck must not be needed.
        examples = 150

    return TestMutant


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
    assert failure.partition("Case(")[2].count("=") <= 12, "the case has too many values"

    with pytest.raises(pytest.fail.Exception) as again:
        run_printed_test(failure, contract_for(mutant))
    assert str(again.value) == failure or mutant.law == "repeatable"
    # The mutant's arc gives a pose even in a case that is too short for the reference to start in.
    with pytest.raises(pytest.skip.Exception) if mutant.law == "valid_poses" else nullcontext():
        run_printed_test(failure, TestReference)


def test_every_law_has_a_mutant():
    assert {mutant.law for mutant in MUTANTS.values()} == set(LAWS)
