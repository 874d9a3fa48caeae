"""Putting the filter's own frame on the Earth, at the start and after a kidnapping.

While a search goes on the state is left alone, and only `found_turn` and `found_shift` follow the
fixes. So a search can be dropped without a trace.
"""

import numpy as np

from trailbed.core.jit.kernel import kernel
from trailbed.core.time import NANOSECONDS
from trailbed.core.vectors import (
    AXES,
    Vector,
    composed,
    plus,
    put,
    put_column,
    quaternion,
    rotated,
    rotation_by,
    vector,
)
from trailbed.system.filters.heading_search import SEARCH_SIZE, add_fix, misfit, placed
from trailbed.system.filters.inertial.kalman import Trace, carry, clear
from trailbed.system.filters.inertial.state import (
    DRIVING,
    MOVING,
    NEVER,
    POSITION,
    STATES,
    TRACKING,
    TURN,
    VELOCITY,
    Belief,
)

HEADING_TO_TRACK = 0.25
"""rad. From a heading that is known this well, the filter converges by itself."""
_MISFIT_GATE = 4.0
_UNKNOWN_POSITION = 30.0
"""m: more than a search leaves, so that the next fix decides"""


@kernel
def restart_search(belief: Belief) -> None:
    belief.search_since = belief.stamp
    for index in range(SEARCH_SIZE):
        belief.search[index] = 0.0


@kernel
def search(belief: Belief, antenna: Vector, fix: Vector, variance: float) -> bool:
    """Add a fix, and the antenna's position by the state. True once the heading is found."""
    turn, shift = rotation_by((0.0, 0.0, belief.found_turn)), vector(belief.found_shift, 0)
    reckoned, measured = np.array(plus(rotated(turn, antenna), shift)), np.array(fix)
    if misfit(belief.search, reckoned, measured, variance) > _MISFIT_GATE:
        restart_search(belief)
    seconds = (belief.stamp - belief.started) / NANOSECONDS
    placement = add_fix(belief.search, seconds, reckoned, measured, variance)
    belief.found_turn += placement.turn
    put(belief.found_shift, 0, placed(placement, belief.found_shift))
    return placement.variance <= HEADING_TO_TRACK**2


@kernel
def place(belief: Belief, trace: Trace) -> None:
    """Move the state as the search found. It counts as part of the step's prediction."""
    state, turn = belief.state, rotation_by((0.0, 0.0, belief.found_turn))
    put(belief.rotation, 0, composed(turn, quaternion(belief.rotation)))
    put(state, VELOCITY, rotated(turn, vector(state, VELOCITY)))
    position = plus(rotated(turn, vector(state, POSITION)), vector(belief.found_shift, 0))
    put(state, POSITION, position)

    turning = np.zeros((MOVING, DRIVING))
    for index in range(MOVING):
        put_column(turning, index - index % 3, index, rotated(turn, AXES[index % 3]))
    carry(belief.covariance, turning, np.ones(STATES))
    if not trace.has_moved:
        _stand_still(trace)
    for column in range(DRIVING):
        for row in range(0, MOVING, 3):
            before = vector(trace.transition[:, column], row)
            put_column(trace.transition, row, column, rotated(turn, before))

    belief.covariance[TURN + 2, TURN + 2] += HEADING_TO_TRACK**2
    for index in range(POSITION, POSITION + 3):
        belief.covariance[index, index] += _UNKNOWN_POSITION**2
    belief.phase, belief.placed_stamp, belief.doubted_since = TRACKING, belief.stamp, NEVER
    belief.is_foretold = False


@kernel
def _stand_still(trace: Trace) -> None:
    trace.has_moved = True
    clear(trace.transition)
    for index in range(MOVING):
        trace.transition[index, index] = 1.0
    for index in range(MOVING, STATES):
        trace.kept[index] = 1.0
