"""Filling in the report's template."""

from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from trailbed.core.time import NANOSECONDS
from trailbed.scenarios import Result
from trailbed.tools.metric_table import metric_tables, missing_values, verdict
from trailbed.tools.report.consistency import consistency_figure
from trailbed.tools.report.figures import diagnostic_figure, error_figure, plan_figure
from trailbed.tools.report.pictures import disparity_picture, moment, thumbnail_url
from trailbed.tools.report.plotting import series_colour
from trailbed.tools.report.recognition import belief_figure, frame_pairs
from trailbed.tools.report.rendering import render
from trailbed.tools.report.sparse_figure import sparse_figure
from trailbed.tools.report.trust import trust_figure
from trailbed.tools.report.voxel_view import LEGEND, voxel_view


class _FrameView(NamedTuple):
    caption: str
    image: str
    disparity: str


def render_report(result: Result) -> str:
    estimators = result.estimators.items()
    return render(
        "report.html",
        title=result.scenario.name,
        result=result,
        verdict=verdict(result),
        facts=_facts(result),
        metric_tables=metric_tables(result),
        missing_values=missing_values(result),
        plan=_as_json(plan_figure(result)),
        errors=_as_json(error_figure(result)),
        trust={
            label: _as_json(figure)
            for label, found in estimators
            if (figure := trust_figure(result.recording, found.innovations))
        },
        consistency={
            label: _as_json(figure)
            for index, (label, found) in enumerate(estimators)
            if (figure := consistency_figure(result.recording, found, series_colour(index)))
        },
        diagnostics={
            label: [
                _as_json(diagnostic_figure(result.recording, name, series))
                for name, series in found.diagnostics.items()
            ]
            for label, found in estimators
            if found.diagnostics
        },
        sparse_maps={
            label: (sparse, _as_json(sparse_figure(found, sparse, result.recording.truth)))
            for label, found in estimators
            if (sparse := found.sparse_map) is not None and len(sparse.keyframes)
        },
        recognitions={
            label: (
                _as_json(belief_figure(result.recording, recognition)),
                frame_pairs(result.recording, recognition, found.matched_frames),
            )
            for label, found in estimators
            if (recognition := found.recognition) is not None and len(recognition.stamps)
        },
        frames=_frame_views(result),
        maps={
            label: voxel_view(each.scored_maps) for label, each in estimators if each.scored_maps
        },
        legend=LEGEND,
    )


def _as_json(figure: go.Figure | None) -> str | None:
    return None if figure is None else figure.to_json()


def _facts(result: Result) -> list[str]:
    start, end = result.recording.span
    truth, scenario = result.recording.truth, result.scenario
    source = "simulated" if scenario.recording is None else "recorded"
    if scenario.recording is not None and scenario.events:
        source += ", then given faults"
    return [
        f"{source} with seed {scenario.seed}" if scenario.depends_on_seed else source,
        *([] if truth is None else [f"{truth.distances()[-1]:.0f} m"]),
        f"{(end - start) / NANOSECONDS:.0f} s",
        f"Trailbed {version('trailbed')}",
    ]


def _frame_views(result: Result) -> list[_FrameView]:
    # One colour scale for all frames, so that they can be compared.
    known = [shot.disparity[np.isfinite(shot.disparity)] for shot in result.snapshots]
    largest = max([1.0, *(float(np.percentile(values, 98)) for values in known if len(values))])
    return [
        _FrameView(
            moment(result.recording, shot.stamp),
            thumbnail_url(shot.image),
            thumbnail_url(disparity_picture(shot.disparity, largest)),
        )
        for shot in result.snapshots
    ]
