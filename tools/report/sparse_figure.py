"""A SLAM system's map from above."""

import numpy as np
import plotly.graph_objects as go

from trailbed.core.metrics.sampling import gaps_after
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import EstimatorResult
from trailbed.system.sparse_map import SparseMap
from trailbed.tools.report.plotting import line, new_figure, series_colour

_MOST_POINTS = 8000
_REACH = 20.0
"""m round the keyframes. Farther points would only make the picture small."""


def sparse_figure(found: EstimatorResult, sparse: SparseMap, truth: Trajectory | None) -> go.Figure:
    world_from_frame = found.world_from_frame
    keyframes, points = map(world_from_frame.apply, (sparse.keyframes, sparse.points))
    low, high = keyframes.min(axis=0) - _REACH, keyframes.max(axis=0) + _REACH
    points = points[((points > low) & (points < high)).all(axis=1)]
    figure = new_figure("x (m)", "y (m)", 620).update_yaxes(scaleanchor="x")

    x, y, _ = points[:: len(points) // _MOST_POINTS + 1].astype(np.float32).T
    dots = {"size": 2, "color": "#98a2b3"}
    figure.add_scatter(x=x, y=y, name="points", mode="markers", marker=dots, hoverinfo="skip")
    if truth is not None:
        x, y, _ = truth.positions.T
        figure.add_trace(line("truth", x, y, np.diff(truth.legs()) > 0, color="black", width=1))
    if (before := sparse.before_closure) is not None:
        x, y, _ = world_from_frame.apply(before.positions).T
        gaps = gaps_after(before.stamps)
        figure.add_trace(line("before the first loop", x, y, gaps, color=series_colour(1)))
    dots = {"size": 4, "color": series_colour(0)}
    x, y, _ = keyframes.T
    figure.add_scatter(x=x, y=y, name="keyframes", mode="markers", marker=dots)
    if sparse.closures and found.final:
        stamps = np.unique([closure.later for closure in sparse.closures])
        x, y, _ = world_from_frame.apply(found.final.at(stamps).positions).T
        rings = {"size": 16, "color": "#d92d20", "symbol": "circle-open", "line_width": 3}
        figure.add_scatter(x=x, y=y, name="closures", mode="markers", marker=rings)
    return figure
