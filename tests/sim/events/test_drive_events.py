import numpy as np
import pytest

from tests.sim.drives import FLAT, PERFECT, column, overrun, record, rpy, sim_config, straight
from trailbed.core.recording import EventInterval
from trailbed.core.time import NANOSECONDS
from trailbed.sim.simulation import simulate
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.terrain.heightfield import sample_heightfield

MUD = {"type": "slip", "from": "20 m", "to": "40 m"}
HILL = {"route": {"waypoints": [[0, 0], [-25, 55]], "length": None}, "world": {"relief": 50}}
KIDNAP = {"type": "kidnap", "at": "8 s", "to": "45 m"}


@pytest.fixture(scope="module")
def fault_free():
    return record()


def surface_at(world, station):
    x, y = world.route.point(station)
    return list(Surface)[sample_heightfield(world.terrain.around(x, y, 1.0), x, y)[3]]


def distance_at(recording, stamp):
    return np.interp(stamp, recording.truth.stamps, recording.truth.distances())


@pytest.mark.parametrize(
    "event", [MUD, {**MUD, "friction": 0.35}, {"type": "slip", "from": "7 s", "to": "9 s"}, KIDNAP]
)
def test_a_run_equals_the_fault_free_one_until_the_event(fault_free, event):
    recording = record(events=[event])
    start = recording.episodes[0].start
    for stream, name in [("imu", "specific_force"), ("wheels", "speed"), ("gps", "latitude")]:
        before = np.count_nonzero(fault_free.streams[stream].stamps < start)
        ours, theirs = (column(run.streams[stream], name) for run in (recording, fault_free))
        np.testing.assert_array_equal(ours[:before], theirs[:before])
        assert not np.array_equal(ours[before : before + 200], theirs[before : before + 200])


def test_mud_is_visible_and_spins_the_wheels_where_it_lies():
    muddy = simulate(sim_config(route=straight(70), world=FLAT, rig=PERFECT, events=[MUD]))
    assert [surface_at(muddy.world, s) for s in (19, 21, 39, 41)] == ["dirt", "mud", "mud", "dirt"]
    assert overrun(muddy.recording, 22, 38) > 0.15
    assert 0.0 < overrun(muddy.recording, 50, 70) < 0.01


def test_mud_on_the_steepest_grade_is_passable():
    recording = record(**HILL, rig=PERFECT, events=[{**MUD, "from": "15 m", "to": "55 m"}])
    steps = np.diff(recording.truth.positions[400::400], axis=0)
    assert np.max(steps[:, 2] / np.hypot(steps[:, 0], steps[:, 1])) > 0.14
    assert overrun(recording, 20, 50) > 0.5


@pytest.mark.parametrize("grip", [{"surface": "ice"}, {"friction": 0.1}])
def test_little_grip_is_passable_on_the_level_but_not_uphill(grip):
    events = [{"type": "slip", "from": "10 m", **grip}]
    record(route=straight(40), world=FLAT, events=events)
    assert "got stuck" in simulate(sim_config(**HILL, events=events)).mishap


def test_a_patch_is_met_on_every_lap():
    recording = record(world=FLAT, drive={"laps": 2}, rig=PERFECT, events=[MUD])
    ends = [distance_at(recording, episode.end) for episode in recording.episodes]
    assert ends == pytest.approx([40, 100], abs=3)
    assert overrun(recording, 85, 95) > 0.1


def test_a_slip_on_a_later_lap_leaves_the_first_alone():
    events = [{"type": "slip", "from": "80 m", "to": "100 m"}]
    recording = record(world=FLAT, drive={"laps": 2}, rig=PERFECT, events=events)
    assert overrun(recording, 25, 35) == overrun(record(world=FLAT, rig=PERFECT), 25, 35)
    assert overrun(recording, 85, 95) > 0.1
    assert len(recording.episodes) == 1
    assert "cameras do not see it" in recording.notes[0]


def test_a_slip_ramps_from_the_grounds_grip_to_its_own():
    events = [{**MUD, "from": "15 m", "to": "85 m", "ramp": "25 m"}]
    muddy = simulate(sim_config(route=straight(100), world=FLAT, rig=PERFECT, events=events))
    overruns = [overrun(muddy.recording, start, start + 5) for start in (16, 24, 32, 50, 68, 90)]
    assert overruns[0] < overruns[1] < overruns[2] < overruns[3] > overruns[4] > overruns[5]
    assert overruns[3] == pytest.approx(0.184, abs=0.02)
    assert [surface_at(muddy.world, s) for s in (38, 42, 58, 62)] == ["dirt", "mud", "mud", "dirt"]


