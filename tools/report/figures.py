"""The report's plots."""

from collections.abc import Iterator, Mapping

import numpy as np
import plotly.graph_objects as go

from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.alignment import pair_interpolated
from trailbed.core.metrics.gps_track import gps_track
from trailbed.core.metrics.sampling import gaps_after
from trailbed.core.recording import Episode, Recording
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import Result
from trailbed.tools.preview.terrain_picture import Area, terrain_picture
from trailbed.tools.report.pictures import data_url
from trailbed.tools.report.plotting import (
    as_text,
    event_colour,
    line,
    new_figure,
    series_colour,
    time_figure,
)

_MARGIN = 25.0
_PLAN_ASPECT = 1.7
_MOST_FIXES = 2000
_SMALLEST_ERROR = 0.005
"""m. A logarithmic axis needs a floor."""


def plan_figure(result: Result) -> go.Figure | None:
    """The trajectories from above, over the terrain where there is one."""
    truth, estimates = result.recording.truth, list(online_in_world(result))
    if truth is None and not estimates:
        return None
    figure = new_figure("x, east (m)" if result.recording.origin else "x (m)", "y (m)", 620)
    if result.recording.origin:
        figure.update_yaxes(title="y, north (m)")
    figure.update_yaxes(scaleanchor="x")
    if (track := gps_track(result.recording)) is not None:
        x, y, _ = track.antenna_world[:: len(track.stamps) // _MOST_FIXES + 1].T
        dots = {"size": 4, "color": "#667085"}
        shown = True if truth is None else "legendonly"
        figure.add_scatter(x=x, y=y, name="GPS fixes", mode="markers", marker=dots, visible=shown)
    if truth is not None:
        for episode in result.recording.episodes:
            figure.add_trace(_episode_trace(episode, truth))
        x, y, _ = truth.positions.T
        figure.add_trace(line("truth", x, y, np.diff(truth.legs()) > 0, color="black", width=3))
        start = {"symbol": "circle", "size": 11, "color": "white", "line_width": 2}
        figure.add_scatter(x=x[:1], y=y[:1], name="start", mode="markers", marker=start)
    for label, colour, estimate in estimates:
        x, y, _ = estimate.positions.T
        figure.add_trace(line(label, x, y, gaps_after(estimate.stamps), color=colour, width=2))
    if result.world is not None and truth is not None:
        area = _widened(Area.around(truth.positions, _MARGIN))
        _add_backdrop(figure, data_url(terrain_picture(result.world, area)), area)
    return figure


def error_figure(result: Result) -> go.Figure | None:
    truth, start = result.recording.truth, result.recording.span[0]
    if truth is None:
        return None
    figure = time_figure(result.recording, "position error (m)", 380)
    figure.update_yaxes(type="log", dtick=1, tickformat="~g")
    for label, colour, estimate in online_in_world(result):
        pairs = pair_interpolated(truth, estimate)
        stamps, errors = pairs.truth.stamps, np.maximum(position_errors(pairs), _SMALLEST_ERROR)
        times = (stamps - start) / NANOSECONDS
        figure.add_trace(line(label, times, errors, gaps_after(stamps), color=colour))
    return figure if figure.data else None


def diagnostic_figure(recording: Recording, name: str, series: Mapping[int, float]) -> go.Figure:
    stamps, values = np.array(list(series)), np.array(list(series.values()))
    times = (stamps - recording.span[0]) / NANOSECONDS
    figure = time_figure(recording, as_text(name), 180)
    figure.add_trace(line(name, times, values, gaps_after(stamps), color=series_colour(0)))
    return figure.update_layout(showlegend=False)


def online_in_world(result: Result) -> Iterator[tuple[str, str, Trajectory]]:
    for index, (label, found) in enumerate(result.estimators.items()):
        if found.online is not None and len(found.online):
            yield label, series_colour(index), found.online.moved(found.world_from_frame)


def _episode_trace(episode: Episode, truth: Trajectory) -> go.Scatter:
    """A band along the truth, or for an instant a dotted line from before it to after it."""
    colour = event_colour(episode.kind)
    first, last = np.searchsorted(truth.stamps, [episode.start, episode.end])
    if episode.end > episode.start:
        part = truth.select(slice(first, last + 1))
        x, y, _ = part.positions.T
        trace = line(episode.kind, x, y, np.diff(part.legs()) > 0, color=colour, width=16)
        return trace.update(opacity=0.35)
    x, y, _ = truth.positions[max(first - 1, 0) : first + 1].T
    return go.Scatter(
        x=x,
        y=y,
        name=as_text(episode.kind),
        line={"color": colour, "dash": "dot"},
        marker={"symbol": "arrow", "angleref": "previous", "size": 14},
    )


def _widened(area: Area) -> Area:
    """Grown to the shape of the plot, so that the terrain fills it."""
    wider = max(_PLAN_ASPECT * area.height - area.width, 0.0) / 2.0
    taller = max(area.width / _PLAN_ASPECT - area.height, 0.0) / 2.0
    return Area(area.west - wider, area.south - taller, area.east + wider, area.north + taller)


def _add_backdrop(figure: go.Figure, image_url: str, area: Area) -> None:
    figure.add_layout_image(
        source=image_url,
        xref="x",
        yref="y",
        x=area.west,
        y=area.north,
        sizex=area.width,
        sizey=area.height,
        sizing="stretch",
        layer="below",
    )
    figure.update_xaxes(range=[area.west, area.east], constrain="domain")
    figure.update_yaxes(range=[area.south, area.north], constrain="domain")
