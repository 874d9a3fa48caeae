"""What has been learnt about an absolute source from its claims so far."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.filters.allowances import FIRST_WHITE_SHARE

_MISSES_TO_DISTRUST, _PASSES_TO_TRUST = 2, 3
_SIZES, _LENGTHS = (0.2, 0.4), (20.0, 6.0)
"""m: a localizer's deviation, and the way for which its error lasts. A sharp one errs as its map
does. A coarse one errs as the driver strays from the taught line, which changes sooner."""
_MARKED_CHANGE, _NEW_PLACE, _AVERAGING = math.log(1.5), 5.0, 0.5
"""Correlation lengths."""


class Trust(NamedTuple):
    misses: int = 0
    """Claims in a row that failed the gate."""
    owed: int = 0
    """Claims that must yet pass it before one is used."""
    white_share: float = FIRST_WHITE_SHARE
    """Of a receiver's variance, the part that is new in each fix."""
    gain: float = 1.0
    """On a localizer's covariance, learnt from how surprising it is."""
    size: float | None = None
    """Its deviation when that last changed markedly."""
    usual: Floats = np.eye(6)
    """Its covariance since then, ahead, left and up. It is an average, since a lasting error
    whose size flickered with each claim would seem to be measurable."""
    clock: float = 0.0
    """The correlation lengths by which its error has aged."""
    travelled: float = 0.0
    """m, at its last claim"""

    def elsewhere(self) -> "Trust":
        """A clean slate, with a lasting error that owes nothing to that of the old place."""
        return Trust(clock=self.clock + _NEW_PLACE, travelled=self.travelled)

    def stating(self, covariance: Floats, size: float, travelled: float) -> "Trust":
        """An error that has grown or shrunk markedly is no longer the same error."""
        aged = (travelled - self.travelled) / float(np.interp(size, _SIZES, _LENGTHS))
        later = self._replace(clock=self.clock + aged, travelled=travelled)
        change = abs(math.log(size / (self.size or size)))
        if self.size is None or change >= _MARKED_CHANGE:
            return later._replace(size=size, usual=covariance, clock=later.clock + change)
        kept = math.exp(-aged / _AVERAGING)
        return later._replace(usual=covariance + kept * (self.usual - covariance))

    def after(self, has_passed: bool) -> "Trust":
        if has_passed:
            return self._replace(misses=0, owed=max(self.owed - 1, 0))
        is_distrusted = self.owed or self.misses + 1 >= _MISSES_TO_DISTRUST
        return self._replace(misses=self.misses + 1, owed=_PASSES_TO_TRUST if is_distrusted else 0)
