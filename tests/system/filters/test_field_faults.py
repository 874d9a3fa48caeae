"""Inputs that break filters in the field."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.system.filters.feeding import (
    BENDS,
    FILTERS,
    RIG,
    SECOND,
    distances,
    feed,
    true_poses,
)
from trailbed.core.measurements import Estimate, GpsFix
from trailbed.core.pose import Pose
from trailbed.tools.testing import Case, Duplicate, Late, Motion, OddVariance, Segment

WITH_GPS = ("ekf-global", "inertial-ekf")


def test_a_heading_across_the_wrap_is_a_small_innovation_that_the_gate_accepts():
    compass = {"variables": ["yaw"], "mode": "absolute", "variances": {"yaw": 1e-4}, "gate": 3}
    settings = {"inputs": {"imu": None, "wheels": None, "compass": compass}, "rate": None}
    settings["process_noise"] = dict.fromkeys(("yaw", "wx", "wy", "wz"), 0)
    settings["initial_variances"] = dict.fromkeys(("wx", "wy", "wz"), 0)
    headings = [
        Estimate(stamp, Pose.from_rpy([0, 0, 0], [0, 0, yaw]), stream="compass")
        for stamp, yaw in [(0, 3.13), (1, -3.13)]
    ]
    fed = feed("ekf-local", settings=settings, measurements=headings)

    innovations = fed.estimator.innovations()["compass"]
    assert innovations.accepted.tolist() == [True]
    assert math.sqrt(innovations.nis[0] * 2e-4) == pytest.approx(0.023, abs=5e-4)
    assert abs(Rotation.from_matrix(fed.online.rotations[-1]).as_rotvec()[2]) == pytest.approx(
        math.pi, abs=1e-5
    )


@pytest.mark.parametrize("variance", [1e308, math.inf, math.nan])
def test_the_variance_of_an_axis_that_is_not_fused_does_not_matter(variance):
    settings = {"inputs": {"gps": {"variables": ["x", "y"]}}}
    odd = replace(BENDS, faults=tuple(OddVariance(at, variance, axis=2) for at in (0, 3, 12)))
    fed = feed("ekf-global", odd, settings)
    assert np.array_equal(
        fed.online.positions, feed("ekf-global", BENDS, settings).online.positions
    )
    assert np.isfinite(fed.online.covariances).all()
    assert fed.estimator.warnings == []


@pytest.mark.parametrize("name", WITH_GPS)
@pytest.mark.parametrize("variance", [0.0, -1.0, 1e308, math.inf, math.nan])
def test_an_impossible_variance_on_a_fused_axis_is_replaced_with_one_warning(name, variance):
    odd = replace(BENDS, faults=tuple(OddVariance(at, variance, axis=0) for at in (10, 12, 14)))
    fed = feed(name, odd)
    assert distances(fed.online).max() < 0.2
    assert np.linalg.eigvalsh(fed.online.covariances).min() > 0.0
    assert len(fed.estimator.warnings) == 1
    assert '"gps"' in fed.estimator.warnings[0]


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("rpy_deg", [(180, 0, 0), (90, 0, -90)], ids=["upside down", "on its side"])
def test_a_turned_imu_gives_the_same_trajectory_as_an_upright_one(name, rpy_deg):
    turned = replace(BENDS, rig=replace(RIG, imu=replace(RIG.imu, rpy_deg=rpy_deg)))
    upright = feed(name).online
    assert distances(upright).max() < 0.2
    np.testing.assert_allclose(feed(name, turned).online.positions, upright.positions, atol=1e-6)


@pytest.mark.parametrize("name", WITH_GPS)
def test_two_measurements_with_one_stamp_are_both_used(name):
    fed = feed(name, replace(BENDS, faults=(Duplicate("gps", at=15),)))
    fixes = fed.estimator.innovations()["gps"]
    assert fixes.accepted[fixes.stamps == 15 * SECOND].tolist() == [True, True]

    def variance(online):
        return online.covariances[np.searchsorted(online.stamps, 15.1 * SECOND), 0, 0]

    assert variance(fed.online) < variance(feed(name).online)


@pytest.mark.parametrize("name", WITH_GPS)
def test_a_fix_that_is_late_gives_the_in_order_result_once_it_has_arrived(name):
    noisy = replace(BENDS, noise_seed=1)
    punctual = feed(name, noisy).online
    late = feed(name, replace(noisy, faults=(Late("gps", at=15, by=0.4),))).online
    assert np.array_equal(late.stamps, punctual.stamps)
    differs = np.any(late.positions != punctual.positions, axis=1)
    assert late.stamps[differs][[0, -1]] / SECOND == pytest.approx([15.0, 15.4], abs=0.021)


@pytest.mark.parametrize("name", WITH_GPS)
def test_a_fix_that_is_later_than_max_delay_is_dropped_with_a_warning(name):
    fed = feed(name, replace(BENDS, faults=(Late("gps", at=15, by=3),)))
    assert 15 * SECOND not in fed.estimator.innovations()["gps"].stamps
    assert ["max_delay" in warning for warning in fed.estimator.warnings] == [True]


@pytest.mark.parametrize("name", WITH_GPS)
def test_a_drive_across_a_utm_border_makes_no_jump(name):
    case = replace(BENDS, rig=replace(RIG, origin=(40, -84.0004, 250)))
    longitudes = [fix.longitude for fix in case.measurements() if isinstance(fix, GpsFix)]
    assert longitudes[10] < -84 < longitudes[-1]
    assert distances(feed(name, case).online, case).max() < 0.2


@pytest.mark.parametrize("rate", [10, 100])
def test_poses_fused_as_differences_give_a_consistent_covariance_at_any_rate(rate):
    """The poses random-walk by `gain` per second, so that is what the filter's variance must do."""
    gain, case = 0.01, Case(Motion((Segment(), Segment(2, 2), Segment(7, 2))))
    odometry = {
        "variances": dict.fromkeys("xyz", gain) | dict.fromkeys(("roll", "pitch", "yaw"), 0)
    }
    settings = {
        "inputs": {"imu": None, "wheels": None, "odometry": odometry},
        "initial_variances": {"roll": 0, "pitch": 0},
        "process_noise": dict.fromkeys(
            ("x", "y", "z", "roll", "pitch", "yaw", "wx", "wy", "wz"), 0
        ),
        "rate": 10,
    }
    exact, random, squares = true_poses(case, "odometry", rate), np.random.default_rng(0), []
    for _ in range(30):
        walk = random.normal(0, math.sqrt(gain / rate), (len(exact), 3)).cumsum(axis=0)
        poses = [
            replace(each, pose=Pose(each.pose.rotation, each.pose.translation + off))
            for each, off in zip(exact, walk - walk[0], strict=True)
        ]
        online = feed("ekf-local", case, settings, measurements=poses).online
        squares.append(distances(online, case)[-1] ** 2)
    claimed = np.trace(online.covariances[-1, :3, :3])
    assert claimed == pytest.approx(3 * gain * case.motion.duration, rel=0.3)
    assert 0.6 < np.mean(squares) / claimed < 1.5
