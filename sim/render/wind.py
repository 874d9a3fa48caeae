"""The sway of foliage and grass in the wind. A card hinges on its base, and trunks do not move."""

import math
from functools import cache

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.randomness import random_stream

SWAY_COUNT = 64  # distinct motions, which the cards share
CALM = np.zeros((0, 3))
_BEND = 0.04  # per m/s of a light wind; chosen, like the rest
_MAX_BEND = 0.4  # the limit in a storm
_MIN_FREQUENCY = 0.3  # Hz, of a bough
_MAX_FREQUENCY = 2.5  # Hz, of a twig
_WAVES = 3  # sinusoids in each motion
_AXIS_WEIGHTS = (1.0, 1.0, 0.5)


def sway(wind: float, time: float) -> Floats:
    """Return (`SWAY_COUNT`, 3) displacements of a card's tip, per unit of size and flexibility."""
    if wind == 0.0:
        return CALM
    frequencies, phases = _waves()
    swings = np.sin(math.tau * (frequencies * time + phases)).sum(axis=0) * math.sqrt(2.0 / _WAVES)
    return _MAX_BEND * math.tanh(_BEND * wind / _MAX_BEND) * swings * _AXIS_WEIGHTS


@cache
def _waves() -> tuple[Floats, Floats]:
    octaves, phases = random_stream(0, "wind").random((2, _WAVES, SWAY_COUNT, 3))
    return _MIN_FREQUENCY * (_MAX_FREQUENCY / _MIN_FREQUENCY) ** octaves, phases
