"""The tables that sum up one scenario's runs, at all of its settings."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from trailbed.scenarios.metrics import format_number, heading_of
from trailbed.scenarios.outcome import Outcome
from trailbed.tools.compare.choice import Choice
from trailbed.tools.compare.ranking import rankings
from trailbed.tools.compare.samples import Sample, breakdown_of, values_of
from trailbed.tools.compare.statistics import (
    RESOLUTION,
    Difference,
    Median,
    difference_of,
    median_of,
    plain_words,
    rate_interval,
)
from trailbed.tools.option_lists import as_written
from trailbed.tools.tables import Table, table_of

Row = dict[str, str]

_MEDIANS = (
    "Over the seeds, with 95 % confidence intervals from six seeds on. A failed run counts as the "
    "worst of all. realtime_factor is the cost: seconds of driving for a second of computing."
)
_FAILURES = (
    "An estimator broke down if it crashed, hung, or had no fresh pose for over a tenth of the "
    "drive or most of an event. Shares have 95 % confidence intervals."
)
_DIFFERENCES = (
    "The median difference on the same seed. It is real if the Wilcoxon signed-rank test puts it "
    "beyond chance at 5 %, allowing for the number of pairs, and likely if it does so only without "
    "that allowance. A lead that is owed to skipped time counts as a tie."
)
_FAULTS = "Each run against its twin: the same seed, without that one fault."


def tables_of(samples: Sequence[Sample], choice: Choice) -> list[Table]:
    parts = {
        ("Medians", _MEDIANS): _medians,
        ("Differences", _DIFFERENCES): _differences,
        ("Failures", _FAILURES): _failures,
        ("What each fault costs", _FAULTS): _fault_costs,
    }
    tables = []
    for (title, note), rows_of in parts.items():
        rows = [_setting(each) | row for each in samples for row in rows_of(each, choice)]
        tables += [table_of(title, note, rows)] if rows else []
    return tables


def _setting(sample: Sample) -> Row:
    return {key: as_written(value) for key, value in sample.case.setting.items()}


def _medians(sample: Sample, choice: Choice) -> Iterator[Row]:
    for label in sample.case.labels:
        row = {"Estimator": label}
        for metric in (*choice.ranked, *choice.listed):
            values = values_of(sample.outcomes, label, metric)
            row[heading_of(metric)] = "" if values is None else _with_interval(median_of(values))
        yield row


def _differences(sample: Sample, choice: Choice) -> Iterator[Row]:
    for metric in choice.ranked:
        found = rankings(sample.outcomes, sample.case.labels, metric, choice.reference)
        words = plain_words([each.difference for each in found])
        for (better, worse, difference, both_failed), word in zip(found, words, strict=True):
            yield {
                "Metric": heading_of(metric),
                "Ahead": better,
                "Behind": worse,
                "Difference": "" if both_failed else _with_interval(difference.median, signed=True),
                "Seeds won": f"{difference.wins} of {len(difference.leads)}",
                "Is it real?": "both failed" if both_failed else word,
            }


def _failures(sample: Sample, _: Choice) -> Iterator[Row]:
    for label in sample.case.labels:
        breakdowns = [breakdown_of(outcome, label) for outcome in sample.outcomes]
        checks = [_failed_checks(outcome, label) for outcome in sample.outcomes]
        causes = Counter(
            cause
            for breakdown, failed in zip(breakdowns, checks, strict=True)
            for cause in ([breakdown] if breakdown else failed)
        )
        is_checked = any(key.startswith(f"{label}.") for key in sample.case.runs[0].expect)
        yield {
            "Estimator": label,
            "Broke down": _share(list(map(bool, breakdowns))),
            "Failed a check": _share(list(map(bool, checks))) if is_checked else "",
            "Most often": next((cause for cause, _ in causes.most_common(1)), ""),
        }


def _failed_checks(outcome: Outcome, label: str) -> list[str]:
    checks = [check for check in outcome.checks if check.estimator == label and check.metric]
    return [
        f"{check.metric} is not {check.expected}" + " (known)" * (not check.fails_the_run)
        for check in checks
        if not check.passed
    ]


def _fault_costs(sample: Sample, choice: Choice) -> Iterator[Row]:
    for fault, twins in sample.twins.items():
        costs = [
            cost
            for label in sample.case.labels
            for cost in _costs(sample.outcomes, twins, label, choice)
        ]
        words = plain_words([cost.difference for cost in costs])
        for cost, word in zip(costs, words, strict=True):
            yield {"Fault": fault, **cost.row, "Is it real?": cost.remark or word}


class _Cost(NamedTuple):
    row: Row
    difference: Difference
    remark: str = ""
    """In place of the test's verdict."""


def _costs(
    outcomes: Sequence[Outcome], twins: Sequence[Outcome], label: str, choice: Choice
) -> list[_Cost]:
    """The cost in the first ranked metric that it has, and in coverage if the fault takes that."""

    def cost_in(metric: str) -> _Cost | None:
        faulty, sound = values_of(outcomes, label, metric), values_of(twins, label, metric)
        if faulty is None or sound is None:
            return None
        difference = difference_of(metric, faulty, sound)
        both_failed = all(map(math.isinf, (*faulty, *sound)))
        row = {
            "Estimator": label,
            "Metric": heading_of(metric),
            "Without": _number(median_of(sound).value),
            "With": _number(median_of(faulty).value),
            "Difference": "" if both_failed else _with_interval(difference.median, signed=True),
        }
        return _Cost(row, difference, "both failed" * both_failed)

    first = next(filter(None, map(cost_in, choice.ranked)), None)
    outage = cost_in("coverage")
    if first is None or outage is None or outage.difference.median.value > -RESOLUTION:
        return [first] if first else []
    if first.row == outage.row:
        return [first]
    if not first.remark and first.difference.losses <= first.difference.wins:
        first = first._replace(remark="hidden by an outage")
    return [first, outage]


def _share(happened: Sequence[bool]) -> str:
    low, high = rate_interval(sum(happened), len(happened))
    return f"{sum(happened)} of {len(happened)} ({100 * low:.0f} to {100 * high:.0f} %)"


def _with_interval(median: Median, signed: bool = False) -> str:
    value, *bounds = (_number(each, signed) for each in (median.value, *(median.interval or ())))
    return f"{value} ({' to '.join(bounds)})" if {*bounds} - {value} else value


def _number(value: float, signed: bool = False) -> str:
    if math.isinf(value) and not signed:
        return "failed"
    text = str(value) if math.isinf(value) else format_number(value)
    return f"+{text}" if signed and value > 0.0 else text
