"""Plots of filter consistency: errors in their 3-sigma bounds, NEES, NIS and measurement gating."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from trailbed.core.arrays import Floats
from trailbed.core.innovations import Innovations
from trailbed.core.metrics.alignment import Pairs, pair_interpolated
from trailbed.core.metrics.consistency import POSE_DEGREES, chi_square_band, envelope, nees
from trailbed.core.metrics.sampling import gaps_after, usual_period
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.scenarios import EstimatorResult
from trailbed.tools.report import plotting
from trailbed.tools.report.plotting import elapsed, escape, stride_for

_ERROR_SCALES = {
    "x error (m)": 1.0,
    "y error (m)": 1.0,
    "z error (m)": 1.0,
    "rotation error about x (deg)": math.degrees(1.0),
    "rotation error about y (deg)": math.degrees(1.0),
    "heading error (deg)": math.degrees(1.0),
}
_COLUMNS = 3
_PANEL_HEIGHT = 190  # px
_MAX_POINTS = 400
_RATIO_RANGE = (1e-3, 1e3)  # NEES and NIS are clipped to this, for the logarithmic axis.
_GATING_ROW_HEIGHT = 30  # px
_EVENT_LABEL_ROWS = 2


class _Panel(NamedTuple):
    title: str
    traces: list[go.Scatter]
    y_axis: Mapping[str, object]


def consistency_figure(
    recording: Recording, estimator: EstimatorResult, colour: str
) -> go.Figure | None:
    """Plot whichever are available of the pose errors, the NEES and each input's NIS."""
    panels: list[_Panel] = []
    if recording.truth is not None and estimator.online:
        poses = estimator.online.moved(estimator.world_from_frame)
        pairs = pair_interpolated(recording.truth, poses)
        with suppress(UndefinedError):
            panels.extend(_pose_panels(recording, pairs, colour) if len(pairs.truth) else ())
    for stream, innovations in estimator.innovations.items():
        if len(innovations.stamps):
            panels.append(_nis_panel(recording, stream, innovations, colour))
    if not panels:
        return None

    rows = math.ceil(len(panels) / _COLUMNS)
    figure = make_subplots(
        rows,
        _COLUMNS,
        figure=plotting.new_figure("", "", rows * _PANEL_HEIGHT + 80),
        subplot_titles=[panel.title for panel in panels],
        horizontal_spacing=0.05,
        vertical_spacing=0.28 / rows,
    )
    shapes = []
    for index, panel in enumerate(panels):
        row, column = index // _COLUMNS + 1, index % _COLUMNS + 1
        figure.add_traces(panel.traces, row, column)
        figure.update_yaxes(panel.y_axis, row=row, col=column)
        if index >= len(panels) - _COLUMNS:
            figure.update_xaxes(title="time (s)", title_standoff=4, row=row, col=column)
        if index:
            figure.update_xaxes(matches="x", row=row, col=column)
        shapes += plotting.event_shapes(recording, str(index + 1) if index else "")
    figure.update_xaxes(range=[0.0, elapsed(recording, recording.span[1])])
    figure.update_annotations(font_size=13)
    return figure.update_layout(shapes=shapes, showlegend=False, margin_t=50)


def gating_figure(recording: Recording, innovations: Mapping[str, Innovations]) -> go.Figure | None:
    """Plot when each input was accepted and rejected, or return None if nothing was rejected."""
    if all(each.accepted.all() for each in innovations.values()):
        return None
    streams = sorted(innovations)
    height = _GATING_ROW_HEIGHT * (len(streams) + _EVENT_LABEL_ROWS) + 90
    figure = plotting.time_figure(recording, "", height)
    for name, colour in ("accepted", plotting.BLUE), ("rejected", plotting.ORANGE):
        bars = [
            (row, *interval)
            for row, stream in enumerate(streams)
            for interval in _gating_intervals(innovations[stream], name == "accepted")
        ]
        rows, starts, ends = np.reshape(bars, (-1, 3)).T
        extents = {"base": elapsed(recording, starts), "x": (ends - starts) / NANOSECONDS}
        marker = {"color": colour, "line_width": 0}
        figure.add_bar(name=name, y=rows, orientation="h", width=0.6, marker=marker, **extents)
    figure.update_yaxes(
        tickvals=list(range(len(streams))),
        ticktext=list(map(escape, streams)),
        range=[len(streams) - 0.5, -0.5 - _EVENT_LABEL_ROWS],
        showgrid=False,
        automargin=True,
    )
    return figure.update_layout(barmode="overlay")


