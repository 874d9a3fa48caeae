"""What `inputs` and the other settings do, on exact measurements."""

from dataclasses import replace

import numpy as np
import pytest

from tests.system.filters.feeding import (
    BENDS,
    RIG,
    SECOND,
    SEGMENTS,
    angles,
    distances,
    feed,
    in_order,
    true_poses,
    without,
)
from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate, Status, WheelSample
from trailbed.core.pose import Pose
from trailbed.tools.testing import Case, Motion, Outlier, Rig, Segment, Sensor

HILLY = Case(Motion((*SEGMENTS[:2], Segment(8, 4, 60, 15, 10), Segment(8, 4, -90, -25, -10))), RIG)
ELSEWHERE = Pose.from_rpy([40, -25, 3], [0.2, -0.1, 2.5])


def with_second(stream, sensor, case=BENDS):
    """The calibration with one more sensor, called "second", and that one's measurements."""
    other = replace(case, rig=replace(case.rig, **{stream: sensor}))
    sensors = {**case.calibration().sensors, "second": other.calibration().sensors[stream]}
    extra = [replace(each, stream="second") for each in other.measurements([stream])]
    return Calibration(sensors, case.calibration().origin), extra


def test_lever_arms_and_extrinsics_are_allowed_for():
    rig = Rig(
        imu=Sensor(100, (0.5, -0.3, 0.8), (10, -20, 135)),
        wheels=Sensor(50, (-1.2, 0.4, -0.3)),
        gps=Sensor(2, (1.5, 0.7, 2.0)),
    )
    case = replace(HILLY, rig=rig)
    assert distances(feed("ekf-global", case).online, case).max() < 0.1


def test_a_variable_that_is_masked_has_no_effect():
    def spoilt(each):
        if each.stream != "imu":
            return each
        return replace(each, attitude=each.attitude + np.array([0, 0, 0.02 * each.stamp / SECOND]))

    drifting = list(map(spoilt, BENDS.measurements()))
    masked = {"inputs": {"imu": {"variables": ["roll", "pitch", "wx", "wy", "wz"]}}}
    assert distances(feed("ekf-local", measurements=drifting).online).max() > 5.0
    assert distances(feed("ekf-local", BENDS, masked, measurements=drifting).online).max() < 0.1


def test_a_second_imu_carries_the_filter_while_the_first_is_silent():
    calibration, second = with_second("imu", Sensor(50, (1, 0, 0), (180, 0, 90), phase=0.003))
    measurements = in_order(without(BENDS.measurements(), "imu", 5, 20), second)
    alone, both = (
        feed("ekf-local", BENDS, settings, measurements=measurements, calibration=calibration)
        for settings in ({}, {"inputs": {"second": {}}})
    )
    assert distances(both.online).max() < 0.2 < 5.0 < distances(alone.online).max()


def test_a_second_receiver_narrows_the_position():
    calibration, second = with_second("gps", Sensor(2, (-1, 0.5, 2), phase=0.25))
    measurements = in_order(BENDS.measurements(), second)
    settings = {"inputs": {"second": {}}}
    both = feed("ekf-global", BENDS, settings, measurements=measurements, calibration=calibration)
    assert distances(both.online).max() < 0.1
    assert both.online.covariances[-1, 2, 2] < 0.8 * feed("ekf-global").online.covariances[-1, 2, 2]


@pytest.mark.parametrize(("mode", "limit"), [("relative", 0.1), ("differential", 0.5)])
def test_poses_in_any_frame_stand_in_for_the_wheels(mode, limit):
    measurements = in_order(HILLY.measurements(), true_poses(HILLY, "slam", 20, ELSEWHERE))
    settings = {"inputs": {"wheels": None, "slam": {"mode": mode}}}
    online = feed("ekf-local", HILLY, settings, measurements=measurements).online
    assert distances(online, HILLY).max() < limit


def test_absolute_poses_put_the_filter_in_their_frame():
    frame = Pose.from_rpy([40, -25, 3], [0, 0, 2.5])
    measurements = in_order(HILLY.measurements(), true_poses(HILLY, "map", 2, frame))
    settings = {"inputs": {"map": {"mode": "absolute"}}}
    online = feed("ekf-local", HILLY, settings, measurements=measurements).online
    assert distances(online.moved(frame.inverse()), HILLY).max() < 0.05
    assert angles(online.moved(frame.inverse()), HILLY).max() < 0.01


