"""The state vector, the fixed `FilterModel`, and the flat belief that holds all that changes.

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
        ("kind", np.int64),
        ("mode", np.int64),
        ("gate", np.float64),
        ("lever_arm", np.float64, 3),
        ("body_from_sensor", np.float64, (3, 3)),
        ("variances", np.float64, STATES),
        ("is_fused", np.uint8, STATES),
        ("uses_reported_variance", np.uint8, STATES),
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


# Offsets in a belief. The state comes first, so a belief can be indexed like one.
COVARIANCE = STATES
CLOCK = COVARIANCE + STATES * STATES  # the time of the state, or NEVER until the filter starts
RECEIVED = CLOCK + 1  # the awaited types of input that have given a sample
WAS_LOST = CLOCK + 2
YAW_SIGMA = CLOCK + 3  # of the yaw alignment
MEASURED_AT = CLOCK + 4  # for each state, the time of its last accepted absolute measurement
ALIGNMENT = MEASURED_AT + STATES
GATE_RESULT = ALIGNMENT + ALIGNMENT_SIZE
_INPUT_STATES = GATE_RESULT + GATE_RESULT_SIZE

# Offsets in an input's state. The reference is its last pose if differential, else its frame.
REJECTIONS, REJECTED_SINCE, REFERENCE_TIME, REFERENCE_POSITION = range(4)
REFERENCE_ROTATION = REFERENCE_POSITION + 3
_INPUT_STATE_SIZE = REFERENCE_ROTATION + 9


def initial_belief(variances: Floats, inputs: int) -> Floats:
    belief = np.zeros(_INPUT_STATES + inputs * _INPUT_STATE_SIZE)
    belief[COVARIANCE:CLOCK] = np.diag(variances).ravel()
    belief[CLOCK] = belief[MEASURED_AT:ALIGNMENT] = NEVER
    belief[_INPUT_STATES + REFERENCE_TIME :: _INPUT_STATE_SIZE] = NEVER
    belief[YAW_SIGMA] = math.inf
    return belief


@kernel(inline=True)
def covariance_of(belief: Floats) -> Floats:
    return belief[COVARIANCE:CLOCK].reshape(STATES, STATES)


@kernel(inline=True)
def input_state_of(belief: Floats, source: int) -> Floats:
    first = _INPUT_STATES + source * _INPUT_STATE_SIZE
    return belief[first : first + _INPUT_STATE_SIZE]


@kernel(inline=True)
def is_absolute(given: Input, variable: int) -> bool:
    """Tell whether an input measures a variable itself, and not only its change."""
    return given["mode"] != RELATIVE or (given["kind"] != POSES and variable != YAW)
