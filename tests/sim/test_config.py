import re
from unittest.mock import patch

import numpy as np
import pytest

from tests.sim.drives import sim_config
from trailbed.core.errors import InputError
from trailbed.core.formats.yaml_document import parse_yaml
from trailbed.core.settings import reported_in, validated
from trailbed.sim.config import SimConfig
from trailbed.sim.events.event_types import EVENT_TYPES, Kidnap, Slip
from trailbed.sim.events.slip_zones import SlipZones
from trailbed.sim.rig import RigSettings
from trailbed.sim.simulation import simulate
from trailbed.worlds.sites.site import Site


def load(text):
    with reported_in(document := parse_yaml(text, "drive.yaml")):
        return validated(SimConfig, document).checked()


def test_a_config_survives_being_written_and_read():
    original = load("""
        rig: {rtk: null, stereo: {scale: 0.5}, cameras: {Side_View: badino-left}}
        drive: {stops: [{at: 20 m, duration: 2 s, reverse: 5 m}]}
        events:
          - {Type: SLIP, from: 120 m, to: 160 m, friction: 0.3}
          - {type: kidnap, at: 50 s, to: 30 m}
          - {type: lighting, from: 40 s, time_of_day: "19:30"}
          - {type: dropout, sensor: GPS}
    """)
    assert [type(event) for event in original.events[:2]] == [Slip, Kidnap]
    assert SimConfig.model_validate(original.model_dump(mode="json")) == original


def test_angles_and_offsets_may_carry_their_units():
    mount = "position: [1 m, 0, 2m], orientation: [90 deg, 0, 0.5 rad]"
    lidar = load(f"rig: {{lidars: {{a: {{{mount}, elevations: [3, 0.1 rad]}}}}}}").rig.lidars["a"]
    assert (lidar.position, lidar.orientation) == ((1, 0, 2), (np.pi / 2, 0, 0.5))
    assert lidar.elevations == pytest.approx((3, 5.7296), abs=1e-4)


def test_a_rig_without_a_preset_changes_the_utility_vehicle():
    utv = RigSettings.model_validate("utv")
    rig = load("rig: {stereo: {scale: 0.5}, gps: null}").rig
    assert SimConfig().rig == utv
    assert rig.stereo == utv.stereo.model_copy(update={"scale": 0.5})
    assert rig.imu == utv.imu
    assert tuple(rig.sensors) == ("imu", "wheels", "rtk", "stereo")


@pytest.mark.parametrize("name", RigSettings.preset_names())
def test_each_rig_survives_being_written_and_read(name):
    rig = RigSettings.model_validate(name)
    assert RigSettings.model_validate(rig.model_dump(mode="json")) == rig


def test_the_ideal_rig_has_no_error_that_a_setting_can_remove():
    for name, sensor in RigSettings.model_validate("ideal").sensors.items():
        faults = {key: value for key, value in sensor if re.search("error|noise|bias|latency", key)}
        assert set(faults.values()) == {0.0}, name


def test_named_sensors_can_be_changed_added_and_removed():
    rig = load("""
        rig:
          preset: badino
          cameras: {camera-left: {rate: 5}, camera_right: null}
          lidars: {Top: vlp-16}
    """).rig
    assert tuple(rig.sensors)[4:] == ("camera-left", "lidar-left", "lidar-right", "top")
    assert (rig.cameras["camera-left"].rate, rig.cameras["camera-left"].width) == (5, 256)


def test_another_imu_goes_on_the_same_mount():
    imu = load("rig: {preset: rover, imu: mpu-6050}").rig.imu
    assert imu.position == RigSettings.model_validate("rover").imu.position
    assert imu.gyro_range == pytest.approx(4.36)


