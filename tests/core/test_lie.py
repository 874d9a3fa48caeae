import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.strategies import angles
from trailbed.core.lie import (
    inverse,
    quaternion_product,
    rotated,
    rotation_from_rpy,
    rpy_from_rotation,
    so3_exp,
    wrap_angle,
)

rotation_vectors = st.tuples(*[st.floats(-3.0, 3.0) | st.floats(-1e-11, 1e-11)] * 3)


@given(angles, angles | st.sampled_from([math.pi / 2, -math.pi / 2]), angles)
def test_roll_pitch_and_yaw_agree_with_scipy_even_straight_up(roll, pitch, yaw):
    rotation = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix()
    assert_allclose(rotation_from_rpy(roll, pitch, yaw), rotation, atol=1e-12)
    assert_allclose(rotation_from_rpy(*rpy_from_rotation(rotation)), rotation, atol=1e-6)


@given(st.floats(-100.0, 100.0))
def test_wrapping_keeps_the_direction(angle):
    wrapped = wrap_angle(angle)
    assert abs(wrapped) <= math.pi
    assert abs(np.exp(1j * wrapped) - np.exp(1j * angle)) < 1e-12


@given(rotation_vectors, rotation_vectors)
def test_quaternions_exponentiate_compose_and_rotate_as_scipy_does(first, second):
    product, point = quaternion_product(so3_exp(first), so3_exp(second)), (1.0, -2.0, 0.5)
    expected = Rotation.from_rotvec(first) * Rotation.from_rotvec(second)
    assert_allclose(rotated(product, point), expected.apply(point), atol=1e-12)
    assert_allclose(rotated(inverse(product), rotated(product, point)), point, atol=1e-12)
