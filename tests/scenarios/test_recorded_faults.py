import json

import cv2
import numpy as np
import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import load, run
from trailbed.tools import results

LISTS_SIZES = """
import pathlib, sys
frames = sorted(pathlib.Path(sys.argv[1]).rglob("*.png"), key=lambda path: int(path.stem))
print([path.stat().st_size for path in frames])
pathlib.Path(sys.argv[2]).write_text("0 0 0 0 0 0 0 1\\n1 1 0 0 0 0 0 1\\n")
"""


@pytest.fixture
def load_text(tmp_path):
    """Beside `walk`, which is ten frames in 9 m and 4.5 s, and `stills`, which has no poses."""
    for name in ("walk", "stills"):
        (tmp_path / name).mkdir()
        for index in range(10):
            cv2.imwrite(tmp_path / name / f"{index}.png", np.full((32, 32, 3), 150, np.uint8))
    poses = "".join(f"{index / 2} {index} 0 0 0 0 0 1\n" for index in range(10))
    (tmp_path / "walk" / "poses.tum").write_text(poses)

    def load_text(text):
        (tmp_path / "faults.yaml").write_text(text)
        return load(tmp_path / "faults.yaml")

    return load_text


@pytest.mark.parametrize(
    ("recording", "event", "key", "advice"),
    [
        ("walk", "fog", "type", "cannot be injected into a recording. It needs each pixel"),
        ("walk", "deflation", "type", 'Use "slip" with an "overrun"'),
        ("walk", "camera-bump", "type", 'Use "blur"'),
        ("walk", "lighting, time_of_day: '21:00'", "time_of_day", 'Use "light"'),
        ("walk", "slip, friction: 0.2", "friction", '"overrun"'),
        ("walk", "slip", "type", "has none. Its sensors are: camera."),
        ("walk", "dropout, sensor: gps", "sensor", 'has no "gps". Choose from camera.'),
        ("walk", "dropout, sensor: camra", "sensor", 'Did you mean "camera"?'),
        ("walk", "blur", "sensor", 'has no "stereo". Choose from camera.'),
        ("walk", "blur, sensor: camera, side: left", "side", "is a single camera"),
        ("walk", "lighting, light: 0.1, to: 5 s", "to", "end of the drive, which is at 4.5 s"),
        ("walk", "lighting, light: 0.1, from: 9 m", "from", "is at the end of the drive"),
        ("walk", "kidnap, at: 1 s, to: 12 m", "to", "which is at 9 m"),
        ("walk", "kidnap, at: 7 s, to: 2 m", "at", "which is at 4.5 s"),
        ("stills", "lighting, light: 0.1, from: 2 m", "from", "neither truth nor wheels"),
        ("stills", "kidnap, at: 0.5 s, to: 2 m", "to", 'use "dropout"'),
        ("null", "lighting, light: 0.1", "light", 'not to a simulated drive. Use "time_of_day"'),
        ("null", "slip, overrun: 0.1", "overrun", 'not to a simulated drive. Use "surface"'),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_line(load_text, recording, event, key, advice):
    with pytest.raises(InputError) as refusal:
        load_text(f"recording: {recording}\nevents:\n  - {{type: {event}}}\n")
    assert f"faults.yaml:3: events[0].{key}: " in str(refusal.value)
    assert advice in str(refusal.value)


def test_a_simulated_drive_is_still_checked_against_its_route_and_rig(load_text):
    with pytest.raises(InputError, match="past the end of the drive, which is at 300 m"):
        load_text("events: [{type: blur, from: 400 m}]")
    with pytest.raises(InputError, match='the rig has no "stereo"'):
        load_text("{rig: {stereo: null}, events: [{type: exposure}]}")


def test_the_end_is_that_of_the_drive_after_its_cuts(load_text):
    text = "recording: walk\nevents: [{type: lighting, light: 0.1, from: 4 s, to: 7 s}, %s]"
    load_text(text % "{type: kidnap, at: 4 s, to: 2 m}")
    with pytest.raises(InputError, match=r"4 s is past the end of the drive, which is at 1\.5"):
        load_text(text % "{type: kidnap, at: 1 s, to: 8 m}")


@pytest.mark.parametrize(
    ("event", "is_random"),
    [
        ("dropout, sensor: camera, from: 1 s", False),
        ("dropout, sensor: camera, share: 0.5", True),
        ("dropout, sensor: camera, ramp: 3 s", True),
        ("delay, sensor: camera", False),
        ("delay, sensor: camera, jitter: 0.1", True),
        ("exposure, sensor: camera", False),
        ("kidnap, at: 1 s, to: 6 m, covered: 1", False),
        ("blur, sensor: camera", True),
        ("lens-dirt, sensor: camera", True),
        ("lighting, light: 0.1", True),
    ],
)
def test_a_scenario_knows_whether_its_seed_matters(load_text, event, is_random):
    def played(seed):
        scenario = load_text(f"{{seed: {seed}, recording: walk, events: [{{type: {event}}}]}}")
        assert scenario.depends_on_seed == is_random
        camera = run(scenario).recording.streams["camera"]
        return camera.arrivals.tolist(), [frame.image.tobytes() for frame in camera]

    assert (played(1) != played(2)) == is_random


def test_a_program_gets_the_faults_too(load_text, tmp_path):
    (tmp_path / "sizes.py").write_text(LISTS_SIZES)
    scenario = load_text("""
        recording: walk
        events:
          - {type: dropout, sensor: camera, to: 2 s}
          - {type: lighting, from: 3.5 s, light: 0.01}
        estimators: [{name: sizes, command: ['{python}', sizes.py, '{recording}', '{output}']}]
    """)
    sizes = json.loads(run(scenario).estimators["sizes"].log)
    # Noise does not compress, and a plain grey image does.
    assert [size > 1000 for size in sizes] == [False] * 3 + [True] * 3


def test_a_real_teach_drive_takes_events(load_text):
    text = "recording: walk\nteach:\n  recording: walk\n  events: [{type: %s}]"
    scenario = load_text(text % "gps-offset, sensor: rtk, offset: [0, 2, 0]")
    taught = scenario.teach_source.open().recording
    assert taught.streams["rtk"].read(3).pose.translation.tolist() == [3, 2, 0]
    assert load_text(scenario.to_yaml()).teach == scenario.teach
    with pytest.raises(InputError, match=r"faults.yaml:4: teach.events\[0\].type: fog cannot"):
        load_text(text % "fog")
    with pytest.raises(InputError, match=r"teach.events\[0\].light: applies to a recording"):
        load_text("teach: {events: [{type: lighting, light: 0.1}]}")


@pytest.mark.regression
def test_darkness_and_a_gps_outage_on_the_real_kitti_drive(load_text, kitti_raw, tmp_path):
    scenario = load_text(f"""
        recording: {kitti_raw}
        events:
          - {{type: lighting, from: 9 s, light: 0.0001}}
          - {{type: dropout, sensor: gps, from: 3 s, to: 7 s}}
        estimators: [ekf-global, stereo-odometry]
        expect: {{ekf-global.ate_max: "< 3", stereo-odometry.coverage: "> 0.95"}}
    """)
    result = run(scenario)
    start = result.recording.span[0]
    assert [check.passed for check in result.checks] == [True, False]
    assert 8.8 < (result.estimators["stereo-odometry"].online.stamps[-1] - start) / 1e9 < 9.0

    online = result.estimators["ekf-global"].online
    times, variances = (online.stamps - start) / 1e9, online.covariances[:, 0, 0]
    before, within, after = np.interp([2.9, 6.9, 9.0], times, variances)
    assert within > 10 * max(before, after)

    results.save(result, tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "result.json").read_text())
    assert [event["type"] for event in summary["events"]] == ["dropout", "lighting"]
    assert "lighting" in (tmp_path / "out" / "report.html").read_text()
    again = run(tmp_path / "out" / "scenario.yaml")
    for label, found in result.estimators.items():
        assert np.array_equal(again.estimators[label].online.positions, found.online.positions)


@pytest.mark.regression
def test_gps_brings_a_filter_back_after_a_cut_and_odometry_stays_off(load_text, kitti_raw):
    result = run(
        load_text(f"""
            recording: {kitti_raw}
            events: [{{type: kidnap, at: 70 m, to: 30 m}}]
            estimators: [ekf-global, ekf-local]
        """)
    )
    assert result.estimators["ekf-global"].metrics["recovery_time"] < 3.0
    assert result.estimators["ekf-local"].metrics["recovery_time"] is None
    assert result.estimators["ekf-local"].metrics["ate_max"] == pytest.approx(40.0, abs=2.0)


@pytest.mark.regression
def test_a_track_is_held_against_the_fixes_as_they_were_recorded(load_text, kitti_raw):
    def fit(events):
        text = f"{{recording: {kitti_raw}, events: [{events}], estimators: [ekf-local]}}"
        return run(load_text(text)).estimators["ekf-local"].metrics["gps_fit"]

    assert fit("{type: gps-offset, from: 5 s}, {type: dropout, sensor: gps, to: 2 s}") == fit("")
