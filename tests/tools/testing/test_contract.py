"""The kit's failures for a filter without usable output, and for an invalid test class."""

import subprocess
import sys

import numpy as np
import pytest

from tests.tools.testing.non_kalman_filters import DeadReckoning
from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator
from trailbed.tools.testing import Case, FilterContract, Motion, Segment, motions
from trailbed.tools.testing.laws import LAWS

DRIVE = Case(Motion((Segment(4, speed=2),)))


def contract(estimator=DeadReckoning, **attributes):
    usual = {"estimator": estimator, "motions": motions(slopes=False), "examples": 3}
    return type("TestMine", (FilterContract,), usual | attributes)


def returning(output, needs=("wheels",)):
    return type("Mine", (Estimator,), {"needs": needs, "update": lambda _, each: output(each)})


def failure(tests, law, case=None):
    with pytest.raises(pytest.fail.Exception) as caught:
        tests().test_law(law) if case is None else tests.check(law, case)
    return str(caught.value)


@pytest.mark.parametrize(
    "output",
    [
        lambda _: None,
        lambda each: Estimate(each.stamp, None),
        lambda each: Estimate(each.stamp, Pose.identity(), status=Status.LOST),
    ],
)
def test_a_filter_that_never_gives_a_pose_passes_no_law(output):
    tests = contract(returning(output, needs=("gps",)), gated=("gps",))
    for law in LAWS.keys() - {"imu_mounting", "imu_bias", "bias_stability"}:
        assert "It does not start tracking" in failure(tests, law)


def test_a_filter_that_stops_giving_poses_does_not_converge():
    class Stops(DeadReckoning):
        def update(self, sample):
            return super().update(sample) if sample.stamp <= 1e9 else None

    assert "It gives no pose after 1 s" in failure(contract(Stops), "converges", DRIVE)


def test_a_filter_whose_clock_stands_does_not_converge():
    tests = contract(returning(lambda _: Estimate(0, Pose.identity())))
    assert "At 4 s, its newest pose is stamped 0 s." in failure(tests, "converges", DRIVE)


def test_a_law_whose_cases_are_all_inconclusive_fails():
    tests = contract(motions=motions(slopes=False).filter(lambda _: False))
    assert "every case was inconclusive for converges" in failure(tests, "converges")


@pytest.mark.parametrize(
    ("attributes", "law", "reason"),
    [
        ({}, "valid_covariance", "does not apply: it gives no covariance"),
        ({}, "world_frame", 'does not apply: it does not use "gps"'),
        ({}, "imu_mounting", 'does not apply: it does not use "imu"'),
        ({}, "gated_outlier", "does not apply: `gated` names no stream"),
        ({"waived": {"late_data": "no history"}}, "late_data", "is waived: no history"),
    ],
)
def test_a_skipped_law_says_why(attributes, law, reason):
    with pytest.raises(pytest.skip.Exception, match=f"TestMine: {law} {reason}"):
        contract(**attributes)().test_law(law)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (lambda each: each.sped, "no attribute 'sped'"),
        (lambda _: Pose.identity(), "update must return an Estimate or None, not Pose"),
        (lambda each: Estimate(each.stamp, Pose.identity(), np.eye(3)), "(6, 6), not (3, 3)"),
    ],
)
def test_a_crash_or_a_malformed_estimate_is_shown_with_its_cause(output, message):
    text = failure(contract(returning(output)), "converges")
    assert message in text
    assert "tools/testing/filter_run.py" not in text


def test_a_final_trajectory_must_be_one():
    listing = type("Listing", (DeadReckoning,), {"finish": lambda _: []})
    assert "a Trajectory or None, not list" in failure(contract(listing), "converges")


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"estimator": "ekf-local"}, "`estimator` must be a subclass of"),
        ({"estimator": returning(print, needs=("stereo",))}, "must need one or more of"),
        ({"waived": {"late_dta": "why"}}, 'Did you mean "late_data"?'),
        ({"waived": {"late_data": ""}}, "must be a reason"),
        ({"waived": ["late_data"]}, "`waived` must be a mapping"),
        ({"gated": ("gps",)}, 'gated: unknown stream "gps"'),
        ({"motions": motions}, "`motions` must be a strategy, such as motions()"),
        ({"tolerances": {"angle": 1}}, "`tolerances` must be a Tolerances"),
        ({"examples": 0}, "`examples` must be 1 or more"),
        ({"settings": {"gate": 3}}, 'unknown key "gate"'),
    ],
)
def test_a_mistake_in_the_test_class_is_named(attributes, message):
    assert message in failure(contract(**attributes), "converges")


def test_without_hypothesis_the_import_names_the_extra():
    code = "import sys; sys.modules['hypothesis'] = None; import trailbed.tools.testing"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.splitlines()[-1].endswith(
        "needs hypothesis. Install it with: pip install 'trailbed[testing]'"
    )
