"""What the kernels work on: the fixed `Model`, and a flat belief that holds all that changes.

Times in a belief are nanoseconds from an epoch near the start, so that a float holds them exactly.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.system.filters.generalized.motion_model import STATES
from trailbed.system.filters.heading_search import SEARCH_SIZE
from trailbed.system.filters.innovation_log import VERDICT_SIZE

ABSOLUTE, RELATIVE, DIFFERENTIAL = range(3)
NEVER = -math.inf

INPUT = record_type(
    [
        ("kind", np.int64),
        ("mode", np.int64),
        ("gate", np.float64),
        ("lever_arm", np.float64, 3),
        ("body_from_sensor", np.float64, (3, 3)),
        ("variances", np.float64, STATES),
        ("is_fused", np.uint8, STATES),
        ("takes_reported", np.uint8, STATES),
    ],
    align=True,
)
Input: TypeAlias = Any
"""One record of the type `INPUT`."""


class Model(NamedTuple):
    inputs: NDArray[np.void]
    process_noise: Floats
    awaited: int
    """The kinds of input that must each have spoken before the filter starts."""
    awaits_position: bool
    two_d: bool
    search_heading: bool
    restart_after: float
    """ns"""


# The state comes first, so a belief can be indexed like one.
COVARIANCE = STATES
CLOCK = COVARIANCE + STATES * STATES
"""The time of the state, or NEVER until the filter starts."""
HEARD, WAS_LOST, HEADING_DOUBT, CONFIRMED = range(CLOCK + 1, CLOCK + 5)
"""CONFIRMED starts a time for each state: when a measurement last said what it is."""
SEARCH = CONFIRMED + STATES
VERDICT = SEARCH + SEARCH_SIZE
_MEMORIES = VERDICT + VERDICT_SIZE

# An input's memory. The kept pose is its last if it is differential, and its frame if relative.
REJECTIONS, REJECTED_SINCE, KEPT_AT, KEPT_POSITION = range(4)
KEPT_ROTATION = KEPT_POSITION + 3
_MEMORY_SIZE = KEPT_ROTATION + 9


def first_belief(variances: Floats, inputs: int) -> Floats:
    belief = np.zeros(_MEMORIES + inputs * _MEMORY_SIZE)
    belief[COVARIANCE:CLOCK] = np.diag(variances).ravel()
    belief[CLOCK] = belief[CONFIRMED:SEARCH] = belief[_MEMORIES + KEPT_AT :: _MEMORY_SIZE] = NEVER
    belief[HEADING_DOUBT] = math.inf
    return belief


@kernel(inline=True)
def covariance_of(belief: Floats) -> Floats:
    return belief[COVARIANCE:CLOCK].reshape(STATES, STATES)


@kernel(inline=True)
def memory_of(belief: Floats, source: int) -> Floats:
    first = _MEMORIES + source * _MEMORY_SIZE
    return belief[first : first + _MEMORY_SIZE]


@kernel
def forget_frames(belief: Floats, model: Model) -> None:
    """Have each relative input laid on the filter afresh, as is needed when the filter jumps."""
    for source in range(len(model.inputs)):
        if model.inputs[source]["mode"] == RELATIVE:
            memory_of(belief, source)[KEPT_AT] = NEVER


@kernel(inline=True)
def copy_into(target: Floats, source: Floats, count: int) -> None:
    """A slice assignment would be several times slower, to run and to compile."""
    for i in range(count):
        target[i] = source[i]
