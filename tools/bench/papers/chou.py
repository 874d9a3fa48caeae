"""Tables 3.2, 3.3, 4.1 and 4.2 of Chou (2017), and the maps of his figures 5.9 to 5.11."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from trailbed.core.arrays import Image, Points
from trailbed.core.runtime.atomic_output import write_files
from trailbed.scenarios import Result
from trailbed.scenarios.engine.runner.results import Outcome
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.papers.presets import default_and_preset, median_row, paper_label
from trailbed.tools.preview.labels import PAPER, draw_label
from trailbed.tools.report.images import colour_scale

# His t_rel, r_rel and t_abs, in the order of the published values below. His drifts are root mean
# squares over segments of up to 1,600 m, and ours are means up to 800 m.
METRICS = "drift", "rot_drift", "aligned_ate_rmse"
_FILTERS = {  # the drifts are the local filter's, and the ATE is the global one's
    "narrow-trail": (1.82, 0.84, 1.50),
    "slope-loop": (1.87, 1.67, 2.69),
    "triangle-loop": (1.55, 1.35, 2.88),
    "long-trail": (5.02, 6.55, 2.53),
}
_SLAM = {
    "narrow-trail": (3.28, 2.29, 2.83),
    "slope-loop": (6.51, 4.60, 7.15),
    "triangle-loop": (2.50, 1.66, 1.88),
}
_BEFORE_CLOSURE = {"slope-loop": (9.61, 11.3, 12.1), "triangle-loop": (7.10, 8.24, 9.29)}
_SEEDS = range(runs.SEED, runs.SEED + 20)
_MAPPERS: runs.Variants = {
    "octomap": {"poses": "stereo-slam"},
    # On every frame, a ray for each pixel would take longer than all else together.
    "octomap-paper": {"preset": "paper", "poses": "stereo-slam-paper", "min_travel": 1.0},
}
_SIDE = 420  # px
_CAPTION = 30  # px
_MARGIN = 12.0  # m round the drive
_LOWEST = -1.0  # m from the drive's lowest point, where the colour scale starts
_HIGHEST = 2.0  # m from its highest, where it ends


def measure_chou(
    folder: Path, seeds: Sequence[int] = _SEEDS, laps: float = 1.0
) -> Iterator[Figure]:
    """Reproduce the tables, and draw the maps into `folder`."""
    yield from _filter_tables(seeds, laps)
    estimators = default_and_preset("stereo-slam") + runs.labelled("octomap", _MAPPERS)
    columns: list[Image] = []
    for trail in _SLAM:
        keys = {"route": trail, "drive": {"laps": laps}, "estimators": estimators}
        result = runs.run_to_end(runs.scenario_of(keys))
        yield from _slam_tables(trail, result)
        columns += _map_columns(trail, result)
    png = cv2.imencode(".png", np.hstack(columns)[..., ::-1])[1]
    write_files({folder / "chou-maps.png": png.tobytes()})


def _filter_tables(seeds: Sequence[int], laps: float) -> Iterator[Figure]:
    filters = default_and_preset("ekf-local", "ekf-global")
    common = {"rig": runs.NO_CAMERAS, "drive": {"laps": laps}, "estimators": filters}
    for trail, published in _FILTERS.items():
        scenarios = [runs.scenario_of(common | {"route": trail, "seed": seed}) for seed in seeds]
        outcomes = runs.run_batch(scenarios)
        for metric, value in zip(METRICS, published, strict=True):
            table, label = ("3.2", "ekf-local") if "drift" in metric else ("3.3", "ekf-global")
            yield median_row(f"table {table}, {trail}", outcomes, label, metric, value)


def _slam_tables(trail: str, outcome: Outcome) -> Iterator[Figure]:
    for name, value in zip(METRICS, _SLAM[trail], strict=True):
        yield median_row(f"table 4.1, {trail}", [outcome], "stereo-slam", f"final_{name}", value)
    for name, value in zip(METRICS, _BEFORE_CLOSURE.get(trail, ()), strict=False):
        metric = f"before_closure_{name}"
        yield median_row(f"table 4.2, {trail}", [outcome], "stereo-slam", metric, value)
    for name in ("online_map_precision", "map_precision", "online_map_recall", "map_recall"):
        yield median_row(f"maps, {trail}", [outcome], "octomap", name)


def _map_columns(trail: str, result: Result) -> Iterator[Image]:
    """Yield a picture for each stage of the map, with the preset's above the default's."""
    assert result.recording.truth is not None
    drive, is_loop = result.recording.truth.positions, trail in _BEFORE_CLOSURE
    stages = {"before closure": 0, "after closure": -1} if is_loop else {"final": -1}
    for stage, index in stages.items():
        pictures = []
        for method, label in ("paper", paper_label("octomap")), ("default", "octomap"):
            voxels = result.estimators[label].scored_maps[index].occupied
            pictures.append(_top_down(voxels, drive, f"{trail}, {stage}, {method}"))
        yield np.vstack(pictures)


def _top_down(voxels: Points, drive: Points, caption: str) -> Image:
    """Colour each pixel by its lowest voxel, so that foliage does not hide a step in the ground."""
    low, high = drive.min(axis=0), drive.max(axis=0)
    scale = _SIDE / ((high - low)[:2].max() + 2.0 * _MARGIN)
    voxels = voxels[np.argsort(-voxels[:, 2])]
    pixels = ((voxels - (low + high) / 2.0)[:, :2] * [scale, -scale] + _SIDE / 2).astype(np.int64)
    inside = ((pixels >= 0) & (pixels < _SIDE)).all(axis=1)
    shares = np.interp(voxels[inside, 2], (low[2] + _LOWEST, high[2] + _HIGHEST), (0.0, 1.0))
    picture = np.full((_CAPTION + _SIDE, _SIDE, 3), PAPER, np.uint8)
    picture[_CAPTION + pixels[inside, 1], pixels[inside, 0]] = colour_scale(shares)
    draw_label(picture, caption, (_SIDE / 2, _CAPTION / 2))
    return picture
