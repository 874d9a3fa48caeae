import os
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.system.slam import scene
from trailbed.core.formats.recordings import open_recording
from trailbed.system.vision.fast import corner_scores, find_corners
from trailbed.system.vision.orb import FeatureSettings, extract_features

PATTERN = scene.texture(272, 512, "flat")


def features_of(left, right, **settings):
    return extract_features(left, right, FeatureSettings(**settings))


def right_view(image, disparity, per_row=0.0):
    warp = np.array([[1.0, per_row, disparity], [0.0, 1.0, 0.0]])
    flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, warp, image.shape[::-1], flags=flags)


def test_corner_scores_mark_the_pixels_that_opencv_detects(kitti_raw):
    image = open_recording(kitti_raw).streams["stereo"].read(0).left.copy()
    detector = cv2.FastFeatureDetector.create(20, nonmaxSuppression=False)
    expected = np.zeros(image.shape, bool)
    columns, rows = cv2.KeyPoint.convert(detector.detect(image)).astype(int).T
    expected[rows, columns] = True
    assert np.array_equal(corner_scores(image) > 20, expected)


def test_a_half_in_deep_shadow_gets_its_share_of_corners():
    image = PATTERN.copy()
    image[136:] //= 4
    corners = find_corners(image, 400, margin=8, min_contrast=7)
    assert len(corners) == 400
    lit, _, shaded = np.histogram(corners[:, 1], 3, (0, 272))[0]
    assert shaded > 0.8 * lit


@pytest.mark.parametrize(
    ("disparity", "per_row"), [(0.0, 0.0), (0.7, 0.0), (5.25, 0.0), (41.5, 0.0), (2.0, 0.14)]
)
def test_disparities_of_a_plane_are_sub_pixel_whatever_the_gain(disparity, per_row):
    right = (0.7 * right_view(PATTERN, disparity, per_row) + 20).astype(np.uint8)
    features = features_of(PATTERN, right)
    _, rows, found = features.pixels[features.is_stereo].T
    errors = found - (disparity + per_row * rows)
    assert features.is_stereo.mean() > 0.8
    assert abs(np.median(errors)) < 0.03
    assert np.quantile(np.abs(errors), 0.9) < 0.15


def test_disparities_agree_with_a_real_pair_s_truth(real_data):
    folder = real_data / "stereo" / "cones"
    left, right, truth = (
        cv2.imread(str(folder / name), cv2.IMREAD_GRAYSCALE)
        for name in ("im2.png", "im6.png", "disp2.png")
    )
    columns, rows, found = features_of(left, right).pixels.T
    expected = truth[np.rint(rows).astype(int), np.rint(columns).astype(int)] / 4
    errors = np.abs(found - expected)[np.isfinite(found) & (expected > 0)]
    assert len(errors) > 400
    assert np.median(errors) < 0.25  # The truth's own resolution.


def test_a_repeating_pattern_gives_no_disparities_where_it_is_ambiguous():
    fence = np.tile(PATTERN[:, :16], 32)
    features = features_of(fence, np.roll(fence, -5, axis=1), levels=1)
    assert not features.is_stereo[features.pixels[:, 0] > 32].any()


@pytest.mark.parametrize("count", [100, 2000])
def test_the_count_of_features_is_as_set(count):
    assert 0.9 * count < len(features_of(PATTERN, PATTERN, features=count).scales) <= count


@pytest.mark.regression
def test_disparities_are_the_same_when_just_compiled_and_when_loaded_from_disk(tmp_path):
    program = (
        "from tests.system.vision.test_features import PATTERN, features_of, right_view\n"
        "print(features_of(PATTERN, right_view(PATTERN, 2.0, 0.14)).pixels.tolist())"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program],
            cwd=Path(__file__).parents[3],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        )
        for _ in range(2)
    )
    assert first == second
