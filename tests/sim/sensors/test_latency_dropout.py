import numpy as np
import pytest

from tests.sim.drives import column, record, sim_config
from trailbed.core.time import NANOSECONDS
from trailbed.sim.simulation import simulate

MILLISECOND = NANOSECONDS // 1000
SMALL_CAMERA = {"preset": "badino-left", "scale": 0.25}
EVERY_SENSOR = {
    "stereo": {"scale": 0.0625},
    "cameras": {"side": SMALL_CAMERA},
    "lidars": {"line": "badino-left"},
}


@pytest.fixture(scope="module")
def fault_free():
    return record()


def test_every_sensor_has_a_clock_and_a_latency_and_can_be_delayed_or_lost():
    clock = {"latency": 0.05, "clock_offset": 0.013}
    rig = dict.fromkeys(("imu", "wheels", "gps", "rtk"), clock) | {
        "stereo": {"scale": 0.0625, **clock},
        "cameras": {"side": {**SMALL_CAMERA, **clock}},
        "lidars": {"line": {"preset": "badino-left", **clock}},
    }
    plain = simulate(sim_config(drive={"laps": 0.1}, rig=EVERY_SENSOR))
    events = [
        {"sensor": name, **event}
        for name in plain.recording.streams
        for event in ({"type": "dropout", "to": "1 s"}, {"type": "delay", "from": "2 s"})
    ]
    skewed = simulate(sim_config(drive={"laps": 0.1}, rig=rig, events=events)).recording

    assert list(skewed.streams) == ["imu", "wheels", "gps", "rtk", "stereo", "side", "line"]
    assert list(plain.cameras) == ["stereo", "side"]
    for name, stream in skewed.streams.items():
        instants = plain.recording.streams[name].stamps
        instants = instants[instants >= NANOSECONDS]
        lateness = np.where(instants < 2 * NANOSECONDS, 50, 450) * MILLISECOND
        np.testing.assert_array_equal(stream.stamps, instants + 13 * MILLISECOND)
        np.testing.assert_array_equal(stream.arrivals, instants + lateness)
        assert (stream.read(1).stamp, stream.read(1).stream) == (stream.stamps[1], name)
    for name in ("stereo", "side", "line"):
        assert np.isin(plain.recording.streams[name].stamps, plain.recording.truth.stamps).all()
        assert np.isin(skewed.streams[name].stamps[:-1], skewed.truth.stamps).all()

    stamp = int(skewed.streams["stereo"].stamps[-3])
    np.testing.assert_allclose(
        skewed.true_view(stamp).depth,
        plain.recording.true_view(stamp - 13 * MILLISECOND).depth,
        rtol=1e-5,
    )


def test_fixes_arrive_after_later_imu_samples(fault_free):
    newest_imu = 0
    for measurement in fault_free.play(["imu", "gps"]):
        if measurement.stream == "imu":
            newest_imu = measurement.stamp
        elif measurement.stamp < fault_free.span[1] - NANOSECONDS:
            assert newest_imu - measurement.stamp == pytest.approx(0.15e9, abs=0.01e9)


def test_overlapping_dropouts_lose_their_shares_independently(fault_free):
    dropout = {"type": "dropout", "sensor": "imu", "share": 0.5}
    once, twice = (record(events=[dropout] * count).streams["imu"] for count in (1, 2))
    whole = fault_free.streams["imu"]
    assert len(once) / len(whole) == pytest.approx(0.5, abs=0.03)
    assert len(twice) / len(whole) == pytest.approx(0.25, abs=0.03)
    assert np.isin(twice.stamps, once.stamps).all()
    kept = np.isin(whole.stamps, twice.stamps)
    np.testing.assert_array_equal(column(twice, "attitude"), column(whole, "attitude")[kept])


def test_a_delay_ramps_up_and_jitters(fault_free):
    delay = {"type": "delay", "sensor": "imu", "from": "2 s", "ramp": "4 s", "jitter": 0.2}
    imu = record(events=[delay]).streams["imu"]
    extra = (imu.arrivals - fault_free.streams["imu"].arrivals) / NANOSECONDS
    assert not extra[:400].any()
    assert extra[700:900].mean() == pytest.approx(0.25, abs=0.01)
    assert (extra[1200:].min(), extra[1200:].max()) == pytest.approx((0.4, 0.6), abs=0.005)


def test_noise_depends_on_neither_other_sensors_nor_the_drives_length(fault_free):
    short = record(drive={"laps": 0.4}, rig={"rtk": None}).streams
    assert list(short) == ["imu", "wheels", "gps"]
    for stream, name in [
        ("imu", "attitude"),
        ("imu", "specific_force"),
        ("wheels", "speed"),
        ("gps", "latitude"),
    ]:
        values = column(short[stream], name)
        np.testing.assert_array_equal(
            values, column(fault_free.streams[stream], name)[: len(values)]
        )


def test_samples_cannot_be_changed(fault_free):
    imu, gps, rtk = (fault_free.streams[name].read(0) for name in ("imu", "gps", "rtk"))
    arrays = [imu.angular_velocity, imu.specific_force, imu.attitude, gps.covariance]
    arrays += [rtk.pose.rotation, rtk.pose.translation, rtk.covariance, fault_free.truth.positions]
    assert not any(array.flags.writeable for array in arrays)
