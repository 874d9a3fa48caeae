from dataclasses import replace

import numpy as np
import pytest

from tests.sim.events.circle import CIRCLE, ORIGIN, SPEED, START, injected, seconds
from trailbed.core.metrics.gps_fit import gps_track
from trailbed.core.recording import EventInterval
from trailbed.core.settings import SettingError
from trailbed.sim.events.event_types import Dropout, GpsOffset
from trailbed.sim.events.injection import check_injection


def overruns(recording):
    wheels = recording.streams["wheels"]
    return seconds(wheels.stamps), np.array([sample.speed / SPEED - 1.0 for sample in wheels])


def test_slipping_wheels_overcount_along_the_ramps_and_nowhere_else():
    faulty = injected("{type: slip, from: 2 s, to: 6 s, ramp: 1 s, overrun: 0.4}")
    times, found = overruns(faulty)
    assert found == pytest.approx(np.interp(times, [2, 3, 5, 6], [0, 0.4, 0.4, 0]), abs=1e-9)
    sample = faulty.streams["wheels"].read(80)
    assert (sample.steering_angle, sample.yaw_rate) == pytest.approx((0.1, 0.35))


@pytest.mark.parametrize(("surface", "overrun"), [("mud", 0.184), ("snow", 0.054)])
def test_a_surface_gives_the_overrun_of_the_vehicles_manual(surface, overrun):
    faulty = injected(f"{{type: slip, surface: {surface}}}")
    assert overruns(faulty)[1] == pytest.approx(overrun, abs=5e-4)
    assert f"{100 * overrun:.1f} % too fast" in faulty.notes[0]


def test_of_two_slips_the_later_in_the_list_counts():
    times, found = overruns(
        injected("{type: slip, overrun: 1}, {type: slip, from: 5 s, overrun: -1}")
    )
    assert found == pytest.approx(np.where(times < 5, 1, -1))


@pytest.mark.parametrize("recording", [CIRCLE, replace(CIRCLE, truth=None)])
def test_metres_are_the_truths_or_else_those_of_the_wheels_before_they_slip(recording):
    [episode] = injected("{type: slip, from: 10 m, to: 30 m, overrun: 1}", recording).episodes
    assert seconds([episode.start, episode.end]) == pytest.approx([2.0, 6.0], abs=0.011)


def test_an_outage_loses_exactly_its_fixes():
    faulty = injected("{type: dropout, sensor: gps, from: 3 s, to: 7 s}")
    stamps = CIRCLE.streams["gps"].stamps
    kept = stamps[(seconds(stamps) < 3) | (seconds(stamps) >= 7)]
    assert [fix.stamp for fix in faulty.streams["gps"]] == kept.tolist()
    assert len(faulty.streams["rtk"]) == len(stamps)
    assert faulty.episodes == (EventInterval("dropout", START + 3 * 10**9, START + 7 * 10**9),)


def test_losses_go_by_the_seed_and_not_by_other_events():
    def kept(others="", seed=0):
        faulty = injected(others + "{type: dropout, sensor: imu, share: 0.3}", seed=seed)
        return faulty.streams["imu"].stamps.tolist()

    assert kept() == kept("{type: dropout, sensor: gps, share: 0.3}, {type: blur}, ")
    assert kept() != kept(seed=1)
    assert len(kept()) == pytest.approx(0.7 * 501, abs=35)


def test_a_delay_comes_on_top_of_the_recorded_one():
    gps = injected("{type: delay, sensor: gps, from: 5 s, delay: 0.4}").streams["gps"]
    assert gps.delays.tolist() == [7] * 50 + [400_000_007] * 51


def test_an_offset_moves_fixes_east_north_and_up():
    offset = "from: 5 s, offset: [3, -4, 2]"
    faulty = injected(
        f"{{type: gps-offset, {offset}}}, {{type: gps-offset, sensor: rtk, {offset}}}"
    )
    expected = np.array([[0, 0, 0]] * 50 + [[3, -4, 2]] * 51)
    shifts = gps_track(faulty).antenna_world - gps_track(CIRCLE).antenna_world
    assert shifts == pytest.approx(expected, abs=1e-6)
    poses = np.array([each.pose.translation for each in faulty.streams["rtk"]])
    assert poses - CIRCLE.truth.positions[::2] == pytest.approx(expected, abs=1e-9)


def test_a_fix_without_an_altitude_is_moved_too():
    gps = CIRCLE.streams["gps"]
    flat = replace(gps, read=lambda index: replace(gps.read(index), altitude=np.nan))
    faulty = injected("{type: gps-offset}", replace(CIRCLE, streams={"gps": flat}))
    fix = faulty.streams["gps"].read(0)
    assert np.isnan(fix.altitude)
    position = ORIGIN.to_world(np.array([fix.latitude, fix.longitude, ORIGIN.altitude]))
    assert position == pytest.approx([10, 0, 0], abs=1e-3)


def test_multipath_throws_fixes_only_while_it_lasts():
    faulty = injected("{type: gps-multipath, from: 2 s, to: 8 s}")
    moved = (gps_track(faulty).antenna_world != gps_track(CIRCLE).antenna_world).any(axis=1)
    assert np.flatnonzero(moved).tolist() == list(range(20, 80))


def test_the_imus_biases_step():
    imu = injected("{type: imu-bias, from: 5 s, gyro: [0.1, 0, 0], accelerometer: [0, 0, 1]}")
    before, after = map(imu.streams["imu"].read, (249, 250))
    assert after.angular_velocity - before.angular_velocity == pytest.approx([0.1, 0, 0])
    assert after.specific_force - before.specific_force == pytest.approx([0, 0, 1])


def test_faults_go_by_the_type_of_a_stream_and_not_by_its_name():
    streams = {"rear": CIRCLE.streams["wheels"], "imu": CIRCLE.streams["imu"]}
    renamed = replace(CIRCLE, streams=streams | {"spare": streams["imu"]}, truth=None)
    events = "{type: slip, from: 10 m, overrun: 0.5}, {type: imu-bias, gyro: [0.1, 0, 0]}"
    faulty = injected(events, renamed).streams
    assert [faulty["rear"].read(index).speed for index in (39, 41)] == [SPEED, 1.5 * SPEED]
    assert [faulty[name].read(0).angular_velocity[0] for name in ("imu", "spare")] == [0.1, 0.0]


@pytest.mark.parametrize(
    ("event", "problem"),
    [(Dropout(sensor="gps"), "leave nothing"), (GpsOffset(start="11 s"), "past the end")],
)
def test_the_check_refuses_what_the_injection_would(event, problem):
    alone = replace(CIRCLE, streams={"gps": CIRCLE.streams["gps"]}, truth=None)
    check_injection(alone, [Dropout(sensor="gps", end="5 s")])
    with pytest.raises(SettingError, match=problem):
        check_injection(alone, [event])


def test_a_recording_must_keep_something():
    alone = replace(CIRCLE, streams={"gps": CIRCLE.streams["gps"]}, truth=None)
    with pytest.raises(SettingError, match="leave nothing"):
        injected("{type: dropout, sensor: gps}", alone)


def test_clocks_that_are_years_apart_are_refused_at_once():
    gps = CIRCLE.streams["gps"]
    apart = replace(CIRCLE, streams={"gps": replace(gps, stamps=gps.stamps - START)})
    with pytest.raises(SettingError, match="clocks disagree"):
        injected("{type: gps-offset}", apart)