def test_a_vehicle_that_is_kidnapped_at_a_stop_waits_on():
    drive = {"stops": [{"at": 10, "duration": 6}]}
    simulation = simulate(sim_config(drive=drive, events=[{**KIDNAP, "at": "10 s"}]))
    travelled = [distance_at(simulation.recording, seconds * 1e9) for seconds in (9, 13, 18)]
    assert simulation.mishap is None
    assert travelled[1] - travelled[0] < 0.5 < travelled[2] - travelled[1]


def test_a_dropout_removes_its_samples_and_changes_no_other(fault_free):
    recording = record(events=[{"type": "dropout", "sensor": "wheels", "from": "3 s", "to": "5 s"}])
    stamps = fault_free.streams["wheels"].stamps
    kept = (stamps < 3 * NANOSECONDS) | (stamps >= 5 * NANOSECONDS)
    assert recording.episodes == (EventInterval("dropout", 3 * NANOSECONDS, 5 * NANOSECONDS),)
    np.testing.assert_array_equal(
        column(recording.streams["wheels"], "speed"),
        column(fault_free.streams["wheels"], "speed")[kept],
    )
    assert len(recording.streams["imu"]) == len(fault_free.streams["imu"])


def test_a_kidnapping_moves_the_truth_and_leaves_no_trace_in_the_imu():
    home = record(route={"length": 150}, drive={"laps": 0.3}, rig=PERFECT)
    away = simulate(
        sim_config(route={"length": 150}, rig=PERFECT, events=[{**KIDNAP, "to": "120 m"}])
    )
    truth, jump = away.recording.truth, 8 * 200
    assert truth.jumps == (8 * NANOSECONDS,)
    assert away.recording.episodes == (EventInterval("kidnap", *truth.jumps * 2),)
    assert np.linalg.norm(truth.positions[jump, :2] - away.world.route.point(120.0)) < 0.3
    np.testing.assert_allclose(rpy(truth)[jump, :2], rpy(home.truth)[jump, :2], atol=1e-9)

    for name, tolerance in [
        ("specific_force", 0.05),
        ("angular_velocity", 2e-3),
        ("attitude", 1e-4),
    ]:
        ours, theirs = (column(run.streams["imu"], name) for run in (away.recording, home))
        np.testing.assert_allclose(ours[: jump + 10], theirs[: jump + 10], atol=tolerance)
        # Nor is the fade rougher than the trail.
        fade = np.diff(ours[jump : jump + 500], axis=0)
        assert np.abs(fade).max() < 1.5 * np.abs(np.diff(theirs, axis=0)).max()

    x, y, z = truth.positions[jump + 500]
    ground = sample_heightfield(away.world.terrain.around(x, y, 1.0), x, y)[0]
    assert z - ground == pytest.approx(0.31, abs=0.06)


def test_a_kidnapping_fires_once_and_a_stretch_holds_each_time():
    dropout = {"type": "dropout", "sensor": "gps", "from": "20 m", "to": "30 m"}
    recording = record(events=[dropout, {"type": "kidnap", "at": "40 m", "to": "10 m"}])
    assert [episode.kind for episode in recording.episodes] == ["dropout", "kidnap", "dropout"]
    assert recording.truth.distances()[-1] == pytest.approx(90, rel=0.04)


def test_events_that_are_jumped_over_get_a_note():
    skipped = [{**MUD, "from": "35 m"}, {"type": "kidnap", "at": "38 m", "to": "5 m"}]
    recording = record(events=[KIDNAP, *skipped])
    assert [episode.kind for episode in recording.episodes] == ["kidnap"]
    assert ["never took effect" in note for note in recording.notes] == [True, True]


def test_lighting_darkens_the_frames_of_its_stretch_alone():
    night = {"type": "lighting", "from": "2 s", "to": "3 s", "time_of_day": 23}
    rig = {"stereo": {"scale": 0.125, "rate": 10}}
    recording = record(drive={"laps": 0.2}, rig=rig, events=[night])
    frames = recording.streams["stereo"]
    before, during = (frames.read(index).left.mean() for index in (19, 20))
    assert during < 0.7 * before
    assert list(recording.streams) == ["imu", "wheels", "gps", "rtk", "stereo"]
    assert np.isin(frames.stamps, recording.truth.stamps).all()
