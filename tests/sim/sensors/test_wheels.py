import numpy as np
import pytest

from tests.sim.drives import FLAT, PERFECT, column, overrun, record, rpy, straight
from trailbed.sim.vehicle.settings import VehicleSettings

UTV = VehicleSettings()


def half_a_loop(**wheels):
    return record(world=FLAT, drive={"speed": 2, "laps": 0.5}, rig={**PERFECT, "wheels": wheels})


@pytest.fixture(scope="module")
def exact():
    return half_a_loop()


def turn_of(recording):
    yaws = np.unwrap(rpy(recording.truth)[:, 2])
    return yaws[-1] - yaws[0]


def test_wheels_and_steering_give_the_turn_of_the_bicycle_model():
    recording = half_a_loop(radius_error=0.05)
    stream = recording.streams["wheels"]
    steps = 1.05 * column(stream, "speed") / 100
    turn = np.sum(steps * np.tan(column(stream, "steering_angle"))) / stream.calibration.wheelbase
    assert steps.sum() == pytest.approx(recording.truth.distances()[-1], rel=0.015)
    assert turn == pytest.approx(turn_of(recording), rel=0.1)


def test_speeds_come_in_whole_ticks_and_no_tick_is_lost(exact):
    tick = 2 * np.pi * UTV.wheel_radius / 48
    steps = column(half_a_loop(ticks=48).streams["wheels"], "speed") / 100
    np.testing.assert_allclose(steps / tick, np.round(steps / tick), atol=1e-9)
    counted = np.cumsum(steps - column(exact.streams["wheels"], "speed") / 100)
    assert tick / 2 < np.abs(counted).max() < tick


def test_a_tachometer_on_the_left_wheel_sees_the_turn(exact):
    left = half_a_loop(position=[0, UTV.track / 2, 0])
    speeds = [column(run.streams["wheels"], "speed") for run in (exact, left)]
    shortfall = np.sum(speeds[0] - speeds[1]) / 100
    # A little less than by geometry, as the differential resists.
    assert 0.8 < shortfall / (turn_of(exact) * UTV.track / 2) < 1.0


def test_the_mounts_error_is_in_the_calibration_alone(exact):
    askew = half_a_loop(orientation_error=0.05).streams["wheels"]
    np.testing.assert_array_equal(column(askew, "speed"), column(exact.streams["wheels"], "speed"))
    assert not np.allclose(askew.calibration.body_from_sensor.rotation, np.eye(3), atol=0.005)


def test_soft_rear_tyres_overcount_by_their_loss_and_lower_the_axle():
    soft = {"type": "deflation", "from": "20 m", "ramp": "5 m", "radius_loss": 0.1}
    events = [{**soft, "wheel": wheel} for wheel in ("rear-left", "rear-right")]
    recording = record(world=FLAT, route=straight(60), rig=PERFECT, events=events)
    assert overrun(recording, 12, 19) < 0.02
    # The rest is slip, from their drag and from the differential between the axles.
    assert 1.0 / 0.9 - 1.0 < overrun(recording, 35, 60) < 1.0 / 0.9 - 1.0 + 0.025
    heights = recording.truth.positions[:, 2]
    assert heights[0] - heights[-200:].mean() == pytest.approx(0.1 * UTV.wheel_radius, abs=0.005)


def test_one_soft_tyre_leans_the_body_towards_it():
    events = [{"type": "deflation", "wheel": "front-right", "radius_loss": 0.2}]
    roll, pitch, _ = rpy(record(world=FLAT, route=straight(5), events=events).truth)[0]
    assert roll > 0.015
    assert pitch > 0.01
