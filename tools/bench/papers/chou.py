"""Chou's (2017) tables 3.2, 3.3, 4.1 and 4.2, and his maps."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from trailbed.core.arrays import Image
from trailbed.core.formats.output_files import write_files
from trailbed.scenarios import Scenario, run
from trailbed.scenarios.metrics import BEFORE_CLOSURE, FINAL, ONLINE, unit_of
from trailbed.scenarios.outcome import Outcome
from trailbed.tools.bench.batches import outcomes_of
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure, value_of
from trailbed.tools.bench.localizers import entries
from trailbed.tools.bench.papers.chou_maps import map_pictures, sheet_of
from trailbed.tools.bench.papers.variants import as_published, row, with_published

METRICS = "drift", "rot_drift", "aligned_ate_rmse"
"""His t_rel, r_rel and t_abs. The published values below are in this order.

His drifts are root mean squares over segments of up to 1,600 m, and ours are means up to 800 m.
"""
_FILTERS = {
    "narrow-trail": (1.82, 0.84, 1.50),
    "slope-loop": (1.87, 1.67, 2.69),
    "triangle-loop": (1.55, 1.35, 2.88),
    "long-trail": (5.02, 6.55, 2.53),
}
"""The drifts are the local filter's, and the ATE is the global one's."""
SLAM = {
    "narrow-trail": (3.28, 2.29, 2.83),
    "slope-loop": (6.51, 4.60, 7.15),
    "triangle-loop": (2.50, 1.66, 1.88),
}
_BEFORE_CLOSURE = {"slope-loop": (9.61, 11.3, 12.1), "triangle-loop": (7.10, 8.24, 9.29)}
_SEEDS = range(SEED, SEED + 20)
_MAPPERS = [
    {"name": "octomap", "poses": "stereo-slam"},
    # On every frame, a ray for each pixel would take longer than all else together.
    {
        "name": "octomap",
        "label": as_published("octomap"),
        "preset": "paper",
        "poses": as_published("stereo-slam"),
        "min_travel": 1.0,
    },
]


def measure_chou(
    folder: Path, seeds: Sequence[int] = _SEEDS, laps: float = 1.0
) -> Iterator[Figure]:
    """It draws the maps into `folder`."""
    yield from _filter_tables(seeds, laps)
    pictures: list[list[Image]] = []
    for trail in SLAM:
        slam = entries("stereo-slam", with_published({"stereo-slam": {}}))
        content = {"seed": SEED, "route": trail, "drive": {"laps": laps}}
        result = completed(run(Scenario.model_validate(content | {"estimators": slam + _MAPPERS})))
        yield from _slam_tables(trail, result)
        pictures += map_pictures(trail, result, is_loop=trail in _BEFORE_CLOSURE)
    write_files({folder / "chou-maps.png": sheet_of(pictures)})


def _filter_tables(seeds: Sequence[int], laps: float) -> Iterator[Figure]:
    filters = [
        entry
        for name in ("ekf-local", "ekf-global")
        for entry in entries(name, with_published({name: {}}))
    ]
    content = {"rig": {"stereo": None}, "drive": {"laps": laps}, "estimators": filters}
    for trail, published in _FILTERS.items():
        drives = [content | {"route": trail, "seed": seed} for seed in seeds]
        outcomes = outcomes_of(list(map(Scenario.model_validate, drives)))
        for metric, value in zip(METRICS, published, strict=True):
            table, label = ("3.2", "ekf-local") if "drift" in metric else ("3.3", "ekf-global")
            yield _row(f"table {table}, {trail}", outcomes, label, metric, value)


def _slam_tables(trail: str, outcome: Outcome) -> Iterator[Figure]:
    for metric, value in zip(METRICS, SLAM[trail], strict=True):
        yield _row(f"table 4.1, {trail}", [outcome], "stereo-slam", FINAL + metric, value)
    for metric, value in zip(METRICS, _BEFORE_CLOSURE.get(trail, ()), strict=False):
        yield _row(f"table 4.2, {trail}", [outcome], "stereo-slam", BEFORE_CLOSURE + metric, value)
    for metric in ("map_precision", "map_recall"):
        for prefix in (ONLINE, ""):
            yield _row(f"maps, {trail}", [outcome], "octomap", prefix + metric, None)


def _row(
    where: str, outcomes: Sequence[Outcome], label: str, metric: str, published: float | None
) -> Figure:
    measure = partial(_median, outcomes, metric)
    return row(f"{where}: {metric}", measure, label, published, unit_of(metric))


def _median(outcomes: Sequence[Outcome], metric: str, label: str) -> float:
    return median(value_of(each.estimators[label], metric) for each in outcomes)
