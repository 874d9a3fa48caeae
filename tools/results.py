"""The folder of a run's results. docs/formats.md describes its files."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from trailbed.core.errors import InputError
from trailbed.core.formats.geodetic import format_geodetic
from trailbed.core.formats.trajectories import format_tum
from trailbed.core.runtime.atomic_output import check_writable, replacing
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import between_frames
from trailbed.scenarios import EstimatorResult, Result, Scenario
from trailbed.system.estimator import Frame
from trailbed.system.mapping.files.bt import encode_bt
from trailbed.system.mapping.files.ot import encode_ot
from trailbed.tools.animation.film import film
from trailbed.tools.folders import JUNIT, REPORT, SCENARIO, SUMMARY, write_text
from trailbed.tools.input_guard import refuse_losing_inputs
from trailbed.tools.junit import format_junit
from trailbed.tools.report.page import render_report

FORMAT = 1
TRUTH, ANIMATION = "truth.tum", "animation.webp"
ONLINE, FINAL, ERROR_LOG = "online.tum", "final.tum", "error.log"
OUTPUT_LOG, GEODETIC, BEFORE_CLOSURE = "output.log", "geodetic.csv", "before_closure.tum"
MAP, FULL_MAP, ONLINE_MAP = "map.bt", "map.ot", "online.bt"


def check_folder(scenario: Scenario, folder: Path) -> None:
    """Raise `OutputError` now if `save` would refuse this folder later."""
    refuse_losing_inputs(scenario, folder, stores_maps=True)
    check_writable(folder, _file_names(scenario))


def save(result: Result, folder: Path | str, *, animate: bool = False) -> None:
    """Write all of a run's files, or none. Only files that Trailbed wrote are replaced."""
    refuse_losing_inputs(result.scenario, Path(folder), stores_maps=True)
    if animate:
        require_animatable(result.scenario)
    with replacing(Path(folder)) as staged:
        write_text(staged / SUMMARY, json.dumps(_summary(result), indent=2, allow_nan=False) + "\n")
        write_text(staged / SCENARIO, result.scenario.to_yaml())
        if result.recording.truth is not None:
            write_text(staged / TRUTH, format_tum(result.recording.truth))
        for entry in result.scenario.estimators:
            _save_estimator(result.estimators[entry.label], entry.map_file, staged / entry.label)
        _save_global_outputs(result, staged)
        (staged / JUNIT).write_bytes(format_junit({result.scenario.name: result}))
        write_text(staged / REPORT, render_report(result))
        if animate and len(result.recording.streams["stereo"]):
            (staged / ANIMATION).write_bytes(film(result))


def require_animatable(scenario: Scenario) -> None:
    if "stereo" not in scenario.sensors:
        raise InputError(f'needs a stereo pair, which "{scenario.name}" lacks', "--animate")


def _file_names(scenario: Scenario) -> Iterator[str]:
    yield from (SUMMARY, SCENARIO, TRUTH, REPORT, JUNIT, ANIMATION)
    for entry in scenario.estimators:
        names = [entry.map_file] if entry.map_file else []
        names += [MAP, FULL_MAP, ONLINE_MAP] if entry.is_mapper else [ONLINE, FINAL, BEFORE_CLOSURE]
        yield from (f"{entry.label}/{name}" for name in (*names, ERROR_LOG, OUTPUT_LOG))
    for label in _labels_in(Frame.WORLD, scenario):
        yield f"{label}/{GEODETIC}"
        yield from (f"{label}/{_correction(name)}" for name in _labels_in(Frame.ODOMETRY, scenario))


def _labels_in(frame: Frame, scenario: Scenario) -> list[str]:
    posing = [entry for entry in scenario.estimators if not entry.is_mapper]
    return [entry.label for entry in posing if entry.frame == frame]


def _correction(odometry: str) -> str:
    return f"world_from_{odometry}.tum"


def _save_global_outputs(result: Result, folder: Path) -> None:
    """Where each world-frame estimator puts the body on the Earth, and each odometry's frame."""
    origin = result.recording.origin
    online = {label: found.online for label, found in result.estimators.items() if found.online}
    for label in online.keys() & _labels_in(Frame.WORLD, result.scenario):
        if origin is not None:
            write_text(folder / label / GEODETIC, format_geodetic(online[label], origin))
        for odometry in online.keys() & _labels_in(Frame.ODOMETRY, result.scenario):
            world_from_odometry = between_frames(online[label], online[odometry])
            write_text(folder / label / _correction(odometry), format_tum(world_from_odometry))


def _save_estimator(found: EstimatorResult, map_file: str | None, folder: Path) -> None:
    folder.mkdir()
    if found.online is not None and found.final is not None:
        write_text(folder / ONLINE, format_tum(found.online))
        write_text(folder / FINAL, format_tum(found.final))
    if found.sparse_map is not None and found.sparse_map.before_closure is not None:
        write_text(folder / BEFORE_CLOSURE, format_tum(found.sparse_map.before_closure))
    if found.map is not None:
        (folder / MAP).write_bytes(encode_bt(found.map))
        (folder / FULL_MAP).write_bytes(encode_ot(found.map))
    if found.online_map is not None and found.online_map is not found.map:
        (folder / ONLINE_MAP).write_bytes(encode_bt(found.online_map))
    if found.saved_map is not None and map_file is not None:
        (folder / map_file).write_bytes(found.saved_map)
    if found.failure is not None:
        write_text(folder / ERROR_LOG, f"{found.log}\nFailed: {found.failure}\n".lstrip())
    elif found.log:
        write_text(folder / OUTPUT_LOG, found.log)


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
                "metrics": found.metrics,
                "reasons": found.reasons,
                "failure": found.failure,
                "warnings": found.warnings,
                "world_from_frame": found.world_from_frame.matrix().tolist(),
            }
            for label, found in result.estimators.items()
        },
        "events": [
            {"type": event.kind, "from": event.start / NANOSECONDS, "to": event.end / NANOSECONDS}
            for event in result.recording.episodes
        ],
        "notes": result.recording.notes,
    }
