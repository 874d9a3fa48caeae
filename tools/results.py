"""Writes the result folder of a run. docs/formats.md describes its files."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from trailbed.core.calibration import StereoCalibration
from trailbed.core.errors import InputError, OutputError
from trailbed.core.formats.trajectories import format_geodetic, format_tum
from trailbed.core.runtime.atomic_output import Files, check_writable, write_folder, written_files
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import between_frames
from trailbed.scenarios import EstimatorResult, Result, Scenario
from trailbed.system.estimator import Frame
from trailbed.system.mapping.map_files import encode_bt, encode_ot
from trailbed.tools.folders import JUNIT, REPORT, SCENARIO, SUMMARY
from trailbed.tools.report.animation import render_animation
from trailbed.tools.report.html_report import render_run
from trailbed.tools.report.junit import format_junit

FORMAT = 1
_TRUTH = "truth.tum"
_ANIMATION = "animation.webp"
_ESTIMATOR_FILES = (
    *("online.tum", "final.tum", "before_closure.tum", "geodetic.csv"),
    *("map.bt", "map.ot", "online.bt", "error.log", "output.log"),
)


def save(result: Result, folder: Path | str, *, animate: bool = False) -> None:
    """Write all of a run's files, or none. Only files that Trailbed wrote are replaced."""
    protect_inputs(result.scenario, Path(folder), stores_maps=True)
    if animate:
        _require_stereo(result.scenario)
    write_folder(Path(folder), _files(result, animate))


def check_folder(scenario: Scenario, folder: Path, animate: bool) -> None:
    """Raise before the run what `save` would raise after it."""
    protect_inputs(scenario, folder, stores_maps=True)
    names = [SUMMARY, SCENARIO, _TRUTH, REPORT, JUNIT, _ANIMATION]
    transforms = list(map(_transform_file, _labels_in(Frame.ODOMETRY, scenario)))
    for spec in scenario.estimators:
        own = filter(None, (spec.map_file, *_ESTIMATOR_FILES, *transforms))
        names += [f"{spec.label}/{name}" for name in own]
    check_writable(folder, names)
    if animate:
        _require_stereo(scenario)


def protect_inputs(scenario: Scenario, folder: Path, *, stores_maps: bool = False) -> None:
    """Refuse a folder whose earlier results the scenario reads, since new ones remove them.

    With `stores_maps`, each localizer's map is written again under its label, and so is safe.
    """
    earlier = {(folder / name).resolve() for name in written_files(folder)}
    if stores_maps:
        maps = (folder / e.label / e.map_file for e in scenario.estimators if e.map_file)
        earlier -= set(map(Path.resolve, maps))
    for path, kind in _inputs_among(earlier, scenario, folder.resolve()) if earlier else ():
        advice = "Copy it elsewhere, or choose another folder."
        raise OutputError(f"{path}: the results would remove this {kind}. {advice}")


def _inputs_among(files: set[Path], scenario: Scenario, folder: Path) -> Iterator[tuple[Path, str]]:
    for spec in scenario.estimators:
        for path in sorted(spec.sources().files):
            if path.resolve() in files:
                yield path, "map" if path == spec.given_map else "file"
    if folder / REPORT not in files:  # So they are an export, and not results beside a user's log.
        for path in map(Path.resolve, scenario.recordings):
            if path.is_relative_to(folder) and any(each.is_relative_to(path) for each in files):
                yield path, "recording"


def _require_stereo(scenario: Scenario) -> None:
    if StereoCalibration not in scenario.sensors.values():
        raise InputError(f'needs a stereo pair, which "{scenario.name}" lacks', "--animate")


def _labels_in(frame: Frame, scenario: Scenario) -> set[str]:
    return {spec.label for spec in scenario.estimators if spec.gives_poses and spec.frame == frame}


def _transform_file(odometry: str) -> str:
    return f"world_from_{odometry}.tum"


def _files(result: Result, animate: bool) -> Files:
    yield SUMMARY, json.dumps(_summary(result), indent=2, allow_nan=False) + "\n"
    yield SCENARIO, result.scenario.to_yaml()
    if result.recording.truth is not None:
        yield _TRUTH, format_tum(result.recording.truth)
    for spec in result.scenario.estimators:
        for name, content in _estimator_files(result.estimators[spec.label], spec.map_file):
            yield f"{spec.label}/{name}", content
    yield from _georeferenced_files(result)
    yield JUNIT, format_junit({result.scenario.name: result})
    yield REPORT, render_run(result)
    if animate and (animation := render_animation(result)):
        yield _ANIMATION, animation


def _estimator_files(estimator: EstimatorResult, map_file: str | None) -> Files:
    trajectories = {
        "online.tum": estimator.online,
        "final.tum": estimator.final,
        "before_closure.tum": estimator.sparse_map.before_closure if estimator.sparse_map else None,
    }
    yield from ((name, format_tum(each)) for name, each in trajectories.items() if each is not None)
    if estimator.map is not None:
        yield "map.bt", encode_bt(estimator.map)
        yield "map.ot", encode_ot(estimator.map)
    if estimator.online_map is not None and estimator.online_map is not estimator.map:
        yield "online.bt", encode_bt(estimator.online_map)
    if estimator.saved_map is not None and map_file is not None:
        yield map_file, estimator.saved_map
    if estimator.failure is not None:
        yield "error.log", f"{estimator.log}\nFailed: {estimator.failure}\n".lstrip()
    elif estimator.log:
        yield "output.log", estimator.log


def _georeferenced_files(result: Result) -> Files:
    """Yield each world-frame estimate in geodetic form, and its transform to each odometry."""
    online = {label: each.online for label, each in result.estimators.items() if each.online}
    for label in online.keys() & _labels_in(Frame.WORLD, result.scenario):
        if result.recording.origin is not None:
            yield f"{label}/geodetic.csv", format_geodetic(online[label], result.recording.origin)
        for odometry in online.keys() & _labels_in(Frame.ODOMETRY, result.scenario):
            world_from_odometry = between_frames(online[label], online[odometry])
            yield f"{label}/{_transform_file(odometry)}", format_tum(world_from_odometry)


def _summary(result: Result) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "trailbed": version("trailbed"),
        "name": result.scenario.name,
        "seed": result.scenario.seed,
        "passed": result.passed,
        "mishap": result.mishap,
        "origin": None if (origin := result.recording.origin) is None else origin.model_dump(),
        "checks": [{"name": check.name, **asdict(check)} for check in result.checks],
        "estimators": {
            label: {
                "metrics": estimator.metrics,
                "reasons": estimator.reasons,
                "failure": estimator.failure,
                "warnings": estimator.warnings,
                "world_from_frame": estimator.world_from_frame.matrix().tolist(),
            }
            for label, estimator in result.estimators.items()
        },
        "events": [
            {"type": event.kind, "from": event.start / NANOSECONDS, "to": event.end / NANOSECONDS}
            for event in result.recording.episodes
        ],
        "notes": result.recording.notes,
    }