@pytest.mark.parametrize("mode", ["relative", "differential"])
def test_a_source_that_was_lost_may_come_back_in_another_frame(mode):
    before, after = true_poses(BENDS, "slam")[:100], true_poses(BENDS, "slam", 10, ELSEWHERE)[110:]
    lost = Estimate(10 * SECOND, None, status=Status.LOST, stream="slam")
    measurements = in_order(BENDS.measurements(), [*before, lost, *after])
    settings = {"inputs": {"slam": {"mode": mode}}}
    assert (
        distances(feed("ekf-local", BENDS, settings, measurements=measurements).online).max() < 0.3
    )


def test_in_two_d_the_pose_stays_in_the_plane():
    online = feed("ekf-global", HILLY, {"two_d": True}).online
    assert not online.positions[:, 2].any()
    assert np.array_equal(online.rotations[:, 2], np.tile([0, 0, 1], (len(online.stamps), 1)))
    assert np.abs(online.positions - HILLY.truth(online.stamps).positions)[:, :2].max() < 0.5


def test_a_gate_keeps_out_a_wild_speed():
    case, gated = replace(BENDS, faults=(Outlier("wheels", 12, 80),)), {"wheels": {"gate": 5}}
    fed = feed("ekf-local", case, {"inputs": gated})
    speeds = fed.estimator.innovations()["wheels"]
    assert speeds.stamps[~speeds.accepted].tolist() == [12 * SECOND]
    assert distances(fed.online).max() < 0.1 < 1.0 < distances(feed("ekf-local", case).online).max()


@pytest.mark.parametrize(("restart_after", "last_error"), [(1.5, 0.0), (None, 50.0)])
def test_a_gate_locks_out_fixes_after_a_jump_unless_the_filter_may_restart(
    restart_after, last_error
):
    moved = replace(BENDS, motion=replace(BENDS.motion, position=(0, 50, 0)))
    measurements = in_order(
        without(BENDS.measurements(), "gps", 12, 99),
        without(moved.measurements(["gps"]), "gps", 0, 12),
    )
    fed = feed("ekf-global", BENDS, {"restart_after": restart_after}, measurements=measurements)
    assert distances(fed.online, moved)[-1] == pytest.approx(last_error, abs=0.1)


def test_a_receiver_that_jumps_is_rejected_while_another_confirms_the_estimate():
    moved = replace(BENDS, motion=replace(BENDS.motion, position=(0, 50, 0)))
    calibration, wrong = with_second("gps", Sensor(2, phase=0.25), moved)
    measurements = in_order(BENDS.measurements(), without(wrong, "second", 0, 12))
    settings = {"inputs": {"second": {"gate": 4.5}}}
    fed = feed("ekf-global", BENDS, settings, measurements=measurements, calibration=calibration)
    assert distances(fed.online).max() < 0.1


@pytest.mark.parametrize(("rate", "count"), [(10, 231), (None, 2301 + 1151 - 1)])
def test_the_rate_of_the_poses(rate, count):
    assert len(feed("ekf-local", BENDS, {"rate": rate}).estimates) == pytest.approx(count, abs=1)


def test_a_reading_that_is_not_a_number_is_passed_over():
    measurements = in_order(BENDS.measurements(), [WheelSample(12 * SECOND + 1, np.nan)])
    assert distances(feed("ekf-local", measurements=measurements).online).max() < 0.1


def test_an_input_that_gives_no_measurement_is_named():
    fed = feed("ekf-local", BENDS, {"inputs": {"slam": {}}})
    assert fed.estimator.warnings == ['"slam" never gave a measurement.']


def test_a_variable_that_its_sensor_lacks_is_named():
    measurements = [
        replace(each, yaw_rate=None) if each.stream == "wheels" else each
        for each in BENDS.measurements()
    ]
    settings = {"inputs": {"wheels": {"variables": ["vx", "vyaw"]}}}
    fed = feed("ekf-local", BENDS, settings, measurements=measurements)
    assert fed.estimator.warnings == ['"wheels" does not measure wz, which is therefore not fused.']


@pytest.mark.parametrize("left_out", [["wheels"], ["wheels", "imu"]])
def test_without_a_speed_it_follows_the_fixes_and_warns_that_it_has_no_heading(left_out):
    case = replace(BENDS, motion=replace(BENDS.motion, heading_deg=120))
    fed = feed("ekf-global", case, {"inputs": dict.fromkeys(left_out)})
    assert distances(fed.online, case).max() < 3.0
    assert ["no heading" in warning for warning in fed.estimator.warnings] == [True]
