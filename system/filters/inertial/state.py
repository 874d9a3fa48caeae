"""What the filter estimates, and all else that it remembers from one measurement to the next.

The position and the velocity are the IMU's, and the rotation is the body's. Their errors are

    rotation = exp(turn) estimate,    velocity = exp(turn) estimate + error,

which is the right-invariant error of Barrau and Bonnabel (2017). What the wheels measure then does
not depend on `turn`, so they cannot seem to tell the heading. All other errors add.
"""

from typing import Any

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.core.vectors import (
    Vector,
    composed,
    minus,
    plus,
    put,
    quaternion,
    rotated,
    rotation_by,
    scaled,
    vector,
)
from trailbed.system.filters.heading_search import SEARCH_SIZE
from trailbed.system.filters.innovation_log import VERDICT_SIZE

# Three states each. The IMU's errors are along the body's axes.
TURN, VELOCITY, POSITION, GYRO_BIAS, FORCE_BIAS = range(0, 15, 3)
GYRO_GAIN = 15
"""Each gyro's error per unit of yaw rate: two misalignments and a scale error."""
GPS_SLOW, GPS_QUICK = 18, 21
"""The lasting parts of the GPS's error, each in units of its own deviation."""
# One state each. `wheel_model.py` says what they do.
WHEEL_SCALE, FORWARD_CREEP, SIDE_CREEP, SIDE_SLIP, TOE, CLIMB, AXLE_HEIGHT, PIVOT = range(24, 32)
STATES = 32
MOVING, DRIVING = GYRO_BIAS, GPS_SLOW
"""The IMU moves the first `MOVING` states, in a way that depends on the first `DRIVING`."""

WAITING, LEVELLING, SEARCHING, TRACKING, LOST = range(5)
NEVER = -(2**62)

Belief = Any
BELIEF = record_type(
    [
        ("verdict", "f8", VERDICT_SIZE),
        ("phase", "i8"),
        ("stamp", "i8"),
        ("started", "i8"),
        ("rotation", "f8", 4),
        ("state", "f8", STATES),  # Its `TURN` stays zero.
        ("covariance", "f8", (STATES, STATES)),
        # pose.py
        ("first_position", "f8", 3),
        ("first_tilt_variance", "f8"),
        # imu.py. Readings are the angular velocity and then the specific force.
        ("imu_stamp", "i8"),
        ("reading", "f8", 6),
        ("change", "f8", 6),
        ("roughness", "f8", 6),
        ("steady_force", "f8", 3),
        # wheels.py
        ("wheel_stamp", "i8"),
        ("rolled_stamp", "i8"),
        ("speed", "f8"),
        ("steady_speed", "f8"),
        # slip.py. Pairs are forward and sideways.
        ("last_residual", "f8"),
        ("wheel_jitter", "f8"),
        ("mean_residual", "f8", 2),
        ("slip", "f8", 2),
        ("looseness", "f8"),
        # gps.py and placing.py
        ("white_share", "f8"),
        ("fix_stamp", "i8"),
        ("doubted_since", "i8"),
        ("far_since", "i8"),
        ("search_since", "i8"),
        ("search", "f8", SEARCH_SIZE),
        ("found_turn", "f8"),
        ("found_shift", "f8", 3),
        ("placed_stamp", "i8"),
        ("is_foretold", "i8"),  # The smoother has filled in what a search will find.
    ]
)


@kernel
def add_error(belief: Belief, error: Floats) -> None:
    state, turn = belief.state, rotation_by(vector(error, TURN))
    put(belief.rotation, 0, composed(turn, quaternion(belief.rotation)))
    put(state, VELOCITY, rotated(turn, vector(state, VELOCITY)))
    for index in range(VELOCITY, STATES):
        state[index] += error[index]


@kernel
def angular_velocity(belief: Belief) -> Vector:
    """By the latest reading, less the gyros' errors."""
    gain = scaled(vector(belief.state, GYRO_GAIN), belief.reading[2])
    return minus(vector(belief.reading, 0), plus(vector(belief.state, GYRO_BIAS), gain))
