import shutil

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import open_recording


def test_an_odometry_sequence_has_its_published_length_and_baseline(kitti_odometry):
    recording = open_recording(kitti_odometry)
    assert len(recording.streams["stereo"]) == len(recording.truth) == 150
    assert recording.truth.distances()[-1] == pytest.approx(109.1, abs=0.05)
    assert recording.streams["stereo"].calibration.baseline == pytest.approx(0.537, abs=1e-3)


@pytest.mark.parametrize("drive", ["kitti_raw", "kitti_odometry"])
def test_both_layouts_end_in_a_body_frame_that_moves_along_its_x_axis(request, drive):
    recording = open_recording(request.getfixturevalue(drive))
    truth = recording.truth
    steps_body = np.matvec(
        truth.rotations[:-1].transpose(0, 2, 1), np.diff(truth.positions, axis=0)
    )
    assert steps_body[:, 0].sum() > 0.98 * truth.distances()[-1]
    viewing_direction = recording.streams["stereo"].calibration.body_from_sensor.rotation[:, 2]
    assert_allclose(viewing_direction, [1, 0, 0], atol=0.02)


def test_the_raw_drives_sensors_agree_with_its_track(kitti_raw):
    recording = open_recording(kitti_raw)
    truth, imu = recording.truth, list(recording.streams["imu"])
    times = (truth.stamps - truth.stamps[0]) / 1e9
    speeds = [sample.speed for sample in recording.streams["wheels"]]
    assert np.trapezoid(speeds, times) == pytest.approx(truth.distances()[-1], rel=0.005)
    turn = np.trapezoid([sample.angular_velocity[2] for sample in imu], times)
    assert turn == pytest.approx(imu[-1].attitude[2], abs=0.01)
    assert np.mean([sample.specific_force[2] for sample in imu]) == pytest.approx(9.81, abs=0.1)


def test_blank_lines_among_the_timestamps_are_passed_over(kitti_raw, tmp_path):
    shutil.copytree(kitti_raw / "oxts", tmp_path / "oxts", copy_function=shutil.copyfile)
    stamps = tmp_path / "oxts" / "timestamps.txt"
    stamps.write_text(stamps.read_text().replace("\n", "\r\n\r\n"))
    assert (open_recording(tmp_path).truth.stamps == open_recording(kitti_raw).truth.stamps).all()


def test_a_sequence_needs_neither_times_nor_truth_nor_tr(blank_sequence):
    recording = open_recording(blank_sequence)
    assert recording.truth is None
    assert recording.streams["stereo"].stamps.tolist() == [0, 100_000_000, 200_000_000]
    assert recording.streams["stereo"].calibration.baseline == 0.5
    assert any("times.txt" in note for note in recording.notes)


def test_a_frame_without_a_partner_is_left_out_and_the_rest_keep_their_stamps(blank_sequence):
    (blank_sequence / "times.txt").write_text("0\n0.11\n0.23\n")
    (blank_sequence / "image_1" / "000001.png").unlink()
    assert open_recording(blank_sequence).streams["stereo"].stamps.tolist() == [0, 230_000_000]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("calib.txt", "P0: 1 2 3", "calib.txt:1: P0 must be 12 numbers"),
        ("calib.txt", "", 'calib.txt: there is no line "P0:"'),
        ("times.txt", "0\n0.1", "times.txt: has 2 stamps, too few for frame 2"),
        ("times.txt", "0\n0.2\n0.1", "times.txt: the stamp of frame 2 is not after"),
        ("image_1/000002.png", "text", "000002.png: is damaged or not an image"),
    ],
)
def test_a_damaged_sequence_is_refused_by_file(blank_sequence, name, content, message):
    (blank_sequence / name).write_text(content)
    with pytest.raises(InputError, match=message):
        list(open_recording(blank_sequence).play({"stereo"}))


@pytest.mark.parametrize("drive", ["kitti_raw", "kitti_odometry"])
def test_a_link_to_a_drive_finds_the_files_beside_the_real_one(request, drive, tmp_path):
    (tmp_path / "link").symlink_to(request.getfixturevalue(drive))
    assert open_recording(tmp_path / "link").truth is not None


def test_colour_cameras_and_the_lidar_agree_with_the_devkits_projection(kitti_raw, tmp_path):
    drive = tmp_path / "drive"
    drive.mkdir()
    for source in (*kitti_raw.parent.glob("calib_*"), kitti_raw / "oxts"):
        (drive / source.name).symlink_to(source)
    for name in ("image_02", "image_03", "velodyne_points"):
        (drive / name / "data").mkdir(parents=True)
        (drive / name / "timestamps.txt").symlink_to(kitti_raw / "image_00" / "timestamps.txt")
    point = np.array([10.0, 2.0, -1.0, 1.0], "<f4")
    point.tofile(drive / "velodyne_points" / "data" / "0000000003.bin")
    for name in ("image_02", "image_03"):
        cv2.imwrite(
            drive / name / "data" / "0000000003.png", np.full((375, 1242, 3), [1, 2, 3], np.uint8)
        )

    streams = open_recording(drive).streams
    lidar, camera = streams["lidar"].calibration, streams["colour-right"].calibration
    assert streams["colour-left"].read(0).image[0, 0].tolist() == [3, 2, 1]
    assert streams["stereo"].calibration.baseline == pytest.approx(0.53, abs=0.01)
    points = streams["lidar"].read(0).ranges[..., None] * lidar.directions
    camera_from_lidar = camera.body_from_sensor.inverse() @ lidar.body_from_sensor
    found = camera.camera.matrix() @ camera_from_lidar.apply(np.nansum(points, axis=(0, 1)))

    lines = (
        line.split(":")
        for file in drive.glob("calib_*cam.txt")
        for line in file.read_text().splitlines()
    )
    values = {name: np.array(text.split(), float) for name, text, *rest in lines if not rest}
    in_camera = values["R"].reshape(3, 3) @ point[:3] + values["T"]
    expected = values["P_rect_03"].reshape(3, 4) @ [
        *values["R_rect_00"].reshape(3, 3) @ in_camera,
        1,
    ]
    assert found / found[2] == pytest.approx(expected / expected[2], abs=1.3)

    cv2.imwrite(drive / "image_02" / "data" / "0000000003.png", np.zeros((512, 1392), np.uint8))
    with pytest.raises(InputError, match="1392x512, but S_rect_02 is 1242x375"):
        open_recording(drive)


def test_a_sequences_scans_sit_where_tr_says_and_a_cut_one_is_refused(blank_sequence):
    (blank_sequence / "velodyne").mkdir()
    np.array([5, 0, 0, 1], "<f4").tofile(scan := blank_sequence / "velodyne" / "000001.bin")
    assert "lidar" not in open_recording(blank_sequence).streams
    with (blank_sequence / "calib.txt").open("a") as file:
        file.write("Tr: 0 -1 0 0 0 0 -1 -0.1 1 0 0 -0.3\n")
    lidar = open_recording(blank_sequence).streams["lidar"]
    assert lidar.calibration.body_from_sensor.apply(np.array([5, 0, 0])) == pytest.approx(
        [4.7, 0, 0.1]
    )
    scan.write_bytes(bytes(20))
    with pytest.raises(InputError, match=r"000001\.bin: is cut short"):
        lidar.read(0)
