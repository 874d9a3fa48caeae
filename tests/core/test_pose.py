import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose

from tests.strategies import poses, vectors
from trailbed.core.pose import LEVEL_FROM_OPTICAL


@given(poses, poses)
def test_composition_is_the_product_of_matrices(a, b):
    assert_allclose((a @ b).matrix(), a.matrix() @ b.matrix(), atol=1e-9)


@given(poses, vectors)
def test_the_inverse_undoes_a_pose(pose, point):
    assert_allclose(pose.inverse().apply(pose.apply(point)), point, atol=1e-9)


def test_a_camera_looks_along_z_with_x_to_its_right():
    assert_allclose(LEVEL_FROM_OPTICAL.apply(np.eye(3)), [[0, -1, 0], [0, 0, -1], [1, 0, 0]])
