from dataclasses import replace

import numpy as np
import pytest

from tests.sim.events.circle import CIRCLE, RADIUS, SPEED, START, injected, pose_at, seconds
from trailbed.core.metrics.gps_fit import gps_track
from trailbed.core.recording import EventInterval

CUTS = pytest.mark.parametrize(("at", "to"), [("3 s", 35.2), ("40 m", 5.1), ("6.047 s", 0.0)])


def kidnapped(at, to, others="", recording=CIRCLE):
    return injected(f"{{type: kidnap, at: {at}, to: {to} m}}, {others}", recording)


@CUTS
def test_the_truth_jumps_to_the_destination_and_goes_on_from_there(at, to):
    faulty = kidnapped(at, to)
    truth, [jump] = faulty.truth, faulty.truth.jumps
    due = float(at[:-2]) / (SPEED if at.endswith("m") else 1.0)
    assert 0.0 <= seconds(jump) - due < 0.0101
    assert faulty.episodes == (EventInterval("kidnap", jump, jump),)

    before, after = truth.at(np.array([jump - 1, jump])).positions
    assert before == pytest.approx(pose_at(seconds(jump)).translation, abs=0.01)
    frame_length = SPEED / 10
    assert np.linalg.norm(after - pose_at(to / SPEED).translation) < frame_length
    assert truth.distances()[-1] == pytest.approx(SPEED * due + 50 - to, abs=frame_length)


@CUTS
def test_stamps_go_on_and_the_frames_keep_their_period(at, to):
    faulty = kidnapped(at, to)
    assert set(np.diff(faulty.streams["stereo"].stamps)) == {10**8}
    for stream in faulty.streams.values():
        assert [each.stamp for each in stream] == stream.stamps.tolist()
        assert 0 < np.diff(stream.stamps).min() <= np.diff(stream.stamps).max()
        assert np.diff(stream.stamps).max() < 2e9 / stream.calibration.rate
        assert set(stream.arrivals - stream.stamps) == {7}


@CUTS
def test_the_gps_jumps_with_the_truth_and_the_imu_heading_is_continuous(at, to):
    faulty = kidnapped(at, to)
    track = gps_track(faulty)
    assert track.antenna_world == pytest.approx(faulty.truth.at(track.stamps).positions, abs=0.01)
    imu = faulty.streams["imu"]
    yaws = np.unwrap([sample.attitude[2] for sample in imu])
    one_sample = SPEED / RADIUS / 50
    assert yaws == pytest.approx(SPEED / RADIUS * seconds(imu.stamps), abs=one_sample)
    assert not faulty.notes


def test_a_stretch_that_is_replayed_has_its_event_again_but_a_time_does_not():
    others = "{type: slip, from: 10 m, to: 20 m}, {type: blur, from: 1 s, to: 12 s}"
    episodes = kidnapped("8 s", 5, others).episodes
    assert [each.kind for each in episodes] == ["blur", "slip", "kidnap", "slip"]
    spans = seconds([(each.start, each.end) for each in episodes])
    assert spans == pytest.approx(np.array([(1, 12), (2, 4), (8, 8), (9, 11)]), abs=0.06)


def test_what_is_jumped_over_does_not_happen_and_says_so():
    others = "{type: kidnap, at: 20 m, to: 1 m}, {type: blur, from: 15 m, to: 25 m}"
    faulty = kidnapped("2 s", 30, others)
    assert len(faulty.truth.jumps) == 1
    assert [note.split(" never took effect")[0] for note in faulty.notes] == [
        "The kidnap in events[1]",
        "The blur in events[2]",
    ]


def test_a_second_kidnapping_waits_and_the_heading_goes_on_over_both():
    faulty = kidnapped("3 s", 30, "{type: kidnap, at: 3.5 s, to: 10 m}")
    assert seconds(faulty.truth.jumps) == pytest.approx([3.0, 5.0])
    imu = faulty.streams["imu"]
    yaws = np.unwrap([sample.attitude[2] for sample in imu])
    assert yaws == pytest.approx(SPEED / RADIUS * seconds(imu.stamps), abs=0.01)


def test_covered_cameras_are_black_around_the_jump():
    faulty = injected("{type: kidnap, at: 3 s, to: 30 m, covered: 1}")
    black = [frame.stamp for frame in faulty.streams["stereo"] if not frame.right.any()]
    assert seconds(black) == pytest.approx(2.533 + 0.1 * np.arange(10))


def test_without_truth_the_wheels_locate_the_cut():
    faulty = kidnapped("10 m", 40, recording=replace(CIRCLE, truth=None))
    assert faulty.truth is None
    assert seconds(faulty.span[1]) == pytest.approx(4.0, abs=0.06)


def test_a_recordings_own_jumps_and_events_are_cut_with_it():
    own = START + 8 * 10**9
    truth, episodes = replace(CIRCLE.truth, jumps=(own,)), (EventInterval("kidnap", own, own),)
    faulty = kidnapped("2 s", 30, recording=replace(CIRCLE, truth=truth, episodes=episodes))
    assert seconds(faulty.truth.jumps) == pytest.approx([2.0, 4.0], abs=0.06)
    assert tuple(each.start for each in faulty.episodes) == faulty.truth.jumps


def test_a_step_in_speed_is_noted():
    wheels = CIRCLE.streams["wheels"]
    faster = replace(wheels, read=lambda index: replace(wheels.read(index), speed=index / 20))
    faulty = kidnapped("2 s", 40, recording=replace(CIRCLE, streams={"wheels": faster}))
    assert "from 2.0 m/s to 8." in faulty.notes[0]
