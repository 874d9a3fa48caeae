"""A localizer's belief over its route through time, and the frames that it matched."""

from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.scenarios.album import MatchedFrames
from trailbed.system.recognition import NO_PLACE, Recognition
from trailbed.tools.report.pictures import moment, thumbnail_url
from trailbed.tools.report.plotting import line, series_colour, time_figure

_DECADES = 6
"""Of probability, from certainty to what is drawn as white."""
_LONGEST_STEP = 30.0
"""m, between two true stations that are still joined by a line."""


class FramePair(NamedTuple):
    live: str
    taught: str | None
    caption: str


def belief_figure(recording: Recording, recognition: Recognition) -> go.Figure:
    stations, start = recognition.places.stations, recording.span[0]
    figure = time_figure(recording, "along the taught route (m)", 440)
    decades = np.log10(recognition.belief.clip(10.0**-_DECADES, 1.0))
    stretches = np.array_split(
        stations, range(recognition.stretch, len(stations), recognition.stretch)
    )
    tenths = np.arange(0, -10 * _DECADES - 1, -20)
    figure.add_heatmap(
        x=((recognition.belief_stamps - start) / NANOSECONDS).astype(np.float32),
        y=np.array([each.mean() for each in stretches], np.float32),
        z=np.rint(10.0 * decades.T).astype(np.int8),
        zmin=-10 * _DECADES,
        zmax=0,
        colorscale=[[0.0, "white"], [1.0, series_colour(0)]],
        colorbar={"tickvals": tenths, "ticktext": [f"{10.0 ** (each / 10):g}" for each in tenths]},
        hoverinfo="skip",
    )
    if recording.truth is not None:
        truth = recording.truth.at(recognition.belief_stamps)
        along = stations[recognition.places.nearest(truth)]
        seconds, jumps = (
            (truth.stamps - start) / NANOSECONDS,
            np.abs(np.diff(along)) > _LONGEST_STEP,
        )
        style = {"color": series_colour(1), "width": 1, "dash": "dot"}
        figure.add_trace(line("the place nearest the truth", seconds, along, jumps, **style))
    return figure


def frame_pairs(
    recording: Recording, recognition: Recognition, frames: tuple[MatchedFrames, ...]
) -> list[FramePair]:
    stations, pairs = recognition.places.stations, []
    for stamp, live, place, taught in frames:
        found = "no match" if place == NO_PLACE else f"matched at {stations[place]:.0f} m"
        taught_url = None if taught is None else thumbnail_url(taught)
        pairs.append(
            FramePair(thumbnail_url(live), taught_url, f"{moment(recording, stamp)}: {found}")
        )
    return pairs
