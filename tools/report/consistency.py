"""The plots that show whether a filter's covariance is honest."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from trailbed.core.arrays import Floats
from trailbed.core.innovations import Innovations
from trailbed.core.metrics.alignment import Pairs, pair_interpolated
from trailbed.core.metrics.consistency import POSE_DEGREES, chi_square_band, envelope, nees
from trailbed.core.metrics.sampling import gaps_after
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.scenarios import EstimatorResult
from trailbed.tools.report.plotting import as_text, event_shapes, line, new_figure

_AXES = {
    "x error (m)": 1.0,
    "y error (m)": 1.0,
    "z error (m)": 1.0,
    "turn about x (deg)": math.degrees(1.0),
    "turn about y (deg)": math.degrees(1.0),
    "heading error (deg)": math.degrees(1.0),
}
_COLUMNS, _ROW_HEIGHT = 3, 190
_MOST_POINTS = 400
_RATIO_RANGE = (1e-3, 1e3)
"""NEES and NIS are drawn on a logarithmic axis, and held within this."""


class _Panel(NamedTuple):
    title: str
    traces: list[go.Scatter]
    y_axis: dict[str, object]


def consistency_figure(
    recording: Recording, found: EstimatorResult, colour: str
) -> go.Figure | None:
    """Errors in their envelopes, NEES, and each input's NIS, as far as they are known."""
    start, end = recording.span
    panels: list[_Panel] = []
    if recording.truth is not None and found.online:
        pairs = pair_interpolated(recording.truth, found.online.moved(found.world_from_frame))
        with suppress(UndefinedError):
            panels.extend(_pose_panels(pairs, start, colour) if len(pairs.truth) else ())
    for stream, innovations in found.innovations.items():
        if len(innovations.stamps):
            panels.append(_nis_panel(stream, innovations, start, colour))
    if not panels:
        return None

    rows = math.ceil(len(panels) / _COLUMNS)
    figure = make_subplots(
        rows,
        _COLUMNS,
        figure=new_figure("", "", rows * _ROW_HEIGHT + 80),
        subplot_titles=[panel.title for panel in panels],
        horizontal_spacing=0.05,
        vertical_spacing=0.28 / rows,
    )
    shapes = []
    for index, panel in enumerate(panels):
        place = {"row": index // _COLUMNS + 1, "col": index % _COLUMNS + 1}
        figure.add_traces(panel.traces, place["row"], place["col"])
        figure.update_yaxes(panel.y_axis, **place)
        if index >= len(panels) - _COLUMNS:
            figure.update_xaxes(title="time (s)", title_standoff=4, **place)
        if index:
            figure.update_xaxes(matches="x", **place)
        number = index + 1 if index else ""
        shapes += event_shapes(recording, f"x{number}", f"y{number}")
    figure.update_xaxes(range=[0.0, (end - start) / NANOSECONDS])
    figure.update_annotations(font_size=13)
    return figure.update_layout(shapes=shapes, showlegend=False, margin_t=50)


def _pose_panels(pairs: Pairs, start: int, colour: str) -> Iterator[_Panel]:
    shown = slice(None, None, len(pairs.truth) // _MOST_POINTS + 1)
    pairs = Pairs(pairs.truth.select(shown), pairs.estimate.select(shown))
    times = (pairs.truth.stamps - start) / NANOSECONDS
    errors, deviations = envelope(pairs)
    for axis, (title, scale) in enumerate(_AXES.items()):
        error, bound = scale * errors[:, axis], 3.0 * scale * deviations[:, axis]
        # A kidnapping or an unknown heading must not flatten all the rest.
        reach = 1.3 * float(np.percentile(np.maximum(np.abs(error), bound), 90))
        traces = [*_band(times, -bound, bound), _curve("error", times, error, colour)]
        yield _Panel(title, traces, {"range": [-reach, reach]})
    yield _ratio_panel("NEES", times, nees(pairs), np.full(len(times), POSE_DEGREES), colour)


def _nis_panel(stream: str, innovations: Innovations, start: int, colour: str) -> _Panel:
    stamps, nis, degrees, accepted = innovations
    times = (stamps - start) / NANOSECONDS
    # Honest innovations are independent, so a window's sum is chi-square too.
    used = np.flatnonzero(accepted)
    windows = np.arange(0, len(used), len(used) // _MOST_POINTS + 1)
    total, freedom = (np.add.reduceat(values[used], windows) for values in (nis, degrees))
    title = f"NIS of {as_text(stream)}"
    panel = _ratio_panel(title, times[used[windows]], total / freedom, freedom, colour)

    refused = np.flatnonzero(~accepted)
    refused = refused[:: len(refused) // _MOST_POINTS + 1]
    ratios = np.clip(nis[refused] / degrees[refused], *_RATIO_RANGE)
    crosses = {"symbol": "x-thin", "size": 5, "line": {"width": 1, "color": "#b3123b"}}
    marks = go.Scatter(x=times[refused], y=ratios, name="rejected", mode="markers", marker=crosses)
    return panel._replace(traces=[*panel.traces, marks])


def _ratio_panel(title: str, times: Floats, ratios: Floats, degrees: Floats, colour: str) -> _Panel:
    trace = _curve("per degree of freedom", times, np.clip(ratios, *_RATIO_RANGE), colour)
    y_axis = {"type": "log", "dtick": 1, "tickformat": "~g"}
    return _Panel(title, [*_band(times, *chi_square_band(degrees)), trace], y_axis)


def _curve(name: str, times: Floats, values: Floats, colour: str) -> go.Scatter:
    # Thinned, a long drive's points may be many seconds apart.
    breaks = gaps_after(np.round(times * NANOSECONDS).astype(np.int64), 60 * NANOSECONDS)
    return line(name, times, values, breaks, color=colour, width=1.2)


def _band(times: Floats, low: Floats, high: Floats) -> list[go.Scatter]:
    edge = {"x": times.astype(np.float32), "mode": "lines", "line_width": 0, "hoverinfo": "skip"}
    return [
        go.Scatter(y=low.astype(np.float32), **edge),
        go.Scatter(y=high.astype(np.float32), fill="tonexty", fillcolor="#d9dde5", **edge),
    ]
