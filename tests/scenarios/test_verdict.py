"""Ordinary bugs in an estimator's output must not improve its verdict."""

from dataclasses import replace

import numpy as np
import pytest

from tests.scenarios.scripted import (
    LATENCY,
    MUD,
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
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.scenarios.engine.scoring.coverage import max_latency
from trailbed.system.estimator import Frame

END = 1e6


def duration(drive):
    return simulated(drive).recording.span[1] / 1e9


def slipping():
    """Exact until the mud, and 20 m off from then on."""
    return shifted(true_answers("mud"), lambda time: [20.0 * (time >= MUD[0]), 0, 0])


def checked(script, metric="ate_rmse", limit="< 10", drive="mud", expect=None, **keys):
    expect = {f"it.{metric}": limit} | (expect or {})
    result = run_scripts(drive, {"it": script}, expect=expect, **keys)
    return next(check for check in result.checks if check.metric == metric), result.estimators["it"]


@pytest.mark.parametrize("keep", [1, 2, 10, 20])
def test_thinning_the_bad_half_leaves_the_error_as_it_is(keep):
    check, _ = checked(thinned(slipping(), MUD[0], END, keep))
    assert check.value == pytest.approx(20 * np.sqrt(1 - MUD[0] / duration("mud")), rel=0.02)
    assert (check.passed, check.reason) == (False, None)


@pytest.mark.parametrize("quit_by", [silent, lost])
@pytest.mark.parametrize(
    "metric", ["ate_rmse", "final_ate_max", "rpe", "misleading_time", "latency"]
)
def test_an_estimator_that_quits_passes_no_check(quit_by, metric):
    check, _ = checked(quit_by(slipping(), MUD[0], END), metric)
    assert check.value < 1
    assert not check.passed
    assert "% of the drive, at the longest from 30.0 to" in check.reason


def test_skipping_most_of_an_event_fails_and_names_it():
    check, found = checked(lost(true_answers("mud"), 31, 35))
    assert found.metrics["coverage"] > 0.9
    assert "66.7 % of the slip from 30.0 to 36.0 s" in check.reason
    assert checked(lost(true_answers("mud"), 31, 33))[0].passed


@pytest.mark.parametrize("metric", ["ate_rmse", "final_ate_rmse"])
def test_a_scenario_may_state_its_own_coverage(metric):
    assert checked(lost(slipping(), MUD[0], END), metric, expect={"it.coverage": "> 0.4"})[0].passed


def test_the_start_up_is_excused_but_has_an_end():
    # The first 25 m take about 7 s, and a tenth of the drive is 6 s.
    assert checked(silent(silent(true_answers("mud"), 0, 6), 50, 55))[0].passed
    assert not checked(silent(true_answers("mud"), 0, 16))[0].passed
    assert checked(silent(true_answers("mud"), 0, 16), scoring={"startup": 16})[0].passed


@pytest.mark.parametrize("stamp", [1_798_000_000 * 10**9, 41 * 10**9, -5 * 10**9])
def test_an_impossible_stamp_fails_the_estimator(stamp):
    script = [
        (turn, replace(said, stamp=stamp) if seconds(said) == 40 else said)
        for turn, said in true_answers("mud")
    ]
    check, found = checked(script)
    assert f"stamp {stamp // 10**9}.000000000 s" in found.failure
    assert not check.passed


def test_a_pose_may_be_predicted_to_make_up_for_latency():
    check, found = checked([(turn - 4, said) for turn, said in true_answers("mud")[4:]])
    assert check.passed
    assert found.metrics["latency"] == pytest.approx(LATENCY - 4 / RATE)


def test_late_poses_are_not_online_but_are_kept_and_told_of():
    check, found = checked(late := delayed(true_answers("mud"), 0, END, 3), "ate_max", "< 0.5")
    assert "came over 0.5 s late" in check.reason
    assert "no online poses" in found.warnings[0]
    assert found.metrics["latency"] == pytest.approx(3 + LATENCY)
    assert (found.metrics["coverage"], len(found.online)) == (0, 0)
    assert found.metrics["final_ate_max"] < 1e-9
    assert checked(late, "ate_max", "< 0.5", scoring={"max_latency": 3.1})[0].passed


def test_second_thoughts_do_not_replace_what_the_vehicle_was_told():
    wrong = shifted(true_answers("mud"), lambda _: [20, 0, 0])[::2]
    mended = [(turn + 3, said) for turn, said in true_answers("mud")[::2]]
    check, found = checked(wrong + mended)
    assert check.value == pytest.approx(20, rel=0.01)
    assert found.metrics["final_ate_median"] == 0
    assert "came after a later one" in found.warnings[0]


@pytest.mark.parametrize(
    ("rig", "limit"),
    [
        ({}, 0.5),
        ({"gps": {"latency": 1}}, 1.25),
        ({"imu": {"clock_offset": -2, "latency": 0}}, 2.25),
    ],
)
def test_the_default_latency_limit_is_one_that_the_rig_meets(rig, limit):
    short = {"route": {"shape": "open", "length": 10}, "rig": rig | {"stereo": None}}
    assert max_latency(None, build_scenario(short).source.open().sensor_latency) == limit


def test_a_position_is_misleading_only_beyond_both_the_distance_and_five_sigmas():
    def misleading(error, sigma):
        script = shifted(true_answers("mud"), lambda time: [error * (10 <= time < 14), 0, 0])
        covariance = sigma and np.diag([sigma**2, 100, 100, 1, 1, 1])
        return checked([(t, replace(said, covariance=covariance)) for t, said in script])[1]

    cases = {(6, 1): 4, (6, None): 4, (6, 1.3): 0, (1.9, 0.01): 0}
    found = {case: misleading(*case).metrics["misleading_time"] for case in cases}
    assert found == pytest.approx(cases)


def test_a_velocity_is_scored_in_any_frame():
    turned = Pose.from_rpy([5, 0, 0], [0, 0, 2])
    script = [
        (
            turn,
            Estimate(
                said.stamp,
                turned @ said.pose,
                velocity=turned.rotation @ said.velocity + [0, 0.3, 0],
            ),
        )
        for turn, said in true_answers("mud")
    ]
    assert checked(script, "velocity_rmse", frame=Frame.ODOMETRY)[0].value == pytest.approx(0.3)


def recovery(script, **keys):
    return checked(script, "recovery_time", "< 5", "kidnap", **keys)[0]


def wrong_for(length):
    return shifted(true_answers("kidnap"), lambda time: [0, 50 * (12 <= time < 12 + length), 0])


@pytest.mark.parametrize(("delay", "passes"), [(0, True), (0.4, True), (20, False)])
def test_recovery_counts_from_the_hand_over(delay, passes):
    check = recovery(delayed(wrong_for(3), 0, END, delay))
    assert (check.value, check.passed) == (pytest.approx(3 + delay + LATENCY), passes)


def test_to_be_lost_until_a_recovery_is_as_good_as_to_be_wrong():
    expect = {"it.settled_ate_rmse": "< 1e-6", "it.recovery_time": "< 9", "it.ate_rmse": "< 1"}
    result = run_scripts("kidnap", {"it": lost(wrong_for(8), 12, 20)}, expect=expect)
    assert [check.passed for check in result.checks] == [True, True, False]


def test_a_pose_that_never_moves_never_recovers():
    start = true_answers("kidnap")[0][1].pose
    still = [(turn, replace(said, pose=start)) for turn, said in true_answers("kidnap")]
    assert "never recovered" in recovery(still).reason


@pytest.mark.parametrize(
    "offset",
    [
        lambda time: [1.5 * (time - 20), 0, 0],
        lambda time: [0, 0, 0] if 15 <= time < 18 else [40, 0, 0],
    ],
    ids=["drifts through", "jumps in and out"],
)
def test_a_chance_pass_through_the_right_place_is_no_recovery(offset):
    script = shifted(true_answers("kidnap"), lambda time: offset(time) if time >= 12 else [0, 0, 0])
    assert "never recovered" in recovery(script).reason


def test_an_odometry_cannot_sit_out_a_kidnapping():
    script, scoring = silent(true_answers("kidnap"), 0, 12.5), {"startup": 13}
    assert (
        "only after the kidnapping"
        in recovery(script, frame=Frame.ODOMETRY, scoring=scoring).reason
    )


def test_going_lost_does_not_make_a_recovery_of_a_chance_pass():
    script = shifted(true_answers("kidnap"), lambda time: [30 * (15 <= time < 23), 0, 0])
    assert recovery(lost(script, 15, 18)).value == recovery(script).value == pytest.approx(11.02)


def test_a_pose_without_a_covariance_spoils_only_its_own_moment():
    script = shifted(true_answers("mud"), lambda _: [3, 0, 0])
    script[1:] = [(turn, replace(said, covariance=9 * np.eye(6))) for turn, said in script[1:]]
    check, found = checked(script, "nees")
    assert check.reason == "some of its poses have no covariance"
    assert found.metrics["misleading_time"] == pytest.approx(1 / RATE)


def test_a_retracted_pose_is_an_outage_but_its_error_counts():
    script = shifted(true_answers("mud"), lambda time: [30 * (time >= 40), 0, 0])[::2]
    retractions = [(turn + 1, said) for turn, said in lost(script, 40, END) if seconds(said) >= 40]
    check, found = checked(script + retractions)
    assert found.metrics["ate_max"] == pytest.approx(30)
    assert "no fresh pose" in check.reason
