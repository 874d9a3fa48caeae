import cv2
import numpy as np
import pytest

from trailbed.core.randomness import random_stream
from trailbed.system.vision.features import Features
from trailbed.system.vision.matching import SearchWindows, match_descriptors


def random_bits(count, share, name, bits=256):
    return np.packbits(random_stream(0, name).random((count, bits)) < share, 1).view(np.uint64)


def on_a_diagonal(descriptors):
    pixels = np.linspace((20.0, 20.0, 5.0), (490.0, 250.0, 20.0), len(descriptors))
    return Features(pixels, np.ones(len(descriptors)), descriptors)


@pytest.mark.parametrize("bits", [256, 512])
def test_matches_are_those_of_opencv_s_brute_force(bits):
    features = on_a_diagonal(random_bits(100, 0.5, "looks", bits))
    queries = (features.descriptors ^ random_bits(100, 0.1, "flips", bits))[::-1].copy()
    expected = cv2.BFMatcher(cv2.NORM_HAMMING).match(
        queries.view(np.uint8), features.descriptors.view(np.uint8)
    )
    limit = int(np.median([match.distance for match in expected]))
    found = set(zip(*match_descriptors(queries, features, limit), strict=True))
    assert found == {(each.queryIdx, each.trainIdx) for each in expected if each.distance <= limit}


def test_equal_descriptors_fail_the_ratio_test_unless_windows_separate_them():
    features = on_a_diagonal(np.tile(random_bits(1, 0.5, "looks"), (20, 1)))
    queries = features.descriptors ^ random_bits(20, 0.1, "flips")
    assert not len(match_descriptors(queries, features, 64).points)
    windows = SearchWindows(features.pixels, np.full(20, 5.0), np.ones(20), 1.5)
    matches = match_descriptors(queries, features, 64, windows)
    assert matches.points.tolist() == matches.features.tolist() == list(range(20))


@pytest.mark.parametrize(
    ("shift", "radius", "scale", "count"),
    [(1e30, 5, 1, 0), (-900, 5, 1, 0), (-900, 901, 1, 20), (900, np.inf, 1, 20), (0, np.inf, 2, 0)],
)
def test_a_window_may_lie_off_the_image_or_be_infinite(shift, radius, scale, count):
    features = on_a_diagonal(random_bits(20, 0.5, "looks"))
    radii, scales = np.full(20, float(radius)), np.full(20, float(scale))
    windows = SearchWindows(features.pixels + shift, radii, scales, 1.5)
    assert len(match_descriptors(features.descriptors, features, 64, windows).points) == count


@pytest.mark.parametrize(("by_index", "winner"), [(True, 0), (False, 1)])
def test_a_tie_at_one_corner_goes_to_the_first_feature_or_the_first_cell(by_index, winner):
    pixels = np.array([[33.0, 20.0, 5.0], [31.0, 20.0, 5.0]])
    features = Features(pixels, np.ones(2), np.tile(random_bits(1, 0.5, "looks"), (2, 1)))
    windows = SearchWindows(pixels[:1], np.full(1, 9.0), np.ones(1), 1.5, by_index)
    matches = match_descriptors(features.descriptors[:1], features, 64, windows)
    assert matches.features.tolist() == [winner]
