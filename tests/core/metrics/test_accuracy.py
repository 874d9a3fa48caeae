from dataclasses import replace

import numpy as np
import pytest
from evo.core import metrics
from evo.core.geometry import umeyama_alignment
from evo.core.trajectory import PosePath3D
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.strategies import arc, poses
from trailbed.core.metrics.accuracy import (
    absolute_error,
    drift,
    heading_rmse,
    lateral_rmse,
    max_jump,
    relative_pose_error,
)
from trailbed.core.metrics.alignment import (
    Alignment,
    Pairs,
    aligned,
    fit_points,
    pair_interpolated,
    pair_nearest,
)
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose


@given(poses, st.sampled_from(["origin", "se3", "sim3"]), st.sampled_from([0.0, 0.3]))
def test_alignment_removes_any_change_of_frame_even_on_a_straight_line(pose, how, turn_rate):
    truth = arc(10, turn_rate=turn_rate)
    assert absolute_error(aligned(Pairs(truth, truth.moved(pose)), Alignment(how))).max < 1e-8


@pytest.mark.parametrize("with_scale", [False, True])
def test_the_best_fit_is_evos(with_scale):
    target, source = np.random.default_rng(0).normal(size=(2, 20, 3))
    pose, scale = fit_points(target, source, with_scale)
    rotation, translation, their_scale = umeyama_alignment(source.T, target.T, with_scale)
    assert_allclose(pose.rotation, rotation, atol=1e-12)
    assert_allclose([*pose.translation, scale], [*translation, their_scale], atol=1e-12)


def test_an_estimate_that_stands_still_has_no_scale():
    with pytest.raises(UndefinedError, match="does not move"):
        aligned(Pairs(arc(10), arc(10, speed=0.0)), Alignment.SIM3)


def test_drift_is_the_scale_error_and_the_turn_per_metre():
    truth = arc(100, rate=50)
    assert drift(Pairs(truth, arc(100, speed=4.08, rate=50))) == pytest.approx((2, 0), abs=0.01)
    turning = arc(100, turn_rate=np.radians(0.04), rate=50)
    assert drift(Pairs(truth, turning)).rotation == pytest.approx(1.0, abs=0.01)


def test_drift_leaves_out_a_kidnapping_and_needs_100_m():
    truth = arc(60)
    truth.positions[300:, 1] += 50.0
    truth = replace(truth, jumps=(int(truth.stamps[300]),))
    assert drift(Pairs(truth, arc(60))) == (0, 0)
    with pytest.raises(UndefinedError, match="100 m"):
        drift(Pairs(truth.select(slice(100, 500)), arc(60).select(slice(100, 500))))


def in_evo(trajectory):
    return PosePath3D(poses_se3=[trajectory.pose(i).matrix() for i in range(len(trajectory))])


@pytest.mark.parametrize("count", [600, 601])
def test_evenly_spaced_poses_have_evos_errors(count):
    truth = arc(20, turn_rate=0.1, rate=30).select(slice(count))
    estimate = arc(20, speed=4.1, turn_rate=0.11, rate=30).select(slice(count))
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data((in_evo(truth), in_evo(estimate)))
    expected = [ape.get_all_statistics()[name] for name in ("rmse", "mean", "median", "max")]
    assert absolute_error(pair_interpolated(truth, estimate)) == pytest.approx(expected, rel=1e-6)

    # 75 steps are the first to pass 9.95 m.
    rpe = metrics.RPE(metrics.PoseRelation.translation_part, 75, all_pairs=True)
    rpe.process_data((in_evo(truth), in_evo(estimate)))
    found = relative_pose_error(pair_interpolated(truth, estimate), 9.95)
    assert found == pytest.approx(rpe.get_all_statistics()["rmse"], rel=1e-6)