def test_a_vehicle_can_come_from_a_file(tmp_path):
    (tmp_path / "mine.yaml").write_text("preset: rover\nmass: 75\n")
    vehicle = sim_config(rig={"vehicle": str(tmp_path / "mine.yaml")}).rig.vehicle
    assert (vehicle.mass, vehicle.engine) == (75, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("events: [{type: slp}]", 'events[0].type: unknown event type "slp". Did you mean "slip"?'),
        ("events: [{at: 3 s}]", 'events[0]: needs a "type"'),
        ("events: [slip]", "events[0]: expected an event"),
        ("events: [{type: slip, surface: mdu}]", 'events[0].surface: unknown surface "mdu"'),
        ("events: [{type: slip, to: 301 m}]", "events[0].to: 301 m is past the end"),
        ("events: [{type: slip, from: 300 m}]", "events[0].from: 300 m is at the end"),
        ("events: [{type: slip, from: 90 s}]", "events[0].from: 90 s is past the end"),
        ("events: [{type: kidnap, at: 9 s, to: 300 m}]", "events[0].to: 300 m is at the end"),
        (
            "events: [{type: kidnap, at: 9 s, to: 280 m}, {type: slip, from: 30 s}]",
            "events[1].from: 30 s is past the end",
        ),
        ("events: [{type: dropout, sensor: gsp}]", 'sensor: unknown sensor "gsp". Did you mean'),
        ("{rig: {gps: null}, events: [{type: dropout, sensor: gps}]}", 'the rig has no "gps"'),
        (
            "{rig: {stereo: null}, events: [{type: fog}]}",
            "Give it a camera, or leave the event out",
        ),
        ("{route: {shape: open}, drive: {laps: 2}}", "drive.laps: an open route"),
        ("{rig: {rtk: null}, events: [{type: gps-offset, sensor: rtk}]}", 'the rig has no "rtk"'),
        ("events: [{type: gps-offset, sensor: imu}]", "Choose from gps, rtk"),
        ("events: [{type: lens-dirt, sensor: imu}]", '"imu" is not. Choose from stereo.'),
        ("{rig: badino, events: [{type: lens-dirt}]}", "Choose from camera-left, camera-right"),
        (
            "{rig: badino, events: [{type: camera-bump, sensor: camera-left, side: left}]}",
            'events[0].side: "camera-left" is a single camera',
        ),
        ("rig: {cameras: {../up: badino-left}}", "a name starts with a letter"),
        ("rig: {cameras: {IMU: badino-left}}", 'the name "imu" is taken'),
        ("rig: {cameras: [badino-left]}", "rig.cameras: expected a name for each"),
        ("rig: {cameras: {a: badino-left}, lidars: {A: vlp-16}}", 'a camera is called "a" too'),
        ("drive: {stops: [{at: 300}]}", "drive.stops[0].at: must come before the end"),
        ("drive: {stops: [{at: 5, reverse: 6}]}", "reverse: leads past the start"),
        ("drive: {laps: 200}", "the limit is 7200 s"),
    ],
)
def test_a_config_that_cannot_be_driven_is_refused_at_its_key(text, message):
    with pytest.raises(InputError, match=f"^drive.yaml:2: .*{re.escape(message)}"):
        load(f"\n{text}")


@pytest.mark.parametrize(
    "text",
    [
        "events: [{type: slip, to: 300 m}]",
        "{drive: {laps: 2}, events: [{type: slip, from: 420 m, to: 600 m}]}",
        "events: [{type: kidnap, at: 250 m, to: 30 m}, {type: slip, from: 110 s}]",
        "{drive: {stops: [{at: 50, duration: 60}]}, events: [{type: slip, from: 130 s}]}",
        "events: [{type: fog, ramp: 1000 s}]",
    ],
)
def test_laps_stops_and_kidnappings_make_room_for_later_triggers(text):
    load(text)


@pytest.mark.parametrize(
    "changes",
    [
        {"drive": {"speed": 20, "laps": 1.5}},
        {"events": [{"type": "kidnap", "at": "40 m", "to": "15 m"}]},
        {"drive": {"stops": [{"at": 20, "duration": 4}, {"at": 45, "reverse": 15}]}},
    ],
)
def test_the_expected_duration_is_that_of_the_drive(changes):
    config = sim_config(**changes)
    duration = simulate(config).recording.span[1] / 1e9
    assert config.expected_duration(config.reference_path()) == pytest.approx(duration, rel=0.04)


def test_a_sensor_that_a_preset_lacks_is_added_where_the_utv_has_it():
    added = SimConfig.model_validate(
        {"rig": {"preset": "badino", "stereo": {"scale": 0.5}}}
    ).rig.stereo
    assert (added.position, added.scale) == (SimConfig().rig.stereo.position, 0.5)


def test_a_slip_that_ends_in_the_second_lap_does_not_outlast_its_end():
    config = SimConfig.model_validate(
        {"drive": {"laps": 2}, "events": [{"type": "slip", "to": "400 m"}]}
    )
    slips, stations = (
        SlipZones(config.events, config.reference_path(), 2.0),
        np.array([50.0, 350.0, 450.0]),
    )
    assert slips.touches(config.events[0], 0.0 * stations, stations).tolist() == [True, True, False]


_NEEDED_KEYS = {
    "lighting": ", clouds: 1",
    "dropout": ", sensor: gps",
    "delay": ", sensor: gps",
    "imu-bias": ", gyro: [0, 0, 1]",
}


# The other three change the vehicle's motion, which every sensor follows.
@pytest.mark.parametrize("kind", sorted(EVENT_TYPES.keys() - {"slip", "deflation", "kidnap"}))
def test_an_event_that_can_reach_no_sensor_is_refused(kind):
    events = f"events: [{{type: {kind}{_NEEDED_KEYS.get(kind, '')}}}]"
    assert load(events).events[0].type == kind
    with pytest.raises(InputError, match=r"^drive.yaml:2: events\[0\].*the rig has no"):
        load(f"rig: {{stereo: null, gps: null, imu: null, lidars: {{top: vlp-16}}}}\n{events}")


def test_a_single_camera_is_enough_for_fog():
    assert load("{rig: badino, events: [{type: fog}]}").rig.stereo is None


def test_a_drive_builds_its_site_once():
    config = sim_config(drive={"laps": 0.1})
    with patch.object(Site, "__init__", autospec=True, side_effect=Site.__init__) as build:
        simulate(config)
    assert build.call_count == 1
