import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.system.mapping.scene import photograph, rig, trace
from trailbed.core.errors import InputError
from trailbed.core.metrics.disparity import DisparityTally
from trailbed.core.pose import Pose
from trailbed.core.runtime.threads import library_threads
from trailbed.system.stereo import DisparitySettings, disparity
from trailbed.system.stereo.cloud import point_cloud
from trailbed.tools.bench.elas_vs_libelas import libelas, read_pair


def shifted_pair(width, height, shift):
    """A wall facing the cameras, with grain of a few pixels."""
    noise = np.random.default_rng(0).normal(128.0, 120.0, (height, 2 * width)).astype(np.float32)
    wall = cv2.GaussianBlur(noise, (0, 0), 1.5)
    flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    moved = cv2.warpAffine(
        wall, np.array([[1, 0, shift], [0, 1, 0.0]]), (width, height), None, flags
    )
    return [np.clip(image, 0, 255).astype(np.uint8) for image in (wall[:, :width], moved)]


@pytest.mark.parametrize("size", [(512, 272), (1024, 544), (1241, 375)])
def test_one_default_finds_a_near_wall_at_any_size(size):
    shift = size[0] // 9 + 0.25
    found = disparity(*shifted_pair(*size, shift), DisparitySettings())
    assert (found.shape, found.dtype) == (size[::-1], np.float32)
    assert np.mean(np.abs(found[:, int(shift) + 4 :] - shift) < 0.25) > 0.98


@pytest.mark.parametrize("shift", [6.0, 6.25, 6.5, 6.75, 7.0])
def test_disparity_is_not_drawn_to_whole_pixels(shift):
    found = disparity(*shifted_pair(256, 96, shift), DisparitySettings())
    assert np.nanmedian(np.abs(found - shift)) < 0.05


def test_the_left_margin_is_unknown_only_where_the_right_camera_is_blind():
    found = disparity(*shifted_pair(512, 272, 10.0), DisparitySettings())
    assert np.mean(np.isnan(found[:, :10])) > 0.95
    assert np.mean(np.abs(found[:, 14:64] - 10.0) < 0.25) > 0.98


def test_a_blank_sky_with_sensor_noise_is_unknown():
    left, right = np.random.default_rng(0).normal(200.0, 2.0, (2, 272, 512)).astype(np.uint8)
    assert np.mean(np.isfinite(disparity(left, right, DisparitySettings()))) < 0.01


def test_a_burnt_out_patch_is_unknown_though_a_wall_surrounds_it():
    left, right = shifted_pair(256, 128, 10.0)
    left[40:90, 100:180] = right[40:90, 90:170] = 255
    assert np.isnan(disparity(left, right)[46:84, 106:174]).all()


def test_the_mesh_carries_a_slanted_surface_across_a_patch_of_faint_texture():
    wall, _ = shifted_pair(320, 160, 0.0)
    wall[50:110, 120:220] = 128 + (wall[50:110, 120:220] - 128.0) / 25.0
    columns, rows = np.meshgrid(np.arange(320.0), np.arange(160.0))
    truth = 8.0 + 0.1 * rows
    right = cv2.remap(wall, np.float32(columns + truth), np.float32(rows), cv2.INTER_CUBIC)
    noise = np.random.default_rng(1).normal(0.0, 1.0, (2, 160, 320))
    found = disparity(*np.clip(np.add([wall, right], noise), 0, 255).astype(np.uint8))
    assert np.mean(np.abs(found - truth)[50:110, 120:220] < 1.0) > 0.9


def test_what_a_near_object_hides_from_the_right_camera_is_unknown():
    left, right = shifted_pair(320, 128, 4.0)
    post = shifted_pair(320, 128, 0.0)[0][::-1, :60]
    left[:, 150:210], right[:, 120:180] = post, post
    found = disparity(left, right)
    assert np.mean(np.isnan(found[:, 128:146])) > 0.95
    assert np.mean(np.abs(found[:, 154:206] - 30.0) < 0.25) > 0.98


@given(width=st.integers(16, 90), height=st.integers(16, 50), limit=st.integers(4, 500))
def test_any_size_gives_disparities_that_point_into_the_right_image(width, height, limit):
    found = disparity(*shifted_pair(width, height, 3.0), DisparitySettings(max_disparity=limit))
    assert found.shape == (height, width)
    assert not np.any((found < 0.0) | (found > np.minimum(np.arange(width), limit) + 1.5))


@pytest.mark.parametrize("matcher", ["elas", "sgbm"])
def test_the_result_is_the_same_for_any_number_of_threads(matcher, monkeypatch):
    frame, results = photograph(0, rig(), Pose.identity(), 0.0), set()
    for threads in "127":
        monkeypatch.setenv("TRAILBED_THREADS", threads)
        with library_threads():
            found = disparity(frame.left, frame.right, DisparitySettings(matcher=matcher))
        results.add(found.tobytes())
    assert len(results) == 1
    assert np.mean(np.isfinite(found[200:])) > 0.8


@pytest.mark.regression
@pytest.mark.parametrize("name", ["cones", "teddy", "kitti-2012-000070"])
def test_real_pairs_are_matched_as_well_as_by_libelas(real_data, name):
    pytest.importorskip("elas", reason="libelas is not installed: make .venv/installed-peers")
    pair = read_pair(real_data / "stereo" / name)
    ours, peer = (
        DisparityTally().add(match(pair.left, pair.right), pair.truth).agreement()
        for match in (disparity, libelas)
    )
    assert ours.good >= peer.good > 0.7
    assert ours.wrong <= peer.wrong + 0.005
    assert ours.error < peer.error


@pytest.mark.parametrize(
    ("left", "right", "problem"),
    [
        ((64, 64), (64, 65), "differ in size: 64x64 and 65x64"),
        ((64, 64, 3), (64, 64, 3), "grey images"),
        ((8, 64), (8, 64), "each side needs from 16"),
        ((16, 9000), (16, 9000), "to 8192"),
    ],
)
def test_an_unusable_pair_is_refused(left, right, problem):
    with pytest.raises(InputError, match=problem):
        disparity(np.zeros(left, np.uint8), np.zeros(right, np.uint8), DisparitySettings())


def test_points_lie_on_the_surfaces_or_at_their_reach_towards_them():
    stereo = rig()
    depth, points = trace(stereo.camera, stereo.body_from_sensor, 0.0)
    disparities = stereo.camera.fx * stereo.baseline / depth
    disparities[0] = np.nan
    expected = stereo.body_from_sensor.inverse().apply(points[3::3, ::3].reshape(-1, 3))
    expected *= np.minimum(1.0, 10.0 / np.linalg.norm(expected, axis=1, keepdims=True))
    np.testing.assert_allclose(point_cloud(disparities, stereo, 3, 10.0), expected, atol=1e-4)
