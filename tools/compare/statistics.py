"""Statistics that go by rank, so that a failed run can count as the worst of all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from trailbed.scenarios.metrics import badness, is_share

RISK = 0.05
RESOLUTION = 0.005
"""Values within this share of each other tie. Another output rate moves an error about as much."""
_MOST_FOR_EXACT = 50


class Median(NamedTuple):
    value: float
    interval: tuple[float, float] | None
    """It holds the true median with at least 95 %, whatever the distribution."""


class Difference(NamedTuple):
    """Of the first from the second, seed by seed."""

    median: Median
    leads: tuple[float, ...]
    """By seed, how much better the first was. It is infinite beside a failed run."""

    @property
    def wins(self) -> int:
        return sum(lead > 0.0 for lead in self.leads)

    @property
    def losses(self) -> int:
        return sum(lead < 0.0 for lead in self.leads)

    @property
    def signed_ranks(self) -> list[int]:
        """Of the seeds that did not tie. Among equal sizes the rarer sign ranks higher."""
        common = 1.0 if self.wins >= self.losses else -1.0
        ordered = sorted(filter(None, self.leads), key=lambda lead: (abs(lead), -common * lead))
        return [int(math.copysign(rank, lead)) for rank, lead in enumerate(ordered, 1)]

    @property
    def p_value(self) -> float:
        """Of the two-sided Wilcoxon signed-rank test. Ties are broken against a difference."""
        if not (ranks := self.signed_ranks):
            return 1.0
        method = "exact" if len(ranks) <= _MOST_FOR_EXACT else "approx"
        return float(stats.wilcoxon(ranks, method=method).pvalue)


def fewest_seeds(pairs: int = 1) -> int:
    """With fewer, not even a clean sweep is rare enough for a verdict on one of so many pairs."""
    return math.ceil(math.log2(2.0 * pairs / RISK))


def median_of(values: Sequence[float]) -> Median:
    ordered, count = sorted(values), len(values)
    middle = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2.0
    # The number of values below the true median is binomial.
    rank = int(np.sum(stats.binom.cdf(np.arange(count), count, 0.5) <= RISK / 2.0))
    interval = (ordered[rank - 1], ordered[-rank]) if rank else None
    return Median(0.0 if math.isnan(middle) else middle, interval)


def lead_of(metric: str, first: float, second: float) -> float:
    """How much better the first value is, or 0 if they tie."""
    ours, theirs = badness(metric, first), badness(metric, second)
    compared = (ours, theirs) if is_share(metric) else (first, second)
    return 0.0 if ours == theirs or math.isclose(*compared, rel_tol=RESOLUTION) else theirs - ours


def difference_of(metric: str, first: Sequence[float], second: Sequence[float]) -> Difference:
    pairs = list(zip(first, second, strict=True))
    median = median_of([0.0 if a == b else a - b for a, b in pairs])
    return Difference(median, tuple(lead_of(metric, a, b) for a, b in pairs))


def plain_words(differences: Sequence[Difference]) -> list[str]:
    """Whether each is real. Among many, some look so by chance, which Holm's method allows for."""
    p_values = [each.p_value for each in differences]
    real = set()
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        if p_values[index] > RISK / (len(p_values) - rank):
            break
        real.add(index)

    def word(index: int, difference: Difference) -> str:
        if not (decided := difference.wins + difference.losses):
            return "no difference"
        if decided < fewest_seeds():
            return "too few seeds"
        return "real" if index in real else "likely" if p_values[index] <= RISK else "may be chance"

    return [word(*each) for each in enumerate(differences)]


def rate_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's."""
    low, high = stats.binomtest(count, total).proportion_ci(1.0 - RISK)
    return float(low), float(high)
