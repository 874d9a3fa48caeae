"""Which metrics a comparison shows."""

from collections.abc import Sequence
from typing import NamedTuple

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.yaml_document import tidy_key
from trailbed.core.settings import tidy_name
from trailbed.scenarios.metrics import in_table_order, metrics_of
from trailbed.tools.compare.design import Case
from trailbed.tools.compare.samples import Sample


class Choice(NamedTuple):
    ranked: Sequence[str]
    """Plotted and compared pair by pair. A fault's cost is in the first that an estimator has."""
    listed: Sequence[str]
    """Only in the table of medians."""
    reference: str | None
    """The estimator that all others are compared with, in place of every pair."""


def known_metrics(cases: Sequence[Case]) -> list[str]:
    entries = [entry for case in cases for entry in case.runs[0].estimators]
    return in_table_order({metric for entry in entries for metric in metrics_of(entry)})


def checked_metrics(names: Sequence[str], cases: Sequence[Case]) -> list[str]:
    known = known_metrics(cases)
    for name in names:
        if tidy_key(name) not in known:
            raise InputError(unknown("metric", name, known), "--metrics")
    return list(dict.fromkeys(map(tidy_key, names)))


def checked_reference(name: str | None, cases: Sequence[Case]) -> str | None:
    for case in cases:
        if name is not None and tidy_name(name) not in case.labels:
            problem = unknown("estimator", name, case.labels)
            raise InputError(f'{problem} It must run in "{case.title}".', "--against")
    return name and tidy_name(name)


def choose(wanted: Sequence[str], reference: str | None, samples: Sequence[Sample]) -> Choice:
    if wanted:
        return Choice(wanted, ["realtime_factor"] * ("realtime_factor" not in wanted), reference)
    runs = [
        run for each in samples for outcome in each.outcomes for run in outcome.estimators.values()
    ]
    measured = {name for run in runs for name, value in run.metrics.items() if value is not None}
    lacks_truth = "gps_fit" in measured and "ate_rmse" not in measured
    is_kidnapped = any(
        event.type == "kidnap" for each in samples for event in each.case.runs[0].events
    )
    ranked = [
        "gps_fit" if lacks_truth else "ate_rmse",
        *(metric for metric in ("drift", "map_precision", "map_recall") if metric in measured),
        *(["recovery_distance"] if is_kidnapped else []),
    ]
    listed = [metric for metric in ("coverage", "nees", "realtime_factor") if metric in measured]
    return Choice(ranked, listed, reference)
