"""The law: degrading an estimator's output never helps it, beyond docs/metrics.md's allowances."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.scenarios.scripted import (
    RATE,
    delayed,
    lost,
    run_scripts,
    seconds,
    shifted,
    silent,
    simulated,
    thinned,
    true_answers,
)
from trailbed.scenarios.engine.scoring.checks import check_limits
from trailbed.system.estimator import Frame
from trailbed.tools.experiments.compare.ranking import rankings
from trailbed.tools.experiments.compare.run_matrix import Sample, SweepCase
from trailbed.tools.experiments.compare.tables import MetricSelection, comparison_tables

METRICS = ["ate_rmse", "ate_mean", "ate_max", "lateral_rmse", "aligned_ate_rmse", "drift", "rpe"]
STARTUP = 5.0
SAMPLING = 0.03
"""The share by which the errors below change within the period of 1 s that counts as steady."""


def repeated(script, start, end, every):
    """In that time it says the same again, in place of something new."""
    return [
        (turn, script[index - index % every][1] if start <= seconds(said) < end else said)
        for index, (turn, said) in enumerate(script)
    ]


def reordered(script, start, end, block):
    """In that time each block of answers comes in reverse, once it is complete."""
    return [
        (
            turn - 2 * (turn % block) + 2 * (block - 1) if start <= seconds(said) < end else turn,
            said,
        )
        for turn, said in script
    ]


@st.composite
def degradations(draw):
    start = draw(st.just(0.0) | st.floats(0, 60))
    end = start + draw(st.floats(0.5, 7) | st.floats(7, 70))
    change, amount = draw(
        st.tuples(st.sampled_from([silent, lost]), st.none())
        | st.tuples(st.just(delayed), st.sampled_from([0.1, 0.4, 0.6, 3, 20]))
        | st.tuples(
            st.sampled_from([thinned, repeated, reordered]), st.sampled_from([2, 5, 18, 50])
        )
    )
    return change, start, end, *([] if amount is None else [amount])


@st.composite
def errors(draw):
    """A drift, and a bump that it would pay to skip."""
    drift, height = draw(st.floats(0.02, 0.2)), draw(st.floats(0, 30))
    when, width = draw(st.floats(8, 60)), draw(st.floats(3, 10))
    return lambda time: np.array(
        [drift * time, height * np.exp(-(((time - when) / width) ** 2)), 0]
    )


def best_allowed_rmse(error):
    """If the start-up and the worst tenth of the drive were skipped, by the error's formula."""
    times = np.arange(0, simulated("mud").recording.span[1] / 1e9, 1 / RATE)
    squares = np.array([error(time) @ error(time) for time in times])
    candidates = [squares[round(skipped * RATE) :] for skipped in np.linspace(0, STARTUP, 6)]
    return min(np.sqrt(np.sort(each)[: -len(times) // 10].mean()) for each in candidates)


@given(errors(), st.lists(degradations(), min_size=1, max_size=3), st.sampled_from(Frame))
def test_no_degradation_passes_a_check_or_wins_a_comparison(error, changes, frame):
    script = degraded = shifted(true_answers("mud"), error)
    for change, *arguments in changes:
        degraded = change(degraded, *arguments)
    # The worse one is listed first, so that no tie-break can hide it.
    scripts = {"degraded": degraded, "whole": script}
    result = run_scripts("mud", scripts, frame, scoring={"startup": STARTUP})
    whole, found = result.estimators["whole"], result.estimators["degraded"]
    assert found.failure is None

    def passes(metric, limit):
        expect = {f"it.{metric}": f"< {limit * (1 - SAMPLING):.9f}"}
        return check_limits("it", found, expect, "it")[0].passed

    if frame == Frame.WORLD:
        assert not passes("ate_rmse", best_allowed_rmse(error))
    is_sparse = np.diff(found.online.stamps).max(initial=0) > 2e9 / RATE
    for metric in METRICS:
        value = whole.metrics[metric]
        if found.metrics["coverage"] > 0.999:
            assert not passes(metric, value), metric
        (ranking,) = rankings([result], list(scripts), metric, None)
        if ranking.ahead == "degraded" and ranking.difference.wins:
            assert is_sparse, metric
            assert ranking.difference.leads[0] < SAMPLING * value, metric


@pytest.mark.parametrize("metric", [*METRICS, "misleading_time", "max_jump", "final_ate_rmse"])
def test_skipping_a_bad_moment_within_the_allowance_wins_no_comparison(metric):
    script = shifted(true_answers("mud"), lambda time: [0.01 * time, 30 * (45 <= time < 49), 0])
    result = run_scripts("mud", {"skips": silent(script, 44, 49.5), "whole": script})
    skips, whole = (result.estimators[label].metrics[metric] for label in ("skips", "whole"))
    (ranking,) = rankings([result], ["skips", "whole"], metric, None)
    assert skips < 0.7 * whole
    assert (ranking.ahead, ranking.difference.leads) == ("whole", (0,))


def test_a_better_estimator_stays_ahead_in_spite_of_an_outage():
    good, poor = (shifted(true_answers("mud"), lambda _, off=off: [off, 0, 0]) for off in (1, 1.1))
    result = run_scripts("mud", {"poor": poor, "good": silent(good, 44, 49)})
    (ranking,) = rankings([result], ["poor", "good"], "ate_rmse", None)
    assert (ranking.ahead, ranking.difference.leads) == ("good", (pytest.approx(0.1),))


def test_a_later_start_does_not_hide_the_others_spike():
    good = shifted(true_answers("mud"), lambda _: [0.4, 0, 0])
    spiky = shifted(good, lambda time: [30 * (20.1 <= time < 20.2), 0, 0])
    result = run_scripts("mud", {"spiky": spiky, "good": silent(good, 0, 1)})
    for metric in ("ate_rmse", "ate_max"):
        (ranking,) = rankings([result], ["spiky", "good"], metric, None)
        assert (ranking.ahead, ranking.difference.wins) == ("good", 1)


def test_dropping_the_slow_answers_wins_nothing_on_latency():
    slow = delayed(true_answers("mud")[::2], 40, 45, 0.3)
    scripts = {"drops": silent(slow, 40, 45), "slow": slow, "all": delayed(slow, 0, 99, 0.1)}
    found = rankings([run_scripts("mud", scripts)], list(scripts), "latency", "drops")
    assert [(each.ahead, each.difference.wins) for each in found] == [("slow", 0), ("drops", 1)]


def test_a_fault_that_causes_an_outage_is_not_said_to_cost_nothing():
    sound, faulty = (
        run_scripts("mud", {"it": script})
        for script in (true_answers("mud"), lost(true_answers("mud"), 31, 33.5))
    )
    case = SweepCase("mud", Path(), {}, [faulty.scenario], {}, [])
    *_, costs = comparison_tables(
        [Sample(case, [faulty], {"slip": [sound]})], MetricSelection(["ate_rmse"], [], None)
    )
    error, coverage = costs.rows
    assert (error[-1], coverage[2:5]) == ("hidden by an outage", ["coverage", "1.00", "0.960"])
