"""The inertial filter's derivatives by its error state, against central differences."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from trailbed.system.filters.inertial.estimator import build_model
from trailbed.system.filters.inertial.gnss_update import expected_fix
from trailbed.system.filters.inertial.propagation import propagate_state
from trailbed.system.filters.inertial.settings import InertialEkfSettings
from trailbed.system.filters.inertial.state import (
    GYRO_BIAS,
    INERTIAL_STATES,
    POSITION,
    STATES,
    STEP_RECORD,
    VELOCITY,
    inject_error,
)
from trailbed.system.filters.inertial.step import initial_belief
from trailbed.system.filters.inertial.wheel_update import expected_wheel_velocity
from trailbed.tools.testing import Rig, Sensor, check_jacobian

RIG = Rig(
    imu=Sensor(100, (0.5, -0.3, 0.8), (10, -20, 135)),
    wheels=Sensor(50, (-1.2, 0.4, -0.3), (2, -3, 5)),
    gps=Sensor(2, (1.5, 0.7, 2.0)),
)
MODELS = build_model(RIG.calibration(), InertialEkfSettings())


@st.composite
def beliefs(draw):
    """Draw an array of one record."""
    random, belief = np.random.default_rng(draw(st.integers(0, 10**6))), initial_belief()
    belief["rotation"] = Rotation.from_quat(random.normal(size=4)).as_quat()
    belief["state"][0, VELOCITY:GYRO_BIAS] = random.normal(0, 5, 6)
    belief["state"][0, GYRO_BIAS:] = random.normal(0, 0.1, STATES - GYRO_BIAS)
    belief["reading"] = random.normal([0, 0, 0, 0, 0, 9.8], [0.3, 0.3, 0.3, 2, 2, 2])
    belief["mean_force"], belief["mean_speed"] = random.normal(0, 2, 3), random.normal(0, 5)
    return belief


def with_error(belief, error):
    changed = belief.copy()
    inject_error(changed[0], np.pad(error, (0, STATES - len(error))))
    return changed


@given(beliefs())
def test_the_strapdown_step_has_the_right_transition(belief):
    records, reading = np.zeros(1, STEP_RECORD), tuple(belief["reading"][0].tolist())

    def moved(error):
        changed = with_error(belief, error)
        propagate_state(changed[0], records[0], reading[:3], reading[3:], 0.005)
        return Rotation.from_quat(changed["rotation"][0]), changed["state"][0]

    rotation, state = moved(np.zeros(INERTIAL_STATES))
    transition = records["transition"][0].copy()

    def error_after(error):
        other_rotation, other = moved(error)
        turn = other_rotation * rotation.inv()
        velocity = other[VELOCITY:POSITION] - turn.apply(state[VELOCITY:POSITION])
        return [*turn.as_rotvec(), *velocity, *(other - state)[POSITION:GYRO_BIAS]]

    # It leaves out terms in dt^3, which are below the tolerance at 200 Hz on a vehicle.
    check_jacobian(error_after, transition, np.zeros(INERTIAL_STATES))


@given(beliefs())
def test_the_wheel_model_has_the_right_jacobian(belief):
    jacobian, unused = np.zeros((2, 3, STATES))
    expected_wheel_velocity(belief[0], MODELS[0], jacobian)
    check_jacobian(
        lambda error: expected_wheel_velocity(with_error(belief, error)[0], MODELS[0], unused),
        jacobian,
        np.zeros(STATES),
    )


@given(beliefs())
def test_the_gnss_model_has_the_right_jacobian(belief):
    (jacobian, unused), variances = np.zeros((2, 3, STATES)), (1.0, 2.0, 9.0)
    expected_fix(belief[0], MODELS[0], variances, jacobian)
    check_jacobian(
        lambda error: expected_fix(with_error(belief, error)[0], MODELS[0], variances, unused),
        jacobian,
        np.zeros(STATES),
    )
