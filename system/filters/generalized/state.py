"""The state vector, and the records that the kernels work on.

The state is position, roll, pitch and yaw in the filter's frame, then linear and angular velocity
along the body's axes. Times in a belief are nanoseconds from an epoch near the start, so that a
float holds them exactly.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.core.jit.simd.axpy import WIDTH
from trailbed.system.estimation.innovation_log import GATE_RESULT_SIZE
from trailbed.system.estimation.yaw_alignment import ALIGNMENT_SIZE

VARIABLES = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "wx", "wy", "wz")
X, Y, Z, ROLL, PITCH, YAW, VX, VY, VZ, WX, WY, WZ = range(12)
STATES = 12
POSE_STATES = 6
assert STATES == WIDTH, "the Joseph update is compiled for that many states"

IMU, WHEELS, GNSS, POSES = 1, 2, 4, 8  # types of input, as bits so that their sum is a set
ABSOLUTE, RELATIVE, DIFFERENTIAL = range(3)
NEVER = -math.inf

Input: TypeAlias = Any  # one record of the type INPUT
INPUT = record_type(
    [
        ("kind", "i8"),
        ("mode", "i8"),
        ("gate", "f8"),
        ("lever_arm", "f8", 3),
        ("body_from_sensor", "f8", (3, 3)),
        ("variances", "f8", STATES),
        ("is_fused", "u1", STATES),
        ("uses_reported_variance", "u1", STATES),
    ],
    align=True,
)


class FilterModel(NamedTuple):
    """The settings and calibration, as the kernels take them."""

    inputs: NDArray[np.void]
    process_noise: Floats
    awaited: int  # the types of input that must each give a sample before the filter starts
    awaits_position: bool
    two_d: bool
    search_heading: bool
    restart_after: float  # ns


Belief: TypeAlias = Any  # all that changes from one measurement to the next, but the inputs' states
BELIEF = record_type(
    [
        ("state", "f8", STATES),
        ("covariance", "f8", (STATES, STATES)),
        ("clock", "f8"),  # the time of the state, or NEVER until the filter starts
        ("gate_result", "f8", GATE_RESULT_SIZE),
        ("received", "i8"),  # the awaited types of input that have given a sample
        ("was_lost", "i8"),
        ("jumps", "i8"),  # how often the pose was set, and not updated
        ("measured_at", "f8", STATES),  # the time of each state's last absolute measurement
        ("alignment_sums", "f8", ALIGNMENT_SIZE),
        ("yaw_sigma", "f8"),  # of the yaw alignment
    ]
)
InputState: TypeAlias = Any
INPUT_STATE = record_type(
    [
        ("rejections", "i8"),
        ("rejected_since", "f8"),
        ("jumps", "i8"),  # the belief's, at this input's last measurement
        # The reference is a differential input's last pose, and a relative input's frame.
        ("reference_time", "f8"),
        ("reference_position", "f8", 3),
        ("reference_rotation", "f8", (3, 3)),
        ("reference_yaw", "f8"),  # in place of those two, for a relative IMU
    ]
)
# A flat belief, as an `OosmBuffer` holds it, is a BELIEF and then an INPUT_STATE for each input.
BELIEF_SIZE = BELIEF.itemsize // 8
CLOCK = STATES + STATES * STATES
GATE_RESULT = CLOCK + 1


def initial_belief(variances: Floats, inputs: int) -> Floats:
    belief, states = np.zeros(1, BELIEF), np.zeros(inputs, INPUT_STATE)
    belief["covariance"], belief["yaw_sigma"] = np.diag(variances), math.inf
    belief["clock"] = belief["measured_at"] = states["reference_time"] = NEVER
    return np.append(belief.view(np.float64), states.view(np.float64))


@kernel(inline=True)
def covariance_of(belief: Belief) -> Floats:
    """Return the covariance as a plain array, since `add_row` cannot take a record's field."""
    return belief.covariance[:]


@kernel(inline=True)
def is_absolute(given: Input, variable: int) -> bool:
    """Tell whether an input measures a variable itself, and not only its change."""
    return given.mode != RELATIVE or (given.kind != POSES and variable != YAW)
