"""True velocities and IMU biases in other programs' logs, on a circle whose motion is known."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.core.formats.ros import bag_builder as bag
from trailbed.core.formats.recordings import open_recording
from trailbed.core.pose import Pose

SPEED, YAW_RATE, TIMES = 4.0, 0.5, np.arange(0, 6, 0.05)
AHEAD = np.column_stack([np.cos(YAW_RATE * TIMES), np.sin(YAW_RATE * TIMES), 0 * TIMES])
BODY_FROM_MARKER = Pose.from_rpy((1.0, -0.5, 0.3), (0.3, -0.2, 1.0))
RATES = np.array([0.0, 0.0, YAW_RATE])
MARKER_VELOCITY = np.array([SPEED, 0, 0]) + np.cross(RATES, BODY_FROM_MARKER.translation)
"""Along the body's axes."""
BIASES = np.linspace(0.01, 0.06, 6)
MISMATCH = "velocities do not match its positions"


def body_at(time):
    yaw = YAW_RATE * time
    return Pose.from_rpy(SPEED / YAW_RATE * np.array([np.sin(yaw), -np.cos(yaw), 0]), (0, 0, yaw))


def euroc(folder, scale=1.0, biases=BIASES, header="#"):
    """Its rows are in reverse order, and its velocities are the true ones times `scale`."""
    rows = []
    for time in TIMES[::-1]:
        marker = body_at(time) @ BODY_FROM_MARKER
        quaternion = Rotation.from_matrix(marker.rotation).as_quat(scalar_first=True)
        velocity = scale * body_at(time).rotation @ MARKER_VELOCITY
        rows.append([bag.at(time), *marker.translation, *quaternion, *velocity, *biases])
    tables = {
        "state_groundtruth_estimate0": (rows, BODY_FROM_MARKER, header),
        "imu0": ([[bag.at(time), *RATES, 0, 2, 9.8] for time in TIMES], Pose.identity(), "#"),
    }
    for name, (table, mount, title) in tables.items():
        (folder / name).mkdir()
        lines = [title, *(",".join(map(str, row)) for row in table)]
        (folder / name / "data.csv").write_text("\n".join(lines))
        extrinsics = {"T_BS": {"data": mount.matrix().ravel().tolist()}}
        (folder / name / "sensor.yaml").write_text(yaml.safe_dump(extrinsics))
    return open_recording(folder)


def odometry_bag(folder, linear, angular):
    """`linear` gives the twist's linear part from the marker's pose."""
    messages = [bag.transform(bag.at(0), "base_link", "marker", (1, -0.5, 0.3), (0.3, -0.2, 1))]
    for time in TIMES:
        marker = body_at(time) @ BODY_FROM_MARKER
        rpy = Rotation.from_matrix(marker.rotation).as_euler("xyz")
        fields = {
            "child_frame_id": "marker",
            "pose": {"pose": bag.pose(marker.translation, rpy)},
            "twist": {"twist": {"linear": bag.xyz(linear(marker)), "angular": bag.xyz(angular)}},
        }
        odometry = bag.stamped("/gt", "nav_msgs/msg/Odometry", bag.at(time), "map", **fields)
        messages += [bag.imu(bag.at(time)), odometry]
    return bag.read_back(folder, messages, truth="/gt")


def in_child_axes(vector):
    return vector @ BODY_FROM_MARKER.rotation


def test_eurocs_velocity_is_moved_from_the_marker_to_the_body(tmp_path):
    recording = euroc(tmp_path)
    assert_allclose(recording.truth.velocities, SPEED * AHEAD, atol=0.01)
    assert_allclose(recording.true_imu_biases.gyro[7], BIASES[:3])
    assert_allclose(recording.true_imu_biases.accelerometer[7], BIASES[3:])


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_columns_that_were_not_filled_in_are_not_truth(tmp_path, filler):
    recording = euroc(tmp_path, scale=filler, biases=[filler] * 6)
    assert (recording.truth.velocities, recording.true_imu_biases) == (None, None)
    assert MISMATCH not in " ".join(recording.notes)


def test_columns_with_other_names_are_not_truth(tmp_path):
    recording = euroc(tmp_path, header="#time,x,y,z,qw,qx,qy,qz" + ",sigma" * 9)
    assert (recording.truth.velocities, recording.true_imu_biases) == (None, None)


def test_velocities_in_another_unit_are_dropped_with_a_note(tmp_path):
    recording = euroc(tmp_path, scale=3.6)
    assert recording.truth.velocities is None
    assert MISMATCH in " ".join(recording.notes)


@pytest.mark.parametrize("rates", [RATES, 0 * RATES])
def test_an_odometrys_twist_is_moved_from_its_child_frame_to_the_body(tmp_path, rates):
    read = odometry_bag(tmp_path, lambda _: in_child_axes(MARKER_VELOCITY), in_child_axes(rates))
    assert_allclose(read.truth.velocities, SPEED * AHEAD, atol=1e-3)


def test_an_odometry_without_a_twist_gives_no_velocities(tmp_path):
    assert odometry_bag(tmp_path, lambda _: np.zeros(3), np.zeros(3)).truth.velocities is None


def test_a_twist_in_the_worlds_axes_is_dropped_with_a_note(tmp_path):
    read = odometry_bag(tmp_path, lambda x: x.rotation @ in_child_axes(MARKER_VELOCITY), RATES)
    assert read.truth.velocities is None
    assert MISMATCH in " ".join(read.notes)


def test_kittis_velocities_integrate_to_its_track(kitti_raw):
    truth = open_recording(kitti_raw).truth
    travel = np.trapezoid(truth.velocities, (truth.stamps - truth.stamps[0]) / 1e9, axis=0)
    displacement = truth.positions[-1] - truth.positions[0]
    assert np.linalg.norm(travel - displacement) < 0.02 * np.linalg.norm(displacement)


def test_eurocs_gyro_bias_is_what_its_resting_gyro_reads(real_data):
    recording = open_recording(real_data / "euroc")
    rates = np.mean([sample.angular_velocity for sample in recording.streams["imu"]], axis=0)
    assert_allclose(recording.true_imu_biases.gyro.mean(axis=0), rates, atol=0.01)
    assert np.abs(recording.truth.velocities).max() < 0.05