def _gating_intervals(innovations: Innovations, is_accepted: bool) -> list[tuple[int, int]]:
    """Find the runs with this gate decision. A measurement covers the period before its stamp."""
    stamps, accepted = innovations.stamps, innovations.accepted
    if not len(stamps):
        return []
    lasts = np.flatnonzero(np.append(gaps_after(stamps) | np.diff(accepted), True))
    firsts, period = np.append(0, lasts[:-1] + 1), usual_period(stamps)
    return [
        (int(stamps[first]) - period, int(stamps[last]))
        for first, last in zip(firsts, lasts, strict=True)
        if accepted[first] == is_accepted
    ]


def _pose_panels(recording: Recording, pairs: Pairs, colour: str) -> Iterator[_Panel]:
    shown = stride_for(len(pairs.truth), _MAX_POINTS)
    pairs = Pairs(pairs.truth.select(shown), pairs.estimate.select(shown))
    times = elapsed(recording, pairs.truth.stamps)
    errors, sigmas = envelope(pairs)
    for axis, (title, scale) in enumerate(_ERROR_SCALES.items()):
        error, bound = scale * errors[:, axis], 3.0 * scale * sigmas[:, axis]
        # A percentile, so that a kidnapping or an unknown heading does not flatten the rest.
        limit = 1.3 * float(np.percentile(np.maximum(np.abs(error), bound), 90))
        traces = _curve_in_band("error", times, error, (-bound, bound), colour)
        yield _Panel(title, traces, {"range": [-limit, limit]})
    yield _ratio_panel("NEES", times, nees(pairs), np.full(len(times), POSE_DEGREES), colour)


def _nis_panel(recording: Recording, stream: str, innovations: Innovations, colour: str) -> _Panel:
    stamps, nis, dof, accepted = innovations
    times = elapsed(recording, stamps)
    # A consistent filter's innovations are independent, so a window's sum is chi-square too.
    used = np.flatnonzero(accepted)
    windows = np.arange(len(used))[stride_for(len(used), _MAX_POINTS)]
    window_nis, window_dof = (np.add.reduceat(values[used], windows) for values in (nis, dof))
    title = f"NIS of {escape(stream)}"
    panel = _ratio_panel(title, times[used[windows]], window_nis / window_dof, window_dof, colour)

    rejected = np.flatnonzero(~accepted)
    rejected = rejected[stride_for(len(rejected), _MAX_POINTS)]
    points = np.c_[times[rejected], np.clip(nis[rejected] / dof[rejected], *_RATIO_RANGE)]
    cross = {"symbol": "x-thin", "size": 5, "line": {"width": 1, "color": plotting.RED}}
    panel.traces.append(plotting.markers("rejected", points, **cross))
    return panel


def _ratio_panel(title: str, times: Floats, ratios: Floats, dof: Floats, colour: str) -> _Panel:
    ratios = np.clip(ratios, *_RATIO_RANGE)
    traces = _curve_in_band("per degree of freedom", times, ratios, chi_square_band(dof), colour)
    return _Panel(title, traces, plotting.LOG_AXIS)


def _curve_in_band(
    name: str, times: Floats, values: Floats, band: tuple[Floats, Floats], colour: str
) -> list[go.Scatter]:
    # After decimation, a long drive's points may be many seconds apart.
    breaks = gaps_after(np.round(times * NANOSECONDS).astype(np.int64), 60 * NANOSECONDS)
    edge = {"x": times.astype(np.float32), "mode": "lines", "line_width": 0, "hoverinfo": "skip"}
    return [
        go.Scatter(y=band[0].astype(np.float32), **edge),
        go.Scatter(y=band[1].astype(np.float32), fill="tonexty", fillcolor="#d9dde5", **edge),
        plotting.line(name, times, values, breaks, color=colour, width=1.2),
    ]
