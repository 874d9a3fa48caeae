"""Exports are read back with other people's readers, and held against the recording."""

import json
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from evo.core import metrics, sync
from evo.tools import file_interface
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag2

from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.scenarios import load, run

EVERY_SENSOR = """\
route: {shape: open, length: 12}
rig:
  stereo: {scale: 0.125, rate: 2}
  cameras: {side: {preset: badino-left, rate: 1, scale: 0.25, colour: true}}
  lidars: {line: {preset: badino-left, rate: 2}}
events: [{type: delay, sensor: gps, delay: 0.4}]
"""
ROUND_TRIP = """\
route: {shape: open, length: 14}
rig: {stereo: {scale: 0.4, rate: 8, camera: {distortion: [-0.1, 0.02, 0, 0]}}}
events: [{type: delay, sensor: gps, delay: 0.4}]
"""
FILTERS = ["ekf-local", "ekf-global", "inertial-ekf"]


def rows(path):
    return [line.split(",") for line in path.read_text().splitlines()[1:]]


def test_an_asl_folder_holds_every_stream_as_it_was_simulated(trailbed, tmp_path):
    (tmp_path / "all.yaml").write_text(EVERY_SENSOR)
    assert trailbed("simulate", "all.yaml", "--out", "out").code == 0
    root = tmp_path / "out" / "mav0"
    recording = load(tmp_path / "out" / "scenario.yaml").source.open().recording
    sample = {name: stream.read(3) for name, stream in recording.streams.items()}

    def file_of(folder):
        return root / folder / "data" / rows(root / folder / "data.csv")[3][1]

    assert file_of("cam0").stem == str(sample["stereo"].stamp)
    assert_array_equal(cv2.imread(file_of("cam0"), cv2.IMREAD_UNCHANGED), sample["stereo"].left)
    assert_array_equal(cv2.imread(file_of("cam1"), cv2.IMREAD_UNCHANGED), sample["stereo"].right)
    assert_array_equal(cv2.imread(file_of("cam2"))[..., ::-1], sample["side"].image)
    assert_array_equal(np.load(file_of("lidar0")), sample["line"].ranges)

    imu, fix = sample["imu"], sample["gps"]
    written = np.loadtxt(root / "imu0" / "data.csv", delimiter=",")[3]
    assert_array_equal(written, [imu.stamp, *imu.angular_velocity, *imu.specific_force])
    assert float(rows(root / "wheels0" / "data.csv")[3][1]) == sample["wheels"].speed
    assert rows(root / "gps0" / "data.csv")[3][1:3] == [str(fix.latitude), str(fix.longitude)]
    assert int(rows(root / "gps0" / "arrivals.csv")[3][1]) >= fix.stamp + 400_000_000

    left, right = (yaml.safe_load((root / f"cam{i}" / "sensor.yaml").read_text()) for i in (0, 1))
    poses = [np.reshape(camera["T_BS"]["data"], (4, 4)) for camera in (left, right)]
    assert_allclose((np.linalg.inv(poses[0]) @ poses[1])[:3, 3], [0.21, 0, 0], atol=1e-9)
    assert left["resolution"] == [128, 68]

    truth = file_interface.read_euroc_csv_trajectory(root / "state_groundtruth_estimate0/data.csv")
    assert_allclose(truth.poses_se3[-1], recording.truth.pose(-1).matrix(), atol=1e-9)
    rtk_position = np.array(rows(root / "rtk0" / "data.csv")[3][1:4], float)
    assert_array_equal(rtk_position, sample["rtk"].pose.translation)


@pytest.mark.regression
def test_a_kitti_export_runs_like_a_real_sequence(trailbed, tmp_path):
    (tmp_path / "a.yaml").write_text(
        "{route: {shape: open, length: 16}, rig: {stereo: {scale: 0.5}}}"
    )
    assert trailbed("simulate", "a.yaml", "--format", "kitti", "--out", "sequence").code == 0
    truth = file_interface.read_kitti_poses_file(tmp_path / "sequence" / "poses.txt")
    assert truth.positions_xyz[-1, 2] == pytest.approx(16, abs=1.5), "ahead is along z"
    assert trailbed("run", "sequence", "--estimators", "stereo-odometry", "--out", "out").code == 0
    found = json.loads((tmp_path / "out" / "result.json").read_text())["estimators"]
    assert found["stereo-odometry"]["metrics"]["ate_max"] < 0.3


