"""The final trajectory: the filter once more, knowing where it was, and then back again.

Only the measurements and a belief for each block of them are kept. A block's traces are made
afresh when the backward pass reaches it, so memory grows by little more than the poses.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.jit.kernel import kernel
from trailbed.core.time import to_stamp
from trailbed.system.filters.history import Steps
from trailbed.system.filters.inertial.backward import go_back
from trailbed.system.filters.inertial.kalman import TRACE, Trace
from trailbed.system.filters.inertial.model import Model
from trailbed.system.filters.inertial.pose import REPORT, Report, describe
from trailbed.system.filters.inertial.state import (
    BELIEF,
    LEVELLING,
    LOST,
    NEVER,
    STATES,
    TRACKING,
    Belief,
)
from trailbed.system.filters.inertial.step import blank_belief, step

_BLOCK = 512
_LONGEST_JUMP = to_stamp(2.0)
"""Between two fixes this close, the vehicle was moved at an unknown moment, so no pose is given.

Over a longer gap it is likelier that the filter drifted.
"""


class Hindsight(NamedTuple):
    """What a search found in the end, and from when it held."""

    last_fix: int
    """The last that was accepted before."""
    since: int
    turn: float
    shift: Floats


class Smoother:
    def __init__(self, models: Model) -> None:
        self._models = models
        self._parts: list[tuple[Stamps, Ints, Floats]] = []
        self._hindsights: list[Hindsight] = []

    def settle(self, steps: Steps) -> None:
        self._parts.append((steps.stamps.copy(), steps.sources.copy(), steps.values.copy()))
        beliefs = steps.beliefs.view(BELIEF)[:, 0]
        for index in np.flatnonzero(np.diff(beliefs["placed_stamp"])):
            before, after = beliefs[index], beliefs[index + 1]
            since = int(after["started" if before["placed_stamp"] == NEVER else "search_since"])
            found = float(after["found_turn"]), after["found_shift"].copy()
            self._hindsights.append(Hindsight(int(before["fix_stamp"]), since, *found))

    def reports(self, wanted: Stamps) -> Report:
        """At stamps of measurements, in order. Those whose phase is not `TRACKING` hold no pose."""
        stamps, sources, values = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = [(stamps, sources, values)]
        slots = np.full(len(stamps), -1)
        slots[np.searchsorted(stamps, wanted, side="right") - 1] = np.arange(len(wanted))
        placements = {int(np.searchsorted(stamps, each.since)): each for each in self._hindsights}
        edges = sorted({*range(0, len(stamps), _BLOCK), *placements, len(stamps)})
        blocks = [slice(*pair) for pair in pairwise(edges)]

        reports, traces = np.zeros(len(wanted), REPORT), np.zeros(_BLOCK, TRACE)
        with_state, unwanted = np.empty((_BLOCK, 6, STATES)), np.full(_BLOCK, -1)

        def run(block: slice, beliefs: Belief, slots: Ints) -> None:
            if (known := placements.get(block.start)) is not None:
                beliefs["found_turn"], beliefs["found_shift"] = known.turn, known.shift
                beliefs["is_foretold"] = True
            steps = stamps[block], sources[block], values[block]
            _go_forward(*steps, beliefs, self._models, traces, slots, reports, with_state)

        starts = [blank_belief()]
        for block in blocks[:-1]:
            starts.append(starts[-1].copy())
            run(block, starts[-1], unwanted)
        pull, information = np.zeros(STATES), np.zeros((STATES, STATES))
        for block in reversed(blocks):
            run(block, starts.pop(), slots[block])
            go_back(traces, slots[block], reports, with_state, pull, information)
        reports["phase"][reports["phase"] == LEVELLING] = TRACKING
        for last_fix, since, *_ in self._hindsights:
            if since - last_fix <= _LONGEST_JUMP:
                reports["phase"][(last_fix < wanted) & (wanted < since)] = LOST
        return reports


@kernel
def _go_forward(
    stamps: Stamps,
    sources: Ints,
    values: Floats,
    beliefs: Belief,
    models: Model,
    traces: Trace,
    slots: Ints,
    reports: Report,
    with_state: Floats,
) -> None:
    belief, model = beliefs[0], models[0]
    for index in range(len(stamps)):
        trace = traces[index]
        step(belief, trace, model, stamps[index], sources[index], values[index])
        if slots[index] >= 0:
            describe(belief, model, reports[slots[index]], with_state[index])
