from dataclasses import replace

import numpy as np
import pytest

from tests.strategies import arc, stamps_at
from trailbed.core.metrics.alignment import pair_interpolated
from trailbed.core.metrics.availability import coverage, recovery, settled
from trailbed.core.metrics.scores import UndefinedError

TIMES = np.arange(100) / 10
SPAN = (0, 10_000_000_000)


@pytest.mark.parametrize(
    ("tracking", "expected"),
    [(TIMES >= 0, 1.0), (TIMES >= 2, 0.8), (TIMES < 5, 0.5), ((TIMES < 3) | (TIMES >= 6), 0.7)],
)
def test_silence_costs_as_much_coverage_as_saying_lost(tracking, expected):
    assert coverage(stamps_at(TIMES), tracking, SPAN) == pytest.approx(expected)
    assert coverage(stamps_at(TIMES[tracking]), tracking[tracking], SPAN) == pytest.approx(expected)


def test_two_poses_do_not_cover_the_time_between_them():
    assert coverage(stamps_at([0, 10]), np.array([True, True]), SPAN) == pytest.approx(0.1)


def recovery_of(is_wrong, is_silent=None, measure=recovery):
    """Kidnapped at 10 s, while driving at 4 m/s."""
    truth = arc(30)
    truth.positions[100:, 1] += 80.0
    truth = replace(truth, jumps=(int(truth.stamps[100]),))
    times = truth.stamps / 1e9
    estimate = replace(truth, positions=truth.positions + 9.0 * is_wrong(times)[:, None], jumps=())
    if is_silent is not None:
        estimate = estimate.select(~is_silent(times))
    return measure(truth, pair_interpolated(truth, estimate), radius=5.0, hold=2.0)


def test_recovery_counts_from_the_jump_until_the_error_is_small():
    assert recovery_of(lambda t: (t >= 10) & (t < 13)) == pytest.approx((3.0, 12.0))


def test_only_the_time_until_a_recovery_is_left_out_of_the_settled_poses():
    kept = recovery_of(lambda t: (t < 2) | ((t >= 10) & (t < 13)), measure=settled).estimate
    times = arc(30).stamps / 1e9
    assert (kept.stamps / 1e9).tolist() == times[(times < 10) | (times >= 13)].tolist()
    assert len(recovery_of(lambda t: t >= 10, measure=settled).estimate) == len(times)


def test_a_lucky_moment_or_silence_is_no_recovery():
    assert recovery_of(lambda t: (t < 11) | ((t >= 12) & (t < 15))).time == pytest.approx(5.0)
    assert recovery_of(lambda t: t < 0, lambda t: (t > 10.5) & (t < 16)).time == pytest.approx(6.0)


def test_never_recovering_has_no_value():
    with pytest.raises(UndefinedError, match=r"never recovered from the kidnapping at 10\.0 s"):
        recovery_of(lambda t: t >= 10)
