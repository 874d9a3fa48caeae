"""The plot of which inputs an estimator believed, and when."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from trailbed.core.innovations import Innovations
from trailbed.core.metrics.sampling import gaps_after, usual_period
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.tools.report.plotting import as_text, time_figure

_COLOURS = {"trusted": "#0072b2", "distrusted": "#d55e00"}
_ROW_HEIGHT, _LABEL_ROWS = 30, 2


def trust_figure(recording: Recording, innovations: Mapping[str, Innovations]) -> go.Figure | None:
    """A row for each input, open where that said nothing. None if none was ever distrusted."""
    if all(each.accepted.all() for each in innovations.values()):
        return None
    innovations, rows = dict(sorted(innovations.items())), len(innovations)
    figure = time_figure(recording, "", _ROW_HEIGHT * (rows + _LABEL_ROWS) + 90)
    for (name, colour), wanted in zip(_COLOURS.items(), (True, False), strict=True):
        bars = [
            (row, *span)
            for row, each in enumerate(innovations.values())
            for span in _spans(each, wanted)
        ]
        row, first, last = np.reshape(bars, (-1, 3)).T
        times = (first - recording.span[0]) / NANOSECONDS, (last - first) / NANOSECONDS
        marker = {"color": colour, "line_width": 0}
        figure.add_bar(
            name=name, base=times[0], x=times[1], y=row, orientation="h", width=0.6, marker=marker
        )
    figure.update_yaxes(
        tickvals=list(range(rows)),
        ticktext=[as_text(stream) for stream in innovations],
        range=[rows - 0.5, -0.5 - _LABEL_ROWS],
        showgrid=False,
        automargin=True,
    )
    return figure.update_layout(barmode="overlay")


def _spans(innovations: Innovations, wanted: bool) -> list[tuple[int, int]]:
    """The runs of that verdict. Each measurement stands for the usual time since the one before."""
    stamps, accepted = innovations.stamps, innovations.accepted
    if not len(stamps):
        return []
    ends = np.flatnonzero(np.append(gaps_after(stamps) | np.diff(accepted), True))
    firsts, period = np.append(0, ends[:-1] + 1), usual_period(stamps)
    return [
        (int(stamps[first]) - period, int(stamps[end]))
        for first, end in zip(firsts, ends, strict=True)
        if accepted[first] == wanted
    ]
