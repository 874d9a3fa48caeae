"""What both satellite receivers suffer: the canopy overhead, and events that move their fixes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from trailbed.core.arrays import Floats, Points, Stamps
from trailbed.sim.events import GpsMultipath, GpsOffset
from trailbed.sim.sensors.noise import spell_starts
from trailbed.sim.timeline import Timeline

Canopy: TypeAlias = Callable[[Points], Floats]
"""From (N, 2) places to the share of the sky that trees hide there."""

REFLECTION_TIME = 3.0
"""s that one set of reflections lasts on average, chosen"""


def fault_shifts(name: str, stamps: Stamps, rate: float, timeline: Timeline, seed: int) -> Points:
    """Metres east, north and up by which events move the fixes of the receiver called `name`."""
    shifts = np.zeros((len(stamps), 3))
    for offset in timeline.effects(GpsOffset, name):
        shifts += np.outer(offset.at(stamps), offset.event.offset)
    for multipath in timeline.effects(GpsMultipath, name):
        spells = spell_starts(multipath.random(seed, "spells"), len(stamps), rate, REFLECTION_TIME)
        jumps = multipath.random(seed, "jumps").standard_normal(shifts.shape)[spells]
        shifts += multipath.event.deviation * multipath.at(stamps)[:, None] * jumps
    return shifts
