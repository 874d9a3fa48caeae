"""A search's plots: a checked metric along one axis, or the failure boundaries over two."""

import math
from collections.abc import Sequence
from statistics import median

import plotly.graph_objects as go

from trailbed.scenarios.engine.scoring.checks import bounds_of
from trailbed.scenarios.engine.scoring.metric_registry import METRICS
from trailbed.tools.experiments.search.bisection import Boundary
from trailbed.tools.experiments.search.majority_vote import Verdict
from trailbed.tools.experiments.search.space import Axis, Point, SearchSpace
from trailbed.tools.report.plotting import escape, estimator_colours, new_figure

LEGEND = "Rings hold, crosses fail, and squares are undrivable."
_SYMBOLS = {Verdict.HOLDS: "circle-open", Verdict.FAILS: "x", Verdict.UNDRIVABLE: "square"}
_HEIGHT = 420  # px


def search_plots(space: SearchSpace, boundaries: Sequence[Boundary]) -> list[go.Figure]:
    """Plot a search over one or two axes. More get no plot."""
    if len(space.axes) > 1:
        return [_boundary_plot(space, boundaries)] if len(space.axes) == 2 else []
    return [
        _metric_plot(space, boundary, check)
        for boundary in boundaries
        for check in space.checks
        if check.startswith(f"{boundary.label}.")
    ]


def _metric_plot(space: SearchSpace, boundary: Boundary, name: str) -> go.Figure:
    (axis,), metric = space.axes, name.partition(".")[2]
    medians, symbols = {}, []
    for (fraction,), vote in sorted(boundary.probes.items()):
        checks = [check for each in vote.checks.values() for check in each or ()]
        if values := [c.value for c in checks if c.name == name and c.value is not None]:
            medians[fraction] = median(values)
            symbols.append(_SYMBOLS[vote.verdict])
    figure = new_figure(_title(axis), METRICS[metric].heading, _HEIGHT).add_scatter(
        x=list(map(axis.number_at, medians)),
        y=list(medians.values()),
        name=escape(boundary.label),
        mode="lines+markers",
        line_color=estimator_colours(space.labels)[boundary.label],
        marker={"size": 9, "symbol": symbols},
    )
    for _, y in bounds_of(space.scenario.expect[name], metric):
        figure.add_hline(y, line={"dash": "dash", "width": 1}, opacity=1, annotation_text="limit")
    return figure


def _boundary_plot(space: SearchSpace, boundaries: Sequence[Boundary]) -> go.Figure:
    def add_trace(label: str, points: Sequence[Point | None], **style: object) -> None:
        x, y = (
            [math.nan if point is None else axis.number_at(point[index]) for point in points]
            for index, axis in enumerate(space.axes)
        )
        figure.add_scatter(x=x, y=y, name=escape(label), legendgroup=escape(label), **style)

    figure = new_figure(_title(space.axes[0]), _title(space.axes[1]), _HEIGHT)
    for index, boundary in enumerate(boundaries):
        label, colour = boundary.label, estimator_colours(space.labels)[boundary.label]
        verdicts = [vote.verdict for vote in boundary.probes.values()]
        symbols = [_SYMBOLS[verdict] for verdict in verdicts]
        marker = {"color": colour, "opacity": 0.5, "symbol": symbols, "size": 6 + 2 * (index % 3)}
        probes, text = list(boundary.probes), list(map(str, verdicts))
        add_trace(label, probes, mode="markers", marker=marker, text=text, showlegend=False)
        crossings = {
            ray.direction: ray.point_at(at) for ray, at in boundary.crossings(Verdict.FAILS)
        }
        points = [crossings.get(ray.direction) for ray in boundary.rays] or [None]
        add_trace(label, points, mode="lines+markers", line={"color": colour, "width": 3})
    return figure


def _title(axis: Axis) -> str:
    return escape(f"{axis.key} ({axis.unit})" if axis.unit else axis.key)
