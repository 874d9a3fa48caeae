"""Runs each estimator twice, with its defaults and with `preset: paper`, and reports both."""

from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

from trailbed.scenarios.engine.runner.results import Outcome
from trailbed.scenarios.engine.scoring.metric_registry import (
    METRICS,
)
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import Variants, labelled, over_seeds


def paper_label(label: str) -> str:
    return f"{label}-paper"


def with_presets(variants: Variants) -> Variants:
    """Return the variants, and a copy of each with `preset: paper`."""
    presets = {paper_label(label): {"preset": "paper", **keys} for label, keys in variants.items()}
    return {**variants, **presets}


def default_and_preset(*names: str) -> list[dict[str, Any]]:
    """Return a scenario's `estimators`: each of these, without and with `preset: paper`."""
    return [each for name in names for each in labelled(name, with_presets({name: {}}))]


def row(
    name: str, measure: Callable[[str], float], label: str, unit: str = "", **fields: float | None
) -> Figure:
    """Measure `label` and its preset. A target among `fields` applies to the default only."""
    with_preset = measure(paper_label(label))
    return Figure(name, measure(label), unit, with_preset=with_preset, **fields)


def median_row(
    name: str, outcomes: Sequence[Outcome], label: str, metric: str, published: float | None = None
) -> Figure:
    """Return the `row` of a metric's median over the outcomes."""

    def measure(label: str) -> float:
        return float(median(over_seeds(outcomes, metric, label)))

    return row(f"{name}: {metric}", measure, label, METRICS[metric].unit, published=published)
