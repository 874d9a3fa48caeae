import math

import numpy as np
import pytest
from scipy import stats

from trailbed.tools.experiments.compare.statistics import (
    median_of,
    paired_difference,
    proportion_interval,
    significance,
)


@pytest.mark.parametrize("count", [6, 10, 25])
def test_the_interval_holds_the_true_median_of_a_skewed_distribution(count):
    draws = np.random.default_rng(0).lognormal(0.0, 2.0, (1000, count))
    intervals = np.array([median_of(each.tolist()).interval for each in draws])
    assert 0.94 < np.mean((intervals[:, 0] <= 1.0) & (intervals[:, 1] >= 1.0)) < 0.995


@pytest.mark.parametrize("count", [6, 11, 100])
def test_it_is_scipys_interval(count):
    values = np.random.default_rng(1).normal(size=count)
    median = median_of(values.tolist())
    assert median.value == pytest.approx(np.median(values))
    assert median.interval == tuple(stats.quantile_test(values).confidence_interval(0.95))


def test_five_values_give_no_interval():
    assert median_of([1, 2, 3, 4, 5]) == (3, None)


def test_failed_runs_count_against_an_estimator_that_is_otherwise_ahead():
    flaky, steady = [0.1] * 2 + [math.inf] * 18, [1.0] * 19 + [math.inf]
    difference = paired_difference("ate_rmse", flaky, steady)
    assert (difference.wins, difference.losses) == (2, 17)
    assert median_of(flaky).value == difference.median.value == math.inf


@pytest.mark.parametrize(
    ("metric", "better", "worse"),
    [("drift", 1, 2), ("final_coverage", 1, 0.9), ("nees", 1.5, 0.2), ("nis_gps", 0.8, 3)],
)
def test_each_metric_has_its_own_idea_of_better(metric, better, worse):
    assert paired_difference(metric, [better], [worse]).wins == 1


def test_equal_estimators_are_seldom_significantly_different_however_many_are_compared():
    rng, false_positives = np.random.default_rng(2), 0
    for _ in range(200):
        first, *others = rng.lognormal(size=(9, 20)).tolist()
        false_positives += "significant" in significance(
            [paired_difference("drift", first, each) for each in others]
        )
    assert false_positives <= 0.05 * 200


def test_pairing_finds_a_difference_far_below_the_spread_of_the_seeds():
    values = np.random.default_rng(3).lognormal(size=10)
    pairs = [(values, values * 1.01), (values, values), (values[:5], values[:5] * 9)]
    words = significance([paired_difference("drift", *pair) for pair in pairs])
    assert words == ["significant", "all tied", "too few seeds"]


def test_no_failure_in_twenty_runs_leaves_room_for_some():
    assert proportion_interval(0, 20) == pytest.approx((0.0, 1.0 - 0.025 ** (1 / 20)))


@pytest.mark.parametrize("others", [0.9, 1.0, 1.1])
def test_failing_six_of_eight_drives_is_significant(others):
    flaky, steady = [math.inf] * 6 + [others, others**2], [1.0] * 8
    assert significance([paired_difference("ate_rmse", steady, flaky)]) == ["significant"]


def test_the_p_value_is_wilcoxons():
    first, second = np.random.default_rng(4).lognormal(size=(2, 12))
    expected = stats.wilcoxon(first, second).pvalue
    assert paired_difference("drift", first, second).p_value == pytest.approx(expected)