@pytest.mark.regression
@pytest.mark.parametrize("layout", ["asl", "mcap", "kitti"])
def test_a_drive_that_is_read_back_gives_the_same_estimates(trailbed, tmp_path, layout):
    (tmp_path / "a.yaml").write_text(ROUND_TRIP)
    assert trailbed("simulate", "a.yaml", "--format", layout, "--out", "out").code == 0
    estimators = ["stereo-odometry"] + (FILTERS if layout != "kitti" else [])
    direct, again = (
        run(load(tmp_path / each, estimators=estimators)) for each in ("a.yaml", "out")
    )
    for label in estimators:
        one, other = (each.estimators[label].online for each in (direct, again))
        if layout == "kitti":
            # Its body is the camera.
            mount = direct.recording.calibration.sensors["stereo"].body_from_sensor
            one = one.of_attached(mount @ LEVEL_FROM_OPTICAL.inverse())
            one = one.moved(one.pose(0).inverse())
        assert_array_equal(one.stamps, other.stamps)
        print(layout, label, np.abs(one.positions - other.positions).max())
        assert_allclose(one.positions, other.positions, atol=1e-6)


def test_evo_reads_the_bags_truth_and_our_trajectories_and_agrees_with_our_ate(trailbed, tmp_path):
    (tmp_path / "a.yaml").write_text("{route: {shape: open, length: 12}, rig: {stereo: null}}")
    assert trailbed("simulate", "a.yaml", "--format", "mcap", "--out", "bag").code == 0
    assert trailbed("run", "bag", "--estimators", "ekf-global", "--out", "out").code == 0
    ours = json.loads((tmp_path / "out" / "result.json").read_text())["estimators"]["ekf-global"]
    with rosbag2.Reader(tmp_path / "bag") as reader:
        truth = file_interface.read_bag_trajectory(reader, "/truth")
    assert trailbed("trajectory", "convert", "out/ekf-global/online.tum", "online.csv").code == 0
    for estimate in (
        file_interface.read_tum_trajectory_file(tmp_path / "out" / "ekf-global" / "online.tum"),
        file_interface.read_euroc_csv_trajectory(tmp_path / "online.csv"),
    ):
        ape = metrics.APE()
        ape.process_data(sync.associate_trajectories(truth, estimate))
        theirs = ape.get_statistic(metrics.StatisticsType.rmse)
        assert theirs == pytest.approx(ours["metrics"]["ate_rmse"], abs=2e-3)

    assert trailbed("trajectory", "convert", "out/ekf-global/online.tum", "track.gpx").code == 0
    points = ElementTree.parse(tmp_path / "track.gpx").findall(".//{*}trkpt")
    last = rows(tmp_path / "out" / "ekf-global" / "geodetic.csv")[-1]
    place = [points[-1].get("lat"), points[-1].get("lon"), points[-1].findtext("{*}ele")]
    assert_allclose(np.array(place, float), np.array(last[1:4], float), rtol=1e-6, atol=0)


def test_someone_elses_sequence_is_not_overwritten(trailbed, blank_sequence):
    outcome = trailbed("simulate", "demo", "--format", "kitti", "--out", blank_sequence)
    assert outcome.code == 2
    assert "calib.txt: the results would replace this" in outcome.err


def test_leaving_out_the_cameras_leaves_out_the_events_that_only_they_see(trailbed):
    events = "[{type: fog}, {type: slip, from: 2 m, to: 6 m}]"
    Path("foggy.yaml").write_text(f"route: {{shape: open, length: 10}}\nevents: {events}")
    assert trailbed("simulate", "foggy.yaml", "--set", "rig.stereo=null", "--out", "out").code == 0
    assert [event.type for event in load("out/scenario.yaml").events] == ["slip"]
