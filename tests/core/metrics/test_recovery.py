from dataclasses import replace

import pytest

from tests.strategies import arc
from trailbed.core.metrics.alignment import pair_interpolated
from trailbed.core.metrics.recovery import recoveries, worst_recovery
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.recording import EventInterval


def recovery_of(is_wrong, is_silent=None, speed=4.0, episodes=()):
    """Kidnapped at 10 s."""
    truth = arc(30, speed)
    truth.positions[100:, 1] += 80.0
    truth = replace(truth, jumps=(int(truth.stamps[100]),))
    times = truth.stamps / 1e9
    estimate = replace(truth, positions=truth.positions + 9.0 * is_wrong(times)[:, None], jumps=())
    if is_silent is not None:
        estimate = estimate.select(~is_silent(times))
    pairs = pair_interpolated(truth, estimate)
    return worst_recovery(truth, recoveries(truth, pairs, estimate.stamps, 5.0, 2.0, episodes))


@pytest.mark.parametrize("speed", [4.0, 0.0])
def test_recovery_counts_from_the_jump_until_the_error_is_small(speed):
    assert recovery_of(lambda t: (t >= 10) & (t < 13), speed=speed) == pytest.approx((3, 3 * speed))


def test_a_lucky_moment_or_silence_is_no_recovery():
    assert recovery_of(lambda t: (t < 11) | ((t >= 12) & (t < 15)))[0] == pytest.approx(5.0)
    assert recovery_of(lambda t: t < 0, lambda t: (t > 10.5) & (t < 16))[0] == pytest.approx(6.0)


def test_a_later_event_does_not_undo_a_recovery():
    def is_wrong(times):
        return (times >= 10) & (times < 13) | (times >= 18)

    fault = EventInterval("gps-offset", 18 * 10**9, 30 * 10**9)
    assert recovery_of(is_wrong, episodes=[fault])[0] == pytest.approx(3.0)
    with pytest.raises(UndefinedError, match=r"never recovered from the kidnapping at 10\.0 s"):
        recovery_of(is_wrong)
