"""A result's metrics as rows of text, for the terminal and the report alike."""

import math
from typing import NamedTuple

from trailbed.core.metrics.recovery import NO_KIDNAPPING
from trailbed.scenarios import Result
from trailbed.scenarios.metrics import BEFORE_CLOSURE, FINAL, SETTLED, format_value, in_table_order

_MOST_COLUMNS = 6
"""Of estimators. More would not fit on a laptop's screen."""


class Cell(NamedTuple):
    text: str
    """Empty where the metric does not apply, and a dash where it could not be computed."""
    reason: str | None
    mark: str
    """Its check's, or empty where nothing checks it."""


class MetricTable(NamedTuple):
    labels: list[str]
    rows: dict[str, list[Cell]]
    """By metric, a cell for each label."""


def metric_tables(result: Result) -> list[MetricTable]:
    """The estimators in their order, shared out among as few tables as they fit in."""
    labels = list(result.estimators)
    count = math.ceil(len(labels) / _MOST_COLUMNS)
    parts = (
        labels[len(labels) * i // count : len(labels) * (i + 1) // count] for i in range(count)
    )
    return [MetricTable(part, _rows(result, part)) for part in parts]


def _rows(result: Result, labels: list[str]) -> dict[str, list[Cell]]:
    """Those that would say nothing new are left out."""
    marks = {(check.estimator, check.metric): check.mark for check in result.checks}

    def cell(label: str, metric: str) -> Cell:
        found = result.estimators[label]
        value = found.metrics.get(metric)
        absent = "-" if metric in found.metrics else ""
        text = absent if value is None else format_value(metric, value)
        return Cell(text, found.reasons.get(metric), marks.get((label, metric), ""))

    metrics = in_table_order(
        {name for found in result.estimators.values() for name in found.metrics}
    )
    rows = {metric: [cell(label, metric) for label in labels] for metric in metrics}

    def is_worth_showing(metric: str) -> bool:
        if any(cell.mark for cell in rows[metric]):
            return True
        if _is_second_best(metric, result):
            return False
        texts = [cell.text for cell in rows[metric]]
        if metric.startswith(FINAL):
            return texts != [cell.text for cell in rows[metric.removeprefix(FINAL)]]
        return any(text not in ("", "-") for text in texts)

    return {metric: cells for metric, cells in rows.items() if is_worth_showing(metric)}


def missing_values(result: Result) -> list[str]:
    """A sentence for each reason why some metrics have no value."""
    affected: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for label, found in result.estimators.items():
        for metric, reason in found.reasons.items():
            is_expected = reason == NO_KIDNAPPING or _is_second_best(metric, result)
            if not is_expected and not metric.startswith((FINAL, SETTLED, BEFORE_CLOSURE)):
                metrics, labels = affected.setdefault(reason, ({}, {}))
                metrics[metric] = labels[label] = None
    return [
        f"No {' or '.join(metrics) if len(metrics) <= 3 else 'errors'} "
        f"for {', '.join(labels)}: {reason}."
        for reason, (metrics, labels) in affected.items()
    ]


def _is_second_best(metric: str, result: Result) -> bool:
    return metric.removeprefix(FINAL) == "gps_fit" and result.recording.truth is not None


def verdict(result: Result) -> str:
    failed, total = sum(check.fails_the_run for check in result.checks), len(result.checks)
    if failed:
        return f"FAILED: {failed} of {total} checks did not hold" if total > 1 else "FAILED"
    if total == 0:
        return "Finished, with no checks to make"
    if known := sum(not check.passed for check in result.checks):
        return f"PASSED, with {known} of {total} checks failing as is known"
    return f"PASSED: all {total} checks hold" if total > 1 else "PASSED: the check holds"
