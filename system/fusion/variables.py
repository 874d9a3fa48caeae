"""The graph's variables, whatever their kind: their values, and their places in a covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.fusion.constraints import Keys

POSE, VELOCITY, _BIAS = map(gtsam.symbolChr, Keys.of(0))
Value = gtsam.Pose3 | gtsam.imuBias.ConstantBias | Floats


class Spread(NamedTuple):
    """The joint covariance of some variables."""

    places: dict[int, slice]
    covariance: Floats

    def indices(self, keys: Sequence[int]) -> list[int]:
        return [i for key in keys for i in range(self.places[key].start, self.places[key].stop)]

    def of(self, *keys: int) -> Floats:
        indices = self.indices(keys)
        return self.covariance[np.ix_(indices, indices)]


def places_of(keys: Sequence[int], values: gtsam.Values, first: int = 0) -> dict[int, slice]:
    places = {}
    for key in keys:
        size = 6 if gtsam.symbolChr(key) == POSE else len(vector_of(values, key))
        places[key], first = slice(first, first + size), first + size
    return places


def value_of(values: gtsam.Values, key: int) -> Value:
    if gtsam.symbolChr(key) == POSE:
        return values.atPose3(key)
    return values.atConstantBias(key) if gtsam.symbolChr(key) == _BIAS else values.atVector(key)


def vector_of(values: gtsam.Values, key: int) -> Floats:
    is_bias = gtsam.symbolChr(key) == _BIAS
    return values.atConstantBias(key).vector() if is_bias else values.atVector(key)
