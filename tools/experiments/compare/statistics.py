"""Medians, confidence intervals and significance tests of paired differences.

All are rank-based, so that a failed run can count as the worst value of all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from trailbed.scenarios.engine.scoring.metric_registry import METRICS, Ideal

ALPHA = 0.05  # The significance level.
TIE_TOLERANCE = 0.005  # Relative. Another output rate moves an error by about as much.
_MAX_EXACT_PAIRS = 50  # With more, the p-value comes from the normal approximation.


class Median(NamedTuple):
    """A sample median, with a distribution-free 95 % confidence interval from six values on."""

    value: float
    interval: tuple[float, float] | None


class PairedDifference(NamedTuple):
    """The differences of two samples that are paired by seed: the first minus the second."""

    median: Median
    leads: tuple[float, ...]  # How much better the first was. Infinite beside a failed run.

    @property
    def wins(self) -> int:
        return sum(lead > 0.0 for lead in self.leads)

    @property
    def losses(self) -> int:
        return sum(lead < 0.0 for lead in self.leads)

    @property
    def signed_ranks(self) -> list[int]:
        """Rank the nonzero leads. In a tie the rarer sign ranks higher, which is conservative."""
        common = 1.0 if self.wins >= self.losses else -1.0
        ordered = sorted(filter(None, self.leads), key=lambda lead: (abs(lead), -common * lead))
        return [int(math.copysign(rank, lead)) for rank, lead in enumerate(ordered, 1)]

    @property
    def p_value(self) -> float:
        """Return the p-value of the two-sided Wilcoxon signed-rank test."""
        if not (ranks := self.signed_ranks):
            return 1.0
        method = "exact" if len(ranks) <= _MAX_EXACT_PAIRS else "approx"
        return float(stats.wilcoxon(ranks, method=method).pvalue)


def min_seeds(tests: int = 1) -> int:
    """Return the fewest seeds with which one of this many tests can be significant."""
    return math.ceil(math.log2(2.0 * tests / ALPHA))


def median_of(values: Sequence[float]) -> Median:
    """Return the median, with an interval between two order statistics."""
    ordered, count = sorted(values), len(values)
    middle = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2.0
    # The number of values below the true median is binomial.
    rank = int(np.sum(stats.binom.cdf(np.arange(count), count, 0.5) <= ALPHA / 2.0))
    interval = (ordered[rank - 1], ordered[-rank]) if rank else None
    return Median(0.0 if math.isnan(middle) else middle, interval)


def lead_of(metric: str, first: float, second: float) -> float:
    """Return how much better the first value is than the second, or 0 for a tie."""
    losses = METRICS[metric].loss(first), METRICS[metric].loss(second)
    compared = losses if METRICS[metric].ideal == Ideal.FULL_SHARE else (first, second)
    is_tie = losses[0] == losses[1] or math.isclose(*compared, rel_tol=TIE_TOLERANCE)
    return 0.0 if is_tie else losses[1] - losses[0]


def paired_difference(
    metric: str, first: Sequence[float], second: Sequence[float]
) -> PairedDifference:
    """Compare two samples of a metric, seed by seed."""
    pairs = list(zip(first, second, strict=True))
    median = median_of([0.0 if a == b else a - b for a, b in pairs])
    return PairedDifference(median, tuple(lead_of(metric, a, b) for a, b in pairs))


def significance(family: Sequence[PairedDifference]) -> list[str]:
    """Label each difference by its test, with Holm's correction for multiple comparisons."""
    p_values = [each.p_value for each in family]
    labels = ["nominally significant" if p <= ALPHA else "not significant" for p in p_values]
    for rank, index in enumerate(np.argsort(p_values, kind="stable")):
        if p_values[index] > ALPHA / (len(family) - rank):
            break
        labels[index] = "significant"
    for index, each in enumerate(family):
        if (untied := each.wins + each.losses) < min_seeds():
            labels[index] = "too few seeds" if untied else "all tied"
    return labels


def proportion_interval(count: int, total: int) -> tuple[float, float]:
    """Return the Clopper-Pearson 95 % confidence interval of a proportion."""
    low, high = stats.binomtest(count, total).proportion_ci(1.0 - ALPHA)
    return float(low), float(high)
