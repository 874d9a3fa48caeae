import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.strategies import stamps_at
from trailbed.core.metrics.availability import complement, coverage, duration, intersection, outages

TIMES = np.arange(100) / 10
SPAN = (0, 10_000_000_000)


def covered(times, tracking):
    return coverage(outages(stamps_at(times), tracking, SPAN), SPAN)


@pytest.mark.parametrize(
    ("tracking", "expected"),
    [(TIMES >= 0, 1.0), (TIMES >= 2, 0.8), (TIMES < 5, 0.5), ((TIMES < 3) | (TIMES >= 6), 0.7)],
)
def test_silence_costs_as_much_coverage_as_saying_lost(tracking, expected):
    assert covered(TIMES, tracking) == pytest.approx(expected)
    assert covered(TIMES[tracking], tracking[tracking]) == pytest.approx(expected)


def test_two_poses_do_not_cover_the_time_between_them():
    assert covered([0, 10], np.array([True, True])) == pytest.approx(0.1)


@given(st.sets(st.integers(0, 19)), st.sets(st.integers(0, 19)))
def test_intervals_combine_as_sets_do(some, others):
    def intervals(ticks):
        return np.array([(tick, tick + 1) for tick in sorted(ticks)], np.int64).reshape(-1, 2)

    assert duration(intersection(intervals(some), intervals(others))) == len(some & others)
    assert duration(complement(intervals(some), (5, 15))) == len({*range(5, 15)} - some)


@pytest.mark.parametrize("period", [0.2, 1.0])
def test_a_steady_lower_rate_is_no_outage(period):
    times = np.r_[np.arange(0, 3, 0.01), np.arange(3, 7, period), np.arange(7, 10, 0.01)]
    assert covered(times, np.ones(len(times), bool)) == pytest.approx(1)
