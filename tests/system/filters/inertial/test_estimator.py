"""Each of the inertial filter's abilities, on exact measurements with one known fault."""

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
    without,
)
from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Status, WheelSample
from trailbed.core.settings import SettingError
from trailbed.system.filters.inertial.estimator import InertialEkf
from trailbed.tools.testing import Case, Dropout, Motion, Outlier, Segment

NAME, NO_GPS = "inertial-ekf", {"gps": None}
LAPS = Case(Motion((*SEGMENTS, *SEGMENTS[2:] * 5)), RIG)


def with_speeds(case, change):
    """`change(speed, seconds)` is what the wheels read."""
    return [
        replace(each, speed=change(each.speed, each.stamp / SECOND))
        if each.stream == "wheels"
        else each
        for each in case.measurements()
    ]


def test_a_standstill_makes_the_yaw_gyros_bias_observable():
    bias, case = 0.005, Case(Motion((Segment(5), Segment(2, 2), Segment(20, 2))), RIG)
    sensors = dict(case.calibration().sensors)
    calibration = Calibration(sensors | {"imu": replace(sensors["imu"], gyro_bias=bias)})
    biased = [
        replace(each, angular_velocity=each.angular_velocity + np.array([0, 0, bias]))
        if each.stream == "imu"
        else each
        for each in case.measurements()
    ]

    def heading_error(switched_on):
        given = [each for each in biased if each.stamp >= switched_on * SECOND]
        fed = feed(NAME, case, NO_GPS, measurements=given, calibration=calibration)
        return angles(fed.online, case)[-1]

    assert heading_error(switched_on=0) < 0.002
    assert heading_error(switched_on=7) == pytest.approx(20 * bias, rel=0.1)


def test_the_gps_makes_the_wheels_scale_observable():
    fed = feed(NAME, LAPS, measurements=with_speeds(LAPS, lambda speed, _: 1.03 * speed))
    assert fed.estimates[-1].diagnostics["wheel_scale"] == pytest.approx(0.03, abs=0.005)


def test_wheel_spin_is_detected_and_adds_no_distance():
    measurements = with_speeds(BENDS, lambda speed, time: speed + 1.5 * (10 <= time < 14))
    detecting, ignoring = (
        feed(NAME, BENDS, NO_GPS | settings, measurements=measurements)
        for settings in ({}, {"slip_gate": None})
    )
    slips = {
        each.stamp: each.diagnostics["slip"] for each in detecting.estimates if each.diagnostics
    }
    assert [slips[time * SECOND] for time in (9, 12, 22)] == pytest.approx([0, 1.5, 0], abs=0.1)
    assert distances(detecting.online)[-1] < 0.5 < 3.0 < distances(ignoring.online)[-1]


def test_one_wild_speed_changes_nothing():
    case = replace(BENDS, faults=(Outlier("wheels", 12, 80),))
    wild, clean = (feed(NAME, each, NO_GPS).online for each in (case, BENDS))
    np.testing.assert_allclose(wild.positions, clean.positions, atol=0.001)


@pytest.mark.parametrize(("stream", "duration"), [("imu", 1), ("wheels", 5), ("gps", 10)])
def test_the_covariance_covers_the_error_of_a_dropout(stream, duration):
    case = replace(BENDS, faults=(Dropout(stream, 10, duration),), noise_seed=2)
    online = feed(NAME, case).online
    assert np.all(distances(online) < 3 * np.sqrt(np.trace(online.covariances[:, :3, :3], 0, 1, 2)))
    assert distances(online)[-1] < 2.0


def test_a_reading_that_is_not_a_number_is_left_out_with_a_warning():
    fed = feed(NAME, measurements=in_order(BENDS.measurements(), [WheelSample(SECOND, np.nan)]))
    assert np.array_equal(fed.online.positions, feed(NAME).online.positions)
    assert fed.estimator.warnings == [
        'Measurements of "wheels" that are not finite or plausible were dropped.'
    ]


def test_after_a_kidnapping_it_reports_lost_and_reinitializes():
    moved = replace(BENDS, motion=replace(BENDS.motion, position=(90, 50, 2), heading_deg=170))
    fixes = without(moved.measurements(["gps"]), "gps", 0, 12)
    fed = feed(NAME, measurements=in_order(without(BENDS.measurements(), "gps", 12, 99), fixes))
    assert distances(fed.online, moved)[fed.online.stamps > 14 * SECOND].max() < 0.2
    assert fed.estimates[-1].status == Status.TRACKING
    # The smoother knows better from the first fix that showed the jump.
    assert distances(fed.final, moved)[fed.final.stamps >= 12 * SECOND].max() < 0.2
    assert distances(fed.final)[fed.final.stamps < 11.5 * SECOND].max() < 0.2


def test_the_smoother_has_less_variance_and_error_than_the_filter_and_ends_where_it_does():
    case = replace(LAPS, noise_seed=3, faults=(Dropout("gps", 40, 40), Dropout("gps", 122, 2)))
    _, _, online, final = feed(NAME, case)
    assert final.stamps[0] < SECOND < online.stamps[0]
    shared = np.isin(final.stamps, online.stamps)
    shares = final.covariances[shared].diagonal(0, 1, 2) / online.covariances.diagonal(0, 1, 2)
    assert shares.mean() < 0.7
    assert shares[online.stamps < 121 * SECOND].max() < 1.0, "while a fix is yet to come"
    assert distances(final, case)[shared].mean() < 0.7 * distances(online, case).mean()
    # Its forward pass starts from the heading that was found later, so the ends are not the same.
    gap = final.positions[-1] - online.positions[-1]
    assert gap @ np.linalg.solve(online.covariances[-1, :3, :3], gap) < 0.1**2


def test_without_smoothing_the_final_trajectory_is_the_online_one():
    assert feed(NAME, BENDS, {"smooth": False}).final is None


@pytest.mark.parametrize(("key", "stream"), [("imu", "wheels"), ("gps", "imu")])
def test_a_stream_of_another_type_is_refused(key, stream):
    sensors = {name: type(each) for name, each in BENDS.calibration().sensors.items()}
    with pytest.raises(SettingError, match=f'cannot take "{stream}" as its {key}'):
        InertialEkf.fitted(InertialEkf.settings_type(**{key: stream}), sensors)
