"""The inertial filter's derivatives by its error state, against central differences."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from trailbed.system.filters.inertial.gps import expected_fix
from trailbed.system.filters.inertial.kalman import TRACE
from trailbed.system.filters.inertial.model import build_model
from trailbed.system.filters.inertial.settings import InertialEkfSettings
from trailbed.system.filters.inertial.state import (
    DRIVING,
    GYRO_BIAS,
    POSITION,
    STATES,
    VELOCITY,
    add_error,
)
from trailbed.system.filters.inertial.step import blank_belief
from trailbed.system.filters.inertial.strapdown import integrate
from trailbed.system.filters.inertial.wheel_model import expected_rolling
from trailbed.tools.testing import Rig, Sensor, check_jacobian

RIG = Rig(
    imu=Sensor(100, (0.5, -0.3, 0.8), (10, -20, 135)),
    wheels=Sensor(50, (-1.2, 0.4, -0.3), (2, -3, 5)),
    gps=Sensor(2, (1.5, 0.7, 2.0)),
)
MODELS = build_model(RIG.calibration(), InertialEkfSettings())


@st.composite
def beliefs(draw):
    """Each is an array of one record."""
    random, belief = np.random.default_rng(draw(st.integers(0, 10**6))), blank_belief()
    belief["rotation"] = Rotation.from_quat(random.normal(size=4)).as_quat()
    belief["state"][0, VELOCITY:GYRO_BIAS] = random.normal(0, 5, 6)
    belief["state"][0, GYRO_BIAS:] = random.normal(0, 0.1, STATES - GYRO_BIAS)
    belief["reading"] = random.normal([0, 0, 0, 0, 0, 9.8], [0.3, 0.3, 0.3, 2, 2, 2])
    belief["steady_force"], belief["steady_speed"] = random.normal(0, 2, 3), random.normal(0, 5)
    return belief


def with_error(belief, error):
    changed = belief.copy()
    add_error(changed[0], np.pad(error, (0, STATES - len(error))))
    return changed


@given(beliefs())
def test_of_the_strapdown_step(belief):
    traces, reading = np.zeros(1, TRACE), tuple(belief["reading"][0].tolist())

    def moved(error):
        changed = with_error(belief, error)
        integrate(changed[0], traces[0], reading[:3], reading[3:], 0.005)
        return Rotation.from_quat(changed["rotation"][0]), changed["state"][0]

    rotation, state = moved(np.zeros(DRIVING))
    transition = traces["transition"][0].copy()

    def error_after(error):
        other_rotation, other = moved(error)
        turn = other_rotation * rotation.inv()
        velocity = other[VELOCITY:POSITION] - turn.apply(state[VELOCITY:POSITION])
        return [*turn.as_rotvec(), *velocity, *(other - state)[POSITION:GYRO_BIAS]]

    # It leaves out terms in dt^3, which are below the tolerance at 200 Hz on a vehicle.
    check_jacobian(error_after, transition, np.zeros(DRIVING))


@given(beliefs())
def test_of_the_wheels_readings(belief):
    jacobian, unused = np.zeros((2, 3, STATES))
    expected_rolling(belief[0], MODELS[0], jacobian)
    check_jacobian(
        lambda error: expected_rolling(with_error(belief, error)[0], MODELS[0], unused),
        jacobian,
        np.zeros(STATES),
    )


@given(beliefs())
def test_of_a_fix(belief):
    (jacobian, unused), variances = np.zeros((2, 3, STATES)), (1.0, 2.0, 9.0)
    expected_fix(belief[0], MODELS[0], variances, jacobian)
    check_jacobian(
        lambda error: expected_fix(with_error(belief, error)[0], MODELS[0], variances, unused),
        jacobian,
        np.zeros(STATES),
    )
