"""Which of two estimators is ahead, with no credit for time that it skipped."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.availability import duration, intersection
from trailbed.core.metrics.sampling import SHORTEST_GAP
from trailbed.core.metrics.scores import Scores
from trailbed.scenarios.metrics import ERROR_METRICS, GPS_FIT, plain_name
from trailbed.scenarios.outcome import Outcome
from trailbed.scenarios.scoring import alignment_of, score_errors
from trailbed.tools.compare.samples import values_of
from trailbed.tools.compare.statistics import Difference, difference_of, lead_of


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

    def tracked(label: str) -> float:
        return sum(each.estimators[label].metrics.get("coverage") or 0.0 for each in outcomes)

    def ranked(first: str, second: str) -> Ranking:
        by_seed = zip(outcomes, values[first], values[second], strict=True)
        ours, theirs = zip(
            *(_fair(each, metric, {first: a, second: b}) for each, a, b in by_seed), strict=True
        )
        both_failed = all(map(math.isinf, (*ours, *theirs)))
        forward, backward = difference_of(metric, ours, theirs), difference_of(metric, theirs, ours)
        if (sum(forward.signed_ranks), tracked(first)) >= (
            sum(backward.signed_ranks),
            tracked(second),
        ):
            return Ranking(first, second, forward, both_failed)
        return Ranking(second, first, backward, both_failed)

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
    """Whether it skipped nothing that the other covered, or also leads where both have poses."""
    name = plain_name(metric)
    key = metric if name == GPS_FIT else metric.removesuffix(name)
    ours, theirs = (outcome.estimators[label].subsamples.get(key) for label in (ahead, behind))
    if name not in ERROR_METRICS or ours is None or theirs is None:
        return True
    skipped = duration(ours.outages) - duration(intersection(ours.outages, theirs.outages))
    if skipped < SHORTEST_GAP // 2:
        return True

    def on_shared_time(label: str, pairs: Pairs) -> float | None:
        scenario, scores = outcome.scenario, Scores()
        frame = next(entry.frame for entry in scenario.estimators if entry.label == label)
        score_errors(scores, [name], lambda: pairs, alignment_of(frame), scenario.scoring)
        return scores.values[name]

    first = on_shared_time(ahead, ours.shared_with(theirs))
    second = on_shared_time(behind, theirs.shared_with(ours))
    return first is not None and second is not None and lead_of(name, first, second) > 0.0
