"""Which of two estimators is ahead, with no credit for time that it skipped."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from trailbed.core.metrics.alignment import Alignment, Pairs
from trailbed.core.metrics.availability import duration
from trailbed.core.metrics.sampling import SHORTEST_GAP
from trailbed.core.metrics.scores import Scores
from trailbed.scenarios.metrics import ERROR_METRICS, GPS_FIT, LATENCY, plain_name
from trailbed.scenarios.outcome import Outcome
from trailbed.scenarios.scoring import alignment_of, score_errors
from trailbed.tools.compare.samples import values_of
from trailbed.tools.compare.statistics import Difference, difference_of, lead_of

_POWERS = {"ate_mean": 1.0, "ate_rmse": 2.0, "ate_max": math.inf}
"""Of the mean that each is. These are bounded exactly, since a few instants may miss a spike."""


class Ranking(NamedTuple):
    ahead: str
    behind: str
    difference: Difference
    both_failed: bool


def rankings(
    outcomes: Sequence[Outcome], labels: Sequence[str], metric: str, reference: str | None
) -> list[Ranking]:
    """One for each pair of estimators that have the metric, or each pair with the reference."""
    values = {label: found for label in labels if (found := values_of(outcomes, label, metric))}

    def strength(ranking: Ranking) -> tuple[int, float]:
        """The signed-rank sum, and for a tie the coverage."""
        shares = (each.estimators[ranking.ahead].metrics.get("coverage") for each in outcomes)
        return sum(ranking.difference.signed_ranks), sum(filter(None, shares))

    def ranked(first: str, second: str) -> Ranking:
        by_seed = zip(outcomes, values[first], values[second], strict=True)
        ours, theirs = zip(
            *(_fair(each, metric, {first: a, second: b}) for each, a, b in by_seed), strict=True
        )
        both_failed = all(map(math.isinf, (*ours, *theirs)))
        forward = Ranking(first, second, difference_of(metric, ours, theirs), both_failed)
        backward = Ranking(second, first, difference_of(metric, theirs, ours), both_failed)
        return max(forward, backward, key=strength)

    pairs = [pair for pair in combinations(values, 2) if reference is None or reference in pair]
    return [ranked(*pair) for pair in pairs]


def _fair(outcome: Outcome, metric: str, values: dict[str, float]) -> list[float]:
    """The two values, or the worse one twice if the lead is owed to skipped time."""
    (first, a), (second, b) = values.items()
    lead = lead_of(metric, a, b)
    ahead, behind = (first, second) if lead > 0.0 else (second, first)
    if lead and math.isfinite(lead) and not _lead_holds(outcome, metric, ahead, behind):
        return [values[behind]] * 2
    return [a, b]


def _lead_holds(outcome: Outcome, metric: str, ahead: str, behind: str) -> bool:
    """Whether it skipped nothing that the other covered, or would have led without that."""
    name = plain_name(metric)
    key = metric if name in (GPS_FIT, LATENCY) else metric.removesuffix(name)
    ours, theirs = (outcome.estimators[label].subsamples.get(key) for label in (ahead, behind))
    if name not in (*ERROR_METRICS, LATENCY) or ours is None or theirs is None:
        return True
    skipped = ours.skipped_beside(theirs)
    if duration(skipped) < SHORTEST_GAP // 2:
        return True
    is_skipped = ours.slices_in(skipped)
    if name == LATENCY:
        is_shared = ~is_skipped & np.isfinite(ours.peaks + theirs.peaks)
        tails = [
            np.percentile(each.peaks[is_shared], 95) for each in (ours, theirs) if is_shared.any()
        ]
        return bool(tails) and lead_of(name, *map(float, tails)) > 0.0

    scenario = outcome.scenario
    alignments = {each.label: alignment_of(each.frame) for each in scenario.estimators}
    # An odometry that starts later is also aligned later, which no filling in makes up for.
    is_aligned_later = alignments[ahead] == Alignment.ORIGIN and skipped[0, 1] <= ours.skipped[0, 1]
    if name in _POWERS and not is_aligned_later:
        value, other = (outcome.estimators[label].metrics[metric] for label in (ahead, behind))
        assert value is not None
        assert other is not None
        share = duration(skipped) / (ours.edges[-1] - ours.edges[0])
        worst = float(np.fmax.reduce(theirs.peaks[is_skipped], initial=value))
        if lead_of(name, _filled(name, value, worst, share), other) > 0.0:
            return True

    def on_shared_time(label: str, pairs: Pairs) -> float | None:
        score_errors(scores := Scores(), [name], lambda: pairs, alignments[label], scenario.scoring)
        return scores.values[name]

    first = on_shared_time(ahead, ours.shared_with(theirs))
    second = on_shared_time(behind, theirs.shared_with(ours))
    return first is not None and second is not None and lead_of(name, first, second) > 0.0


def _filled(name: str, value: float, worst: float, share: float) -> float:
    """The ATE, had the error been the `worst` for that further share of the drive."""
    if math.isinf(power := _POWERS[name]):
        return worst
    return float((value**power + share * worst**power) ** (1.0 / power))
