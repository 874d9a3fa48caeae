"""Each sensor's evidence about the place, cycle by cycle."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints
from trailbed.core.measurements import LidarScan, Measurement
from trailbed.system.localization.topometric.appearance import (
    APPEARANCES,
    Appearance,
    Descriptor,
    RangeProfile,
)
from trailbed.system.localization.topometric.likelihood import (
    ChiSquare,
    Exponential,
    LikelihoodSettings,
    Taught,
)
from trailbed.system.localization.topometric.map_file import LidarRecord, SensorRecord
from trailbed.system.localization.topometric.ranges import SUMS, mean_and_deviation, sums_of
from trailbed.system.localization.topometric.settings import TopometricSettings
from trailbed.system.views import View

_WORTH = 0.25
"""Of an independent measurement, once the view has changed as from one place to the next. A wrong
place that looks alike goes on doing so for several metres. Chosen."""
_FIRST_NOVELTY = 2.0
"""The first view repeats no earlier one, and is all that a parked vehicle gets. At 4, it would
alone place a vehicle that is off the route, about one time in fifteen."""
_CREEPING = 0.25
"""Places in a cycle, below which a lidar counts for less. As a standing vehicle rocks, its beams
meet other leaves, which would pass for news. Chosen."""


class Testimony(NamedTuple):
    dissimilarities: Floats
    """To each place that was asked about."""
    likelihood: ChiSquare | Exponential
    novelty: float
    """How much the view has changed. As much as from one place to the next is 1."""
    movement: float
    """The same, with a sideways slide of the view, which shows nothing new."""
    lag: float
    """The share of the cycle by which it is old."""

    @property
    def weight(self) -> float:
        """As how much of a measurement it counts. A vehicle that stands sees nothing new."""
        return _WORTH * self.novelty


class _ByDescriptors:
    def __init__(
        self, appearance: Appearance, taught: Taught, settings: LikelihoodSettings
    ) -> None:
        self._appearance, self._step = appearance, taught.mean
        self._likelihood = ChiSquare(taught, settings)
        self._earlier: Floats | None = None

    def testify(
        self, view: NDArray[Any], places: Ints | slice, lag: float, most_novelty: float = 1.0
    ) -> list[Testimony]:
        appearance, earlier = self._appearance, self._earlier
        if not (descriptors := appearance.described(view)).any():
            return []
        self._earlier, novelty, movement = descriptors, _FIRST_NOVELTY, 1.0
        if earlier is not None:
            novelty, movement = (
                min(math.sqrt(each(descriptors, earlier) / self._step), most)
                for each, most in ((appearance.change, most_novelty), (appearance.movement, 1.0))
            )
        appearance.get_used(min(novelty, 1.0))
        dissimilarities = appearance.dissimilarities(descriptors, places)
        return [Testimony(dissimilarities, self._likelihood, novelty, movement, lag)]


class _ByStatistics:
    def __init__(self, record: LidarRecord, settings: LikelihoodSettings) -> None:
        self._statistics = np.ascontiguousarray(record.statistics.T)
        self._steps = np.array([taught.mean for taught in record.of_statistics])
        self._likelihoods = [Exponential(taught, settings) for taught in record.of_statistics]
        self._earlier = np.full(2, np.inf)

    def testify(
        self, sums: Floats, places: Ints | slice, lag: float, most_novelty: float
    ) -> list[Testimony]:
        if np.isnan(live := mean_and_deviation(sums)).any():
            return []
        change, self._earlier = np.abs(live - self._earlier) / self._steps, live
        movement = min(float(change.sum()), 1.0)
        novelty = min(movement, most_novelty)
        return [
            Testimony(np.abs(taught[places] - value), likelihood, novelty, movement, lag)
            for taught, value, likelihood in zip(
                self._statistics, live.tolist(), self._likelihoods, strict=True
            )
        ]


class CameraWitness:
    def __init__(
        self, view: View, record: SensorRecord, descriptor: Descriptor, settings: TopometricSettings
    ) -> None:
        self.frame: Measurement | None = None
        """The one that waits for the next cycle."""
        self._view = view
        self._judge = _ByDescriptors(APPEARANCES[descriptor](record.looks), record.taught, settings)

    def testify(self, stamp: int, places: Ints | slice, steps: float) -> list[Testimony]:
        frame, self.frame = self.frame, None
        return [] if frame is None else self._judge.testify(self._view.grey(frame), places, 0.0)


class LidarWitness:
    def __init__(self, record: LidarRecord, settings: TopometricSettings) -> None:
        self._scans: deque[tuple[int, Floats]] = deque()
        looks, taught = record.profiles
        self._judge = (
            _ByDescriptors(RangeProfile(looks), taught, settings)
            if settings.range_features == "profile"
            else _ByStatistics(record, settings)
        )

    def add(self, scan: LidarScan) -> None:
        self._scans.append((scan.stamp, sums_of(scan)))

    def testify(self, stamp: int, places: Ints | slice, steps: float) -> list[Testimony]:
        """Of the scans up to `stamp`, during which it moved by `steps` places."""
        sums = np.zeros(SUMS)
        while self._scans and self._scans[0][0] <= stamp:
            sums += self._scans.popleft()[1]
        return self._judge.testify(sums, places, 0.5, min(abs(steps) / _CREEPING, 1.0))
