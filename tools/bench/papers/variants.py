"""Running each estimator twice: with its defaults, and as its paper publishes it."""

from collections.abc import Callable, Mapping
from typing import Any

from trailbed.tools.bench.figure import Figure


def as_published(label: str) -> str:
    """The label of the twin that has `preset: paper`."""
    return f"{label}-paper"


def with_published(variants: Mapping[str, Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    """Settings by label, and those of each one's twin."""
    twins = {as_published(label): {"preset": "paper", **keys} for label, keys in variants.items()}
    return {**variants, **twins}


def row(
    name: str,
    measure: Callable[[str], float],
    label: str,
    published: float | None = None,
    unit: str = "",
    *,
    at_least: float | None = None,
    below: float | None = None,
) -> Figure:
    """What `measure` gives for `label` and for its twin. A target is for the default alone."""
    with_preset = measure(as_published(label))
    return Figure(name, measure(label), unit, at_least, below, published, with_preset)
