"""From dissimilarities to evidence, by distributions that are learned from data (section III-D).

Badino fits them to repeat drives with their truth. An estimator has no truth, so it starts from
how unlike neighbouring places were on the teach drive, and goes on learning where it is sure.
Every result is a ratio: the likelihood at a place, over that somewhere off the route.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.settings import Settings

_MEMORY, _TAUGHT_WORTH = 100.0, 2.0
"""Independent measurements: how many are remembered, and as how many the teach drive counts."""
_CAUTION, _SEPARATIONS = 0.8, (1.0, 4.0)
"""Of the learned separation this share is counted on, within these bounds. Chosen."""
_FIRST_SEPARATION = 2.5
"""At least. Where places lie far apart, a neighbour says little about the place itself."""
_LARGEST_LOG = 30.0


class LikelihoodSettings(Settings):
    uniform_share: float = Field(
        0.1,
        gt=0.0,
        lt=1.0,
        description="Share of the measurements that are uninformative (chosen).",
    )
    background: Literal["map", "uniform"] = Field(
        "map", description="How dissimilarities are taken to be distributed at the wrong places."
    )


class Taught(NamedTuple):
    """Of the dissimilarity of each place to the next."""

    mean: float
    variance: float
    separation: float
    """How many deviations that lies below the mean of all places."""

    @classmethod
    def from_samples(cls, neighbours: Floats, everywhere: Floats) -> "Taught":
        """For each of a few places: to the next, and in a row to many."""
        neighbours, everywhere = (each[np.isfinite(each)] for each in (neighbours, everywhere))
        if not len(neighbours):
            return cls(1.0, 1.0, 0.0)
        mean = max(float(neighbours.mean()), 1e-3)
        separation = (everywhere.mean() - mean) / max(everywhere.std(), 1e-6)
        return cls(mean, float(neighbours.var()), float(separation))


class _Likelihood:
    def __init__(self, taught: Taught, settings: LikelihoodSettings) -> None:
        self._settings, self._count = settings, _TAUGHT_WORTH
        self._mean, self._variance = taught.mean, taught.variance
        self._separation = max(taught.separation, _FIRST_SEPARATION)

    def _mixed(self, ratios: Floats) -> Floats:
        share = self._settings.uniform_share
        mixed = share + (1.0 - share) * ratios
        mixed[np.isnan(mixed)] = 1.0
        return mixed

    def _learn(self, dissimilarity: float, weight: float) -> float:
        """It returns the share that this sample has in what is known."""
        self._count = min(self._count + weight, _MEMORY)
        rate, surprise = weight / self._count, dissimilarity - self._mean
        self._mean += rate * surprise
        self._variance = (1.0 - rate) * (self._variance + rate * surprise**2)
        return rate


class ChiSquare(_Likelihood):
    """For squared distances between descriptors. Scale and degrees of freedom fit two moments."""

    def ratios(self, dissimilarities: Floats) -> Floats:
        mean, deviation = self._spread = _spread(dissimilarities)
        if self._settings.background == "map":
            # Two chi-squares of one shape. Their distance outlasts the seasons, their means do not.
            separation = min(max(_CAUTION * self._separation, _SEPARATIONS[0]), _SEPARATIONS[1])
            shape, right = (mean / deviation) ** 2, max(mean - separation * deviation, 0.1 * mean)
            slope = shape * (1.0 / right - 1.0 / mean)
            logs = shape * math.log(mean / right) - slope * dissimilarities
        else:
            shape = self._mean**2 / max(self._variance, 1e-4 * self._mean**2)
            scaled = dissimilarities * (shape / self._mean)
            logs = (shape - 1.0) * np.log(scaled) - scaled - math.lgamma(shape)
            logs += math.log(float(np.fmax.reduce(dissimilarities)) * shape / self._mean)
        return self._mixed(np.exp(np.minimum(logs, _LARGEST_LOG)))

    def learn(self, dissimilarities: Floats, here: float | None, weight: float) -> None:
        """Where it is not sure of the place, the best match stands in for the right one."""
        right = float(np.fmin.reduce(dissimilarities)) if here is None else here
        (mean, deviation), rate = self._spread, self._learn(right, weight)
        self._separation += rate * ((mean - right) / deviation - self._separation)


class Exponential(_Likelihood):
    """For the absolute differences of a statistic of the ranges."""

    def ratios(self, dissimilarities: Floats) -> Floats:
        scale = max(self._mean, 1e-3)
        densities = np.exp(dissimilarities / -scale) / scale
        if self._settings.background == "map":
            return self._mixed(densities / max(_spread(densities)[0], 1e-9))
        return self._mixed(densities * float(np.fmax.reduce(dissimilarities)))

    def learn(self, dissimilarities: Floats, here: float | None, weight: float) -> None:
        if here is not None:
            self._learn(here, weight)


@kernel
def _spread(values: Floats) -> tuple[float, float]:
    """The mean and the deviation of those that are not NaN."""
    count = total = squares = 0.0
    for value in values:
        known = 0.0 if np.isnan(value) else float(value)
        count, total, squares = (
            count + (not np.isnan(value)),
            total + known,
            squares + known * known,
        )
    mean = total / count
    return mean, math.sqrt(max(squares / count - mean * mean, 1e-8))
