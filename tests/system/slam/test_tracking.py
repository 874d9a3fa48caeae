import numpy as np
import pytest

from tests.system.slam.ring import CAMERA
from tests.system.vision.test_matching import on_a_diagonal, random_bits
from trailbed.core.pose import Pose
from trailbed.system.slam.map import LocalMap
from trailbed.system.slam.tracking import match_by_projection


@pytest.mark.parametrize(("side", "expected"), [(1, list(range(20))), (-1, [])])
def test_projection_tells_equal_descriptors_apart_but_only_in_front_of_the_camera(side, expected):
    features = on_a_diagonal(np.tile(random_bits(1, 0.5, "looks"), (20, 1)))
    positions = CAMERA.triangulate(features.pixels)
    descriptors = features.descriptors ^ random_bits(20, 0.1, "flips")
    local = LocalMap(np.arange(20), side * positions, descriptors, positions[:, 2])
    matches = match_by_projection(local, features, Pose.identity(), CAMERA, 5.0)
    assert matches.points.tolist() == matches.features.tolist() == expected
