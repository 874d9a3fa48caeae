import pytest

from trailbed.scenarios.engine.runner.results import EstimatorOutcome
from trailbed.scenarios.engine.scoring.checks import check_limits


def passes(values, limits, reasons=None, faults=None):
    found = EstimatorOutcome(values, reasons or {}, None, "", (), coverage_faults=faults or {})
    expectations = {f"a.{metric}": limit for metric, limit in limits.items()}
    return [check.passed for check in check_limits("a", found, expectations, "a")]


@pytest.mark.parametrize(
    ("limit", "holds"),
    [
        ("< 2", False),
        ("<= 2 m", True),
        ("> 2", False),
        (">=2", True),
        ("1..2", True),
        ("3..4", False),
    ],
)
def test_limits_mean_what_they_say(limit, holds):
    assert passes({"ate_rmse": 2.0, "coverage": 1.0}, {"ate_rmse": limit}) == [holds]


@pytest.mark.parametrize("limit", ["< 2", "> 2"])
def test_a_check_on_a_missing_value_fails(limit):
    assert passes({"drift": None, "coverage": 1.0}, {"drift": limit}, {"drift": "short"}) == [False]


@pytest.mark.parametrize(
    ("stated", "excuses"),
    [
        ({}, False),
        ({"final_coverage": "> 0.1"}, True),
        ({"coverage": "> 0.1"}, True),
        ({"coverage": "> 0.9"}, False),
    ],
)
def test_full_online_coverage_does_not_excuse_a_final_trajectory_with_gaps(stated, excuses):
    values = {"final_drift": 0.1, "coverage": 1.0, "final_coverage": 0.2}
    assert (
        passes(values, {"final_drift": "< 1"} | stated, faults={"final_drift": "gaps"})[0]
        == excuses
    )
