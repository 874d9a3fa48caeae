import pytest

from trailbed.core.metrics.scores import Scores
from trailbed.scenarios.checks import judge


def passes(values, limits, reasons=None):
    expectations = {f"a.{metric}": limit for metric, limit in limits.items()}
    return [check.passed for check in judge("a", Scores(values, reasons or {}), expectations)]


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


@pytest.mark.parametrize("error", ["ate_rmse", "settled_ate_rmse", "before_closure_drift"])
def test_keeping_quiet_passes_no_check_on_an_error_unless_the_scenario_allows_it(error):
    values = {error: 0.1, "coverage": 0.2}
    assert passes(values, {error: "< 1"}) == [False]
    assert passes(values, {error: "< 1", "coverage": "> 0.1"}) == [True, True]
