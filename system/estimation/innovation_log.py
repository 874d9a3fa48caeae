"""Log of a filter's normalized innovations squared (NIS) and gate decisions."""

from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.innovations import Innovations
from trailbed.system.estimation.oosm_buffer import FilterSteps

# A belief holds the gate result of the step that led to it. Zero DoF: nothing was tested.
NIS, DOF, ACCEPTED = range(3)
GATE_RESULT_SIZE = 3


class InnovationLog:
    """Collects the gate results, at `belief[offset]`, of the steps that an `OosmBuffer` commits."""

    def __init__(self, streams: Sequence[str], offset: int) -> None:
        self._streams, self._columns = streams, slice(offset, offset + GATE_RESULT_SIZE)
        self._parts: list[tuple[Stamps, Ints, Floats]] = []

    def add(self, steps: FilterSteps) -> None:
        results = steps.beliefs[1:, self._columns]
        tested = results[:, DOF] > 0
        self._parts.append((steps.stamps[tested], steps.sources[tested], results[tested]))

    def by_stream(self) -> dict[str, Innovations]:
        """Return the innovations of each stream that has any."""
        if not self._parts:
            return {}
        stamps, sources, results = map(np.concatenate, zip(*self._parts, strict=True))
        nis, dof, accepted = results.T
        columns = stamps, nis, dof.astype(np.int64), accepted > 0
        return {
            stream: Innovations(*(column[own] for column in columns))
            for source, stream in enumerate(self._streams)
            if (own := sources == source).any()
        }
