"""The built-in filters keep the laws of the public test kit, and pass its Jacobian check."""

# Each class attribute is a ClassVar in the base class.
# ruff: noqa: RUF012

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trailbed.system.filters.generalized.measurement_model import expect
from trailbed.system.filters.generalized.motion_model import advance
from trailbed.system.filters.generalized.state import STATES
from trailbed.system.registry import ESTIMATORS
from trailbed.tools.testing import FilterContract, check_jacobian, motions

FEW, MANY = 4, 150


class TestLocalEkf(FilterContract):
    estimator = ESTIMATORS["ekf-local"]
    examples = FEW


class TestGlobalEkf(FilterContract):
    estimator = ESTIMATORS["ekf-global"]
    gated = ("gps",)
    examples = FEW


class TestInertialEkf(FilterContract):
    estimator = ESTIMATORS["inertial-ekf"]
    gated = ("gps",)
    examples = FEW


@pytest.mark.exhaustive
class TestLocalEkfAtLength(TestLocalEkf):
    examples = MANY


@pytest.mark.exhaustive
class TestGlobalEkfAtLength(TestGlobalEkf):
    examples = MANY


@pytest.mark.exhaustive
class TestInertialEkfAtLength(TestInertialEkf):
    examples = MANY


@pytest.mark.exhaustive
class TestLocalEkfOfThePaper(FilterContract):
    estimator = ESTIMATORS["ekf-local"]
    settings = {"preset": "paper"}


@pytest.mark.exhaustive
class TestGlobalEkfOfThePaper(FilterContract):
    estimator = ESTIMATORS["ekf-global"]
    settings = {"preset": "paper"}
    # It takes the first heading as known. So `world_frame` shifts the world, but never turns it.
    motions = motions().map(lambda motion: replace(motion, heading_deg=0))
    waived = {"heading_wrap": "it starts facing east"}


@pytest.mark.exhaustive
class TestInertialEkfWithoutGps(FilterContract):
    estimator = ESTIMATORS["inertial-ekf"]
    settings = {"gps": None}


def vectors(*limits):
    return st.tuples(*(st.floats(-limit, limit) for limit in limits)).map(np.array)


# Position, roll, pitch short of its singularity, yaw, and the velocities.
states = vectors(100, 100, 100, np.pi, 1.2, np.pi, *[5] * 6)


@given(states)
def test_the_generalized_ekfs_motion_has_the_right_jacobian(state):
    interval, rates = 0.1, np.zeros((6, STATES))

    def step(state):
        advance(state, interval, np.zeros_like(rates))
        return state[:6]

    advance(state.copy(), interval, rates)
    check_jacobian(step, np.eye(6, STATES) + interval * rates, state, angles=[3, 4, 5])


@given(states, vectors(2, 2, 2))
def test_the_generalized_ekfs_readings_have_the_right_jacobian(state, lever_arm):
    def readings(state, jacobian):
        return [expect(state, lever_arm, row, jacobian[row]) for row in range(STATES)]

    jacobian, unused = np.zeros((2, STATES, STATES))
    readings(state, jacobian)
    check_jacobian(lambda state: readings(state, unused), jacobian, state)
