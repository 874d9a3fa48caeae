"""Telling a run of agreeing votes from noise, which mends sections 6.1.1 and 6.1.2."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.localization.vibml.ackermann import AckermannEkf

_LEAST_MOVE = 0.3
"""m, without which a vote only repeats the last."""
_LEAST_RUN = 2.2
"""Tolerances. Votes that stick to one wrong place cannot agree with the odometry for so long."""


class Challenger:
    """Where the vehicle would be if one vote was right. Only the odometry moves it."""

    def __init__(self, ekf: AckermannEkf, tolerance: float) -> None:
        self.ekf, self._tolerance = ekf, tolerance
        self.score = 1
        """The votes for it, less those against."""
        self._first = self._counted = self._doubted = ekf.state[:2].copy()
        self._offsets = [np.zeros(2)]

    def hear(self, voted: Floats | None) -> None:
        """`voted` is the state of the winning place, or None for a vote against it."""
        here = self.ekf.state[:2]
        if voted is None or math.dist(voted[:2], here) > self._tolerance:
            self.score -= 1
        elif math.dist(here, self._counted) >= _LEAST_MOVE:
            self.score, self._counted = self.score + 1, here
            self._offsets.append(voted[:2] - here)

    def hear_unclear(self) -> None:
        """It counts only as often as a vote in favour, or a slow vehicle would never start."""
        here = self.ekf.state[:2]
        if math.dist(here, self._doubted) >= _LEAST_MOVE:
            self.score, self._doubted = self.score - 1, here

    def has_won(self, votes: int) -> bool:
        run = math.dist(self._first, self._counted)
        return self.score >= votes and (votes == 1 or run >= _LEAST_RUN * self._tolerance)

    def averaged(self) -> AckermannEkf:
        """Its filter, moved to the mean of the votes."""
        self.ekf.state[:2] += np.mean(self._offsets, axis=0)
        return self.ekf
