"""Images and point clouds."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from tests.core.formats.ros.bag_builder import (
    at,
    camera_info,
    cloud,
    image,
    imu,
    read_back,
    stamped,
    transform,
    write_bag,
)
from trailbed.core.calibration import UncalibratedCamera
from trailbed.core.errors import InputError
from trailbed.core.formats.checks.cross_sensor import cross_sensor_warnings
from trailbed.core.formats.recordings import open_recording

MATRIX, SIZE = np.array([[100.0, 0, 80], [0, 100, 60], [0, 0, 1]]), (160, 120)
ORANGE = np.full((6, 8, 3), [200, 100, 20], np.uint8)
GREY = np.zeros(SIZE[::-1], np.uint8)


def pair(stamp, space="", name="image_raw"):
    for side, baseline in (("left", 0.0), ("right", 0.2)):
        yield image(stamp, GREY, f"{space}/{side}/{name}")
        yield camera_info(stamp, SIZE, MATRIX, f"{space}/{side}/camera_info", baseline)


@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("rgb8", ORANGE),
        ("bgr8", ORANGE[..., ::-1]),
        ("bgra8", np.dstack([ORANGE[..., ::-1], ORANGE[..., 0]])),
        ("bayer_rggb8", np.tile(np.array([[200, 100], [100, 20]], np.uint8), (3, 4))),
        ("bayer_gbrg8", np.tile(np.array([[100, 20], [200, 100]], np.uint8), (3, 4))),
        ("yuv422", cv2.cvtColor(ORANGE, cv2.COLOR_RGB2YUV_UYVY)),
        ("mono16", ORANGE[..., 0].astype("<u2") * 256 + 7),
    ],
)
def test_each_encoding_gives_the_colour(tmp_path, encoding, pixels):
    stream = read_back(tmp_path, [image(at(0), pixels, encoding=encoding)]).streams["camera"]
    expected = ORANGE[..., 0] if encoding == "mono16" else ORANGE
    assert_allclose(stream.read(0).image, expected, atol=2)
    assert isinstance(stream.calibration, UncalibratedCamera)


def test_a_compressed_image_is_read_and_depth_is_passed_over(tmp_path):
    content = cv2.imencode(".png", ORANGE[..., ::-1])[1]
    kind, form = "sensor_msgs/msg/CompressedImage", "rgb8; png compressed bgr8"
    messages = [
        stamped("/rgb/image/compressed", kind, at(0), "", format=form, data=content),
        image(at(0), np.zeros((6, 8), np.float32), "/range/image", encoding="32FC1"),
    ]
    assert_array_equal(read_back(tmp_path, messages).streams["camera"].read(0).image, ORANGE)


def test_a_pair_is_found_with_its_baseline_and_mount(tmp_path):
    mount = transform(at(0), "base_link", "optical", [1, 0, 2], [-np.pi / 2, 0, -np.pi / 2])
    messages = [mount, *pair(at(0)), *pair(at(0.1)), image(at(0.2), GREY, "/left/image_raw")]
    recording = read_back(tmp_path, messages)
    (stereo,) = (stream.calibration for stream in recording.streams.values())
    assert (stereo.baseline, stereo.camera.fx) == pytest.approx((0.2, 100))
    assert_allclose(stereo.body_from_sensor.apply(np.array([0, 0, 3])), [4, 0, 2], atol=1e-9)
    assert "Images left out for lack of a partner: 1." in recording.notes


@pytest.mark.parametrize(
    ("model", "distortion"),
    [("plumb_bob", [-0.2, 0.05, 0.002, 0.001, 0.01]), ("equidistant", [0.05, -0.02, 0.0, 0.0])],
)
def test_a_raw_pair_is_rectified_so_that_a_point_is_where_it_should_be(tmp_path, model, distortion):
    point, messages = np.array([0.9, -0.5, 2.5]), []
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    for side, baseline, turn in (
        ("left", 0, [0.02, -0.03, 0.01]),
        ("right", 0.2, [-0.03, 0.02, 0]),
    ):
        rectified_from_camera = Rotation.from_rotvec(turn).as_matrix()
        seen = (point - [baseline, 0, 0]) @ rectified_from_camera
        pixel = project(seen[None, None], np.zeros(3), np.zeros(3), MATRIX, np.array(distortion))[0]
        spot = 250 * np.exp(-np.sum((np.indices(SIZE).T - pixel.ravel()) ** 2, axis=2) / 8)
        lens = {"d": distortion, "distortion_model": model, "r": rectified_from_camera}
        messages += [
            image(at(0), spot.astype(np.uint8), f"/{side}/image_raw"),
            camera_info(at(0), SIZE, MATRIX, f"/{side}/camera_info", baseline, **lens),
        ]
        if side == "left":
            x, y, z = seen
    stream = read_back(tmp_path, messages).streams["stereo"]
    frame, stereo = stream.read(0), stream.calibration
    left, right = (
        np.tensordot(each, np.indices(SIZE).T) / each.sum() for each in (frame.left, frame.right)
    )
    assert left[1] == pytest.approx(right[1], abs=0.05)
    depth = stereo.camera.fx * stereo.baseline / (left[0] - right[0])
    found = stereo.body_from_sensor.apply(
        depth * np.linalg.solve(stereo.camera.matrix(), [*left, 1])
    )
    assert_allclose(found, [z, -x, -y], atol=0.03)


def test_two_pairs_or_two_lidars_are_an_error_that_lists_them(tmp_path):
    points = np.ones((1, 3))
    messages = [
        *pair(at(0), "/a"),
        *pair(at(0), "/b"),
        cloud(at(0), points),
        cloud(at(0), points, "/p"),
    ]
    with pytest.raises(InputError, match=r"(?s)stereo.*/a/left.*/b/left.*lidar.*/p .*/points"):
        read_back(tmp_path, messages)
    chosen = read_back(tmp_path, messages, stereo="/b/left/image_raw", lidar=None)
    assert list(chosen.streams) == ["stereo"]


def test_an_image_of_another_size_is_refused_with_its_message(tmp_path):
    messages = [camera_info(at(0), SIZE, MATRIX), image(at(0), GREY), image(at(1), GREY[:9])]
    with pytest.raises(InputError, match="message 2 on /camera/image_raw: is 160x9 pixels, but"):
        list(read_back(tmp_path, messages).streams["camera"])


@pytest.mark.parametrize("kind", ["<f4", ">f8"])
def test_a_clouds_rings_are_found_and_its_points_come_back(tmp_path, kind):
    up, around = np.radians(np.meshgrid([-7.3, -1, 4], np.arange(-179.95, 180, 1.7))).reshape(2, -1)
    ranges = np.random.default_rng(0).uniform(2, 20, len(up))
    level = ranges * np.cos(up)
    points = np.column_stack([level * np.cos(around), level * np.sin(around), ranges * np.sin(up)])
    unordered = np.vstack([points[::-1], 2 * points[:5], [[0, 0, 0], [np.nan] * 3]])
    stream = read_back(tmp_path, [cloud(at(0), unordered, kind=kind)]).streams["lidar"]
    assert_allclose(np.degrees(stream.calibration.elevations), [-7.3, -1, 4], atol=1e-3)
    found = (stream.read(0).ranges[..., None] * stream.calibration.directions).transpose(1, 0, 2)
    errors = np.linalg.norm(found[np.isfinite(found[..., 0])] - points, axis=1)
    assert (errors < ranges * np.radians(0.101)).all()


def numbered(count, side=8):
    """Two at a time share their time of receipt."""
    frames = (np.full((side, side), each % 256, np.uint8) for each in range(count))
    return [image(at(i / 10), each, received=at(i // 2 / 5 + 1)) for i, each in enumerate(frames)]


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_frames_are_the_same_in_any_order_and_from_any_thread(tmp_path, storage):
    path = write_bag(tmp_path / "log.bag", [*numbered(40), imu(at(0)), imu(at(4))], storage)
    stream, order = open_recording(path).streams["camera"], np.random.default_rng(0).permutation(40)
    with ThreadPoolExecutor(3) as pool:
        for numbers in (order.tolist(), range(40)):
            assert [each.image[0, 0] for each in pool.map(stream.read, numbers)] == list(numbers)


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_memory_stays_flat_for_a_bag_ten_times_as_long(tmp_path, storage):
    peaks = []
    for count in (1, 12, 120):
        path = write_bag(tmp_path / f"{count}.bag", numbered(count, 500), storage)
        tracemalloc.start()
        assert sum(1 for _ in open_recording(path).play(["camera"])) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 3e6 < 120 * 500**2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_random_damage_gives_frames_or_an_input_error(tmp_path):
    small, points = np.zeros((4, 4), np.uint8), np.ones((3, 3))
    messages = [image(at(0), small), camera_info(at(0), (4, 4), MATRIX), cloud(at(0), points)]
    whole = np.fromfile(write_bag(tmp_path / "log.bag", messages), np.uint8)
    starts = [
        whole.tobytes().index(word) for word in (b"mono8", b"plumb_bob", b"\x09\0\0\0intensity")
    ]
    random, refusals = np.random.default_rng(0), 0
    for attempt in range(90):
        content = whole.copy()
        content[starts[attempt % 3] + random.integers(-30, 130, 2)] = random.integers(256, size=2)
        content.tofile(path := tmp_path / f"{attempt}.bag")
        try:
            recording = open_recording(path)
            assert list(recording.play(recording.streams))
        except InputError:
            refusals += 1
    assert 0 < refusals < 90


def test_rectifying_a_rectified_pair_again_is_noticed(tmp_path, kitti_odometry):
    stream, messages = open_recording(kitti_odometry).streams["stereo"], []
    frame, camera = stream.read(0), stream.calibration.camera
    for side, baseline, turn in (("left", 0.0, 0.0), ("right", 0.5, 0.006)):
        size, rotation = (
            (camera.width, camera.height),
            Rotation.from_rotvec([turn, 0, 0]).as_matrix(),
        )
        messages += [
            image(at(0), getattr(frame, side), f"/{side}/image_raw"),
            camera_info(at(0), size, camera.matrix(), f"/{side}/camera_info", baseline, r=rotation),
        ]
    assert "rectified" in next(cross_sensor_warnings(read_back(tmp_path, messages)))
    assert not list(
        cross_sensor_warnings(read_back(tmp_path, messages, stereo={"rectified": True}))
    )