@pytest.mark.parametrize("pair", [pair_interpolated, pair_nearest])
@pytest.mark.parametrize("alignment", list(Alignment))
def test_errors_go_by_time_and_not_by_the_number_of_poses(pair, alignment):
    truth, estimate = arc(60, rate=100), arc(60, speed=4.2, turn_rate=0.01, rate=100)
    thinned = estimate.select(np.r_[0:3000, 3000:6001:20])
    whole, found = (aligned(pair(truth, each), alignment) for each in (estimate, thinned))
    assert absolute_error(found) == pytest.approx(absolute_error(whole), rel=0.01)
    assert drift(found) == pytest.approx(drift(whole), rel=0.01)


def test_the_truth_is_not_bridged_across_a_gap():
    exact = arc(60, turn_rate=0.1, rate=100)
    pairs = pair_interpolated(exact.select(np.r_[0:1000, 5000:6001]), exact)
    assert (len(pairs), absolute_error(pairs).max) == (2001, 0)
    assert pairs.weights.sum() == pytest.approx(20.01)


def test_a_sparse_truth_is_met_by_the_interpolated_estimate():
    truth = arc(60, turn_rate=0.1, rate=0.3)
    pairs = pair_interpolated(truth, arc(60, turn_rate=0.1, rate=47))
    assert len(pairs) >= len(truth)
    assert absolute_error(pairs).max < 0.005
    assert drift(pairs).translation < 0.01


def test_alignment_by_position_and_yaw_forgives_no_tilt():
    truth = arc(10)
    turned, tilted = (Pose.from_rpy([5, -3, 2], rpy) for rpy in ([0, 0, 2], [0, 0.1, 2]))
    errors = [
        absolute_error(aligned(Pairs(truth, truth.moved(each)), Alignment.POSYAW))
        for each in (turned, tilted)
    ]
    # Each end is 20 m from the middle, about which it is tilted.
    assert [each.max for each in errors] == pytest.approx([0, 40 * np.sin(0.05)], abs=1e-9)


def test_lateral_and_heading_errors_are_those_in_the_bodys_frame():
    truth = arc(60, turn_rate=0.2)
    pairs = Pairs(truth, truth.of_attached(Pose.from_rpy([3, 0.4, 1], [0, 0, np.radians(2)])))
    assert (lateral_rmse(pairs), heading_rmse(pairs)) == pytest.approx((0.4, 2))


def test_a_jump_counts_across_an_outage_but_a_kidnapping_does_not():
    truth, estimate = arc(60), arc(60)
    truth.positions[500:, 1] += 50.0
    estimate.positions[300:, 2] += 1.5
    truth = replace(truth, jumps=(int(truth.stamps[500]),))
    assert max_jump(pair_interpolated(truth, estimate.select(np.r_[0:280, 320:601]))) == 1.5


@pytest.mark.parametrize(
    "kept", [np.r_[0:600, 600:1201:10], np.r_[0:1201:40]], ids=["slows", "sparse"]
)
@pytest.mark.parametrize(
    "answered", [np.r_[0:1201], np.r_[0:600:20, 600:1201]], ids=["all", "thinned"]
)
def test_a_true_pose_weighs_the_time_that_it_stands_for(kept, answered):
    truth, estimate = arc(60, rate=20), arc(60, rate=20)
    estimate.positions[600:, 1] += 10.0
    pairs = pair_interpolated(truth.select(kept), estimate.select(answered))
    assert absolute_error(pairs).rmse == pytest.approx(10 / np.sqrt(2), rel=0.02)
    assert pairs.weights.sum() == pytest.approx(60, rel=0.04)


def test_a_file_that_slows_down_briefly_is_not_evenly_spaced():
    truth, estimate = arc(100, rate=20), arc(100, rate=20)
    estimate.positions[1000:1080, 1] += 20.0
    thinned = estimate.select(np.r_[0:1000, 1000:1080:5, 1080:2001])
    assert absolute_error(pair_nearest(truth, thinned)).rmse == pytest.approx(4, rel=0.03)
