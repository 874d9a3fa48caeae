"""The look that all of the report's plots share."""

import html
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.tools.printable import printable

# Okabe and Ito's palette and then Tol's muted one, which stay distinct for colour-blind readers.
_SERIES_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#882255", "#999933", "#44aa99", "#aa4499", "#332288", "#117733"),
)
_EVENT_COLOURS = {"slip": "#8c6239", "lighting": "#4b3f8f", "kidnap": "#b3123b"}
_OTHER_EVENT_COLOUR = "#667085"
_MOST_POINTS = 2000
_LABEL_WIDTH = 0.1
"""As a share of the time axis."""
_LABEL_ROWS = 4


def series_colour(index: int) -> str:
    return _SERIES_COLOURS[index % len(_SERIES_COLOURS)]


def event_colour(kind: str) -> str:
    return _EVENT_COLOURS.get(kind, _OTHER_EVENT_COLOUR)


def as_text(text: str) -> str:
    """Plotly reads some HTML."""
    return html.escape(printable(text), quote=False)


def new_figure(x_title: str, y_title: str, height: int) -> go.Figure:
    return go.Figure(
        layout={
            "template": "simple_white",
            "height": height,
            "margin": {"l": 60, "r": 40, "t": 10, "b": 45},
            "modebar": {"orientation": "v"},
            "font": {"family": "system-ui, sans-serif", "size": 13},
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
            "showlegend": True,
            "xaxis": {"title": x_title},
            "yaxis": {"title": y_title},
        }
    )


def time_figure(recording: Recording, y_title: str, height: int) -> go.Figure:
    """Over seconds since the recording's start, with the events shaded."""
    start, end = recording.span
    figure = new_figure("time (s)", y_title, height)
    figure.update_xaxes(range=[0.0, (end - start) / NANOSECONDS])
    figure.update_yaxes(showgrid=True)
    figure.update_layout(shapes=event_shapes(recording, "x", "y"))
    free_from = [start] * _LABEL_ROWS
    for episode in recording.episodes:
        first, colour = (episode.start - start) / NANOSECONDS, event_colour(episode.kind)
        row = int(np.argmin([max(free, episode.start) for free in free_from]))
        free_from[row] = episode.start + round(_LABEL_WIDTH * (end - start))
        figure.add_annotation(
            text=as_text(episode.kind),
            x=first,
            xanchor="left",
            y=1.0,
            yref="paper",
            yanchor="top",
            yshift=-16 * row,
            showarrow=False,
            font_color=colour,
        )
    return figure


def event_shapes(recording: Recording, x_axis: str, y_axis: str) -> list[dict[str, object]]:
    """On a plot over time, a band for each event that lasts and a line for each instant."""
    shapes, start = [], recording.span[0]
    for episode in recording.episodes:
        first, last = ((stamp - start) / NANOSECONDS for stamp in (episode.start, episode.end))
        colour = event_colour(episode.kind)
        place = {
            "x0": first,
            "x1": last,
            "xref": x_axis,
            "y0": 0,
            "y1": 1,
            "yref": f"{y_axis} domain",
        }
        band = {"type": "rect", "fillcolor": colour, "opacity": 0.13, "line_width": 0}
        dash = {
            "type": "line",
            "opacity": 1,
            "line": {"color": colour, "dash": "dash", "width": 1.5},
        }
        shapes.append({**place, **(band if last > first else dash)})
    return shapes


def line(name: str, x: Floats, y: Floats, breaks: Mask, **style: object) -> go.Scatter:
    """A thinned line, left open after each point that `breaks` marks."""
    pieces = pairwise([0, *(np.flatnonzero(breaks) + 1), len(x)])
    stride = max(len(x) // _MOST_POINTS, 1)
    kept = [index for first, end in pieces for index in (*_thinned(y, first, end, stride), -1)]
    x_kept, y_kept = (np.append(values, np.nan)[kept].astype(np.float32) for values in (x, y))
    return go.Scatter(x=x_kept, y=y_kept, name=as_text(name), mode="lines", line=style)


def _thinned(y: Floats, first: int, end: int, stride: int) -> Sequence[int] | Ints:
    """The ends and the highest point of each stride, so that thinning hides no peak."""
    if end <= first:
        return []
    peaks = [at + int(y[at : min(at + stride, end)].argmax()) for at in range(first, end, stride)]
    return np.unique([first, *peaks, end - 1])
