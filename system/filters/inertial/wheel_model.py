"""What the wheels of a vehicle on firm ground should read."""

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.vectors import (
    AXES,
    Vector,
    cross,
    inverse,
    plus,
    put_column,
    quaternion,
    rotated,
    scaled,
    vector,
)
from trailbed.system.filters.inertial.kalman import clear
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.state import (
    AXLE_HEIGHT,
    CLIMB,
    FORWARD_CREEP,
    GYRO_BIAS,
    GYRO_GAIN,
    PIVOT,
    SIDE_CREEP,
    SIDE_SLIP,
    TOE,
    VELOCITY,
    WHEEL_SCALE,
    Belief,
    angular_velocity,
)


@kernel
def expected_rolling(belief: Belief, model: Model, jacobian: Floats) -> Vector:
    """The wheels' speed, and the motion sideways and up, which should both be zero."""
    state, lever = belief.state, vector(model.to_wheels, 0)
    body_from_world, mount = (
        inverse(quaternion(belief.rotation)),
        quaternion(model.wheels_from_body),
    )
    body_rates = angular_velocity(belief)
    at_imu = rotated(body_from_world, vector(state, VELOCITY))
    velocity = rotated(mount, plus(at_imu, cross(body_rates, lever)))
    rates, force = rotated(mount, body_rates), rotated(mount, vector(belief.steady_force, 0))

    # A tyre creeps in proportion to the force on it and to how fast it rolls, either way.
    # The speed is the wheels' own. With the state's, each shake of the IMU that the wheels do not
    # follow would count as a sign that they read too little.
    speed = belief.steady_speed
    direction = 1.0 if speed >= 0.0 else -1.0
    forward_pull, side_pull = direction * force[0], direction * force[1]
    per_speed = (
        state[WHEEL_SCALE] + state[FORWARD_CREEP] * forward_pull,
        state[TOE] + state[SIDE_SLIP] + state[SIDE_CREEP] * side_pull,
        state[CLIMB],
    )

    clear(jacobian)
    for axis in range(3):
        moved = rotated(mount, rotated(body_from_world, AXES[axis]))
        put_column(jacobian, 0, VELOCITY + axis, moved)
        lost = scaled(AXES[axis], -1.0)
        biased = plus(rotated(mount, cross(lost, lever)), _rocking(belief, rotated(mount, lost)))
        put_column(jacobian, 0, GYRO_BIAS + axis, biased)
        put_column(jacobian, 0, GYRO_GAIN + axis, scaled(biased, belief.reading[2]))
    jacobian[0, WHEEL_SCALE] = jacobian[1, TOE] = jacobian[1, SIDE_SLIP] = speed
    jacobian[2, CLIMB] = speed
    jacobian[0, FORWARD_CREEP], jacobian[1, SIDE_CREEP] = speed * forward_pull, speed * side_pull
    jacobian[0, AXLE_HEIGHT], jacobian[1, AXLE_HEIGHT] = -rates[1], rates[0]
    jacobian[2, PIVOT] = -rates[1]
    return plus(plus(velocity, _rocking(belief, rates)), scaled(per_speed, speed))


@kernel
def _rocking(belief: Belief, rates: Vector) -> Vector:
    """The tyres grip below the axle, and the springs let the body pitch about a point ahead."""
    height, pivot = belief.state[AXLE_HEIGHT], belief.state[PIVOT]
    return -height * rates[1], height * rates[0], -pivot * rates[1]
