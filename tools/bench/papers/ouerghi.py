"""Ouerghi's tables, in simulation and on real drives, and how light and seasons wear them down."""

import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import mean
from typing import Any

import cv2
import numpy as np

from trailbed.core.calibration import CameraCalibration
from trailbed.core.recording import Recording
from trailbed.scenarios import Result, Scenario, run
from trailbed.scenarios.teaching import Teaching
from trailbed.system.localization.pnp.keypoints import KeypointSettings, find_keypoints
from trailbed.system.localization.pnp.matching import Rejection, epipolar_inliers, match
from trailbed.system.views import View
from trailbed.tools.batch.batch import Batch
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure, value_of
from trailbed.tools.bench.localizers import answers_per_second, entries, entry_of

_CAMERA = {"colour": False, "position": [2.3, 0.0, 1.2], "orientation": [0.0, 0.07, 0.0]}
"""As the left one of the stereo pair."""
_LIMITS = {3.2: 0.17, 6.1: 0.23, 9.6: 0.36}
"""m: the paper's mean error at each spacing of keyframes (table 3)."""
_COVERAGE, _COMPRESSION, _SAMPLES = 0.95, 40.0, 20
_CHANGES: dict[str, dict[str, Any]] = {
    "1 h later": {"time_of_day": "15:00"},
    "4 h earlier": {"time_of_day": "10:00"},
    "low sun": {"time_of_day": "18:30"},
    "overcast": {"clouds": 1},
    "autumn": {"season": "autumn"},
    "snow": {"season": "winter"},
}


def measure_keyframe_pnp(real: Sequence[Path], length: float = 300.0) -> Iterator[Figure]:
    # A keyframe is the first frame past the spacing, which is half a frame's travel further.
    spaced = {f"every-{index}": {"spacing": each - 0.13} for index, each in enumerate(_LIMITS)}
    every = {"default": {}, **spaced, "paper": {"preset": "paper"}}
    result = completed(run(_simulated(length, {}, every)))
    limits = {"default": _LIMITS[3.2]} | dict(zip(spaced, _LIMITS.values(), strict=True))
    yield from _tables("forest", result, limits, View("front"))
    for path in real:
        variants = {"default": {}, "paper": {"preset": "paper"}}
        right = {
            label: keys | {"side": "right", "prior": "topometric"}
            for label, keys in variants.items()
        }
        prior = {"name": "topometric", "side": "right", "use_wheels": False}
        content = {
            "recording": path,
            "teach": {"recording": path},
            "estimators": [prior, *entries("keyframe-pnp", right)],
        }
        yield from _tables(
            path.name[:20],
            completed(run(Scenario.model_validate(content))),
            {"default": _LIMITS[3.2]},
            View("stereo"),
        )


def measure_keyframe_pnp_light(length: float = 120.0) -> Iterator[Figure]:
    variants = {"default": {}, "uneven": {"even_light": False}, "paper": {"preset": "paper"}}
    scenarios = [_simulated(length, change, variants) for change in _CHANGES.values()]
    with tempfile.TemporaryDirectory() as scratch, Batch(Path(scratch)) as batch:
        Teaching(scenarios[0]).lessons(Path(scratch), lambda _: None)
        outcomes = list(map(completed, batch.run(scenarios)))
    for name, outcome in zip(_CHANGES, outcomes, strict=True):
        for label, found in outcome.estimators.items():
            yield Figure(f"{name}, {label}: mean error", value_of(found, "ate_mean"), "m")
            yield Figure("  coverage", value_of(found, "coverage"))


def _simulated(
    length: float, conditions: Mapping[str, Any], variants: Mapping[str, Any]
) -> Scenario:
    return Scenario.model_validate(
        {
            "seed": SEED,
            "route": {"shape": "open", "length": length},
            "drive": {"speed": 4.5},
            "rig": {"stereo": None, "cameras": {"front": _CAMERA}},
            "conditions": conditions,
            "teach": {"drive": {"speed": 4}},
            "estimators": entries("keyframe-pnp", variants),
        }
    )


def _tables(name: str, result: Result, limits: Mapping[str, float], view: View) -> Iterator[Figure]:
    """The repeat drive's frames stand in for the teach drive's, which are no fewer."""
    frames = _png_megabytes(result.recording, view)
    for entry in result.scenario.estimators:
        found, limit = result.estimators[entry.label], limits.get(entry.label)
        if entry.name != "keyframe-pnp":
            continue
        stations = found.recognition.places.stations if found.recognition else np.full(2, np.nan)
        yield Figure(
            f"{name}, {entry.label}: keyframe spacing", float(np.diff(stations).mean()), "m"
        )
        yield Figure("  mean error", value_of(found, "ate_mean"), "m", below=limit)
        yield Figure("  coverage", value_of(found, "coverage"), at_least=limit and _COVERAGE)
        smaller = frames / value_of(found, "map_size")
        is_judged = limit is not None and result.scenario.recording is None
        yield Figure(
            "  PNG frames over the map", smaller, "x", at_least=_COMPRESSION if is_judged else None
        )
    yield Figure(
        f"{name}: frames located",
        _rate(result, view),
        "Hz",
        at_least=result.recording.streams[view.stream].calibration.rate,
    )
    yield from _rejections(name, result.recording, view)


def _png_megabytes(recording: Recording, view: View) -> float:
    stream = recording.streams[view.stream]
    images = (view.grey(stream.read(index)) for index in _sampled(len(stream)))
    sizes = (
        cv2.imencode(".png", each, [cv2.IMWRITE_PNG_COMPRESSION, 9])[1].size for each in images
    )
    return mean(sizes) * len(stream) / 1e6


def _rate(result: Result, view: View) -> float:
    """Of the default, on frames that are made beforehand, so that nothing else runs."""
    entry = entry_of(result, "default")
    stream = result.recording.streams[view.stream]
    frames = [stream.read(index) for index in range(min(len(stream), 10 * _SAMPLES))]
    return answers_per_second(
        entry, result.recording, result.estimators["default"].saved_map, frames
    )


def _rejections(name: str, recording: Recording, view: View) -> Iterator[Figure]:
    """Table 2, on pairs of frames that are a keyframe's spacing apart."""
    stream, truth = recording.streams[view.stream], recording.truth
    assert truth is not None
    camera = recording.calibration.sensor(view.stream, CameraCalibration).camera.matrix()
    travelled, matched = truth.at(stream.stamps).distances(), []
    for first in _sampled(int(np.searchsorted(travelled, travelled[-1] - min(_LIMITS)))):
        both = first, int(np.searchsorted(travelled, travelled[first] + min(_LIMITS)))
        earlier, later = (
            find_keypoints(view.grey(stream.read(i)), KeypointSettings()) for i in both
        )
        pairs = match(earlier, later)
        matched.append((earlier.pixels[pairs.sought], later.pixels[pairs.found]))
    for rejection in Rejection:
        started = time.perf_counter()
        shares = [epipolar_inliers(*pixels, camera, rejection).mean() for pixels in matched]
        yield Figure(
            f"{name}: {rejection}", 1e3 * (time.perf_counter() - started) / len(matched), "ms"
        )
        yield Figure("  share of inliers", float(np.mean(shares)))


def _sampled(count: int) -> range:
    return range(0, count, max(count // _SAMPLES, 1))
