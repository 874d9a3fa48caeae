"""Accuracy of stereo disparity against the ground truth."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.metrics.scores import UndefinedError

_TOLERANCE = 2.0  # px


class DisparityAgreement(NamedTuple):
    """Disparity accuracy over the pixels that have a true disparity."""

    good: float  # Fraction of those pixels that got a disparity within 2 px
    wrong: float  # Fraction of their disparities that are further off
    error: float  # px, the mean error of the good ones


class DisparityTally:
    """Accumulates errors over any number of disparity images, in which NaN means unknown."""

    def __init__(self) -> None:
        self._true = self._given = self._good = 0
        self._error = 0.0

    def add(self, found: Floats, truth: Floats) -> "DisparityTally":
        errors = np.abs(found - truth)
        good = errors[errors <= _TOLERANCE]
        self._true += int(np.isfinite(truth).sum())
        self._given += int(np.isfinite(errors).sum())
        self._good += len(good)
        self._error += float(good.sum(dtype=np.float64))
        return self

    def agreement(self) -> DisparityAgreement:
        if not self._good:
            raise UndefinedError("no pixel was matched")
        good = self._good
        return DisparityAgreement(good / self._true, 1.0 - good / self._given, self._error / good)
