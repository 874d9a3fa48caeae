"""Tables 1 to 3 of Ouerghi and others (2016), in simulation and on real drives."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import cv2
import numpy as np

from trailbed.core.calibration import CameraCalibration
from trailbed.core.recording import Recording
from trailbed.scenarios import Result, Scenario, run
from trailbed.system.localization.pnp.keypoints import KeypointSettings, find_keypoints
from trailbed.system.localization.pnp.matching import Rejection, epipolar_inliers, match
from trailbed.system.views import View
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure
from trailbed.tools.bench.localizers import answers_per_second, entries, entry_of, metric_of
from trailbed.tools.bench.papers.variants import row, with_published

_CAMERA = {"colour": False, "position": [2.3, 0.0, 1.2], "orientation": [0.0, 0.07, 0.0]}
"""As the left one of the stereo pair."""
_SPACING, _ERROR, _SMALLER = 3.2, 0.17, 1126 / 26
"""Published, for the keyframes that its rule picks: m, m, and the images' size over the map's"""
_TABLE_2 = {Rejection.EIGHT_POINT: (11.0, 0.55), Rejection.FIVE_POINT: (52.0, 0.59)}
"""ms, and the share of inliers"""
_TABLE_3 = {_SPACING: _ERROR, 6.1: 0.23, 9.6: 0.36}
"""m: the mean error at each spacing of keyframes"""
_COVERAGE, _COMPRESSION, _SAMPLES = 0.95, 40.0, 20
_OWN_RULE = "own-rule"


def measure_ouerghi(real: Sequence[Path], length: float = 300.0) -> Iterator[Figure]:
    # A keyframe is the first frame past the spacing, which is half a frame's travel further.
    spaced = {f"every-{index}": {"spacing": each - 0.13} for index, each in enumerate(_TABLE_3)}
    result = completed(run(repeat_of(length, {}, with_published({_OWN_RULE: {}, **spaced}))))
    yield from _tables("forest", result, View("front"))
    for label, (spacing, error) in zip(spaced, _TABLE_3.items(), strict=True):
        yield from _errors(f"table 3, forest, every {spacing} m", result, label, error)
    for path in real:
        yield from _tables(
            path.resolve().name, completed(run(_left_then_right(path))), View("stereo")
        )


def repeat_of(length: float, keys: Mapping[str, Any], variants: Mapping[str, Any]) -> Scenario:
    """`keys` are the scenario's, and `variants` the settings of each localizer by its label."""
    content = {
        "seed": SEED,
        "route": {"shape": "open", "length": length},
        "drive": {"speed": 4.5},
        "rig": {"stereo": None, "cameras": {"front": _CAMERA}},
        "teach": {"drive": {"speed": 4}},
        "estimators": entries("keyframe-pnp", variants),
    }
    return Scenario.model_validate({**content, **keys})


def _left_then_right(path: Path) -> Scenario:
    variants = with_published({_OWN_RULE: {"side": "right", "prior": "topometric"}})
    prior = {"name": "topometric", "side": "right", "use_wheels": False}
    estimators = [prior, *entries("keyframe-pnp", variants)]
    content = {"recording": path, "teach": {"recording": path}, "estimators": estimators}
    return Scenario.model_validate(content)


def _tables(name: str, result: Result, view: View) -> Iterator[Figure]:
    """The repeat drive's frames stand in for the teach drive's, which are no fewer."""
    frames, map_size = _png_megabytes(result.recording, view), metric_of(result, "map_size")
    spacing = partial(_keyframe_spacing, result)
    yield row(f"table 1, {name}: keyframe spacing", spacing, _OWN_RULE, _SPACING, "m")
    yield row(
        "  PNG frames over the map",
        lambda label: frames / map_size(label),
        _OWN_RULE,
        _SMALLER,
        "x",
        at_least=_COMPRESSION if result.scenario.recording is None else None,
    )
    yield from _errors(name, result, _OWN_RULE, _ERROR)
    camera_rate = result.recording.streams[view.stream].calibration.rate
    yield Figure("  frames answered", _rate(result, view), "Hz", at_least=camera_rate)
    yield from _rejections(name, result.recording, view)


def _errors(name: str, result: Result, label: str, published: float) -> Iterator[Figure]:
    error, coverage = metric_of(result, "ate_mean"), metric_of(result, "coverage")
    yield row(f"{name}: mean error", error, label, published, "m", below=published)
    yield row("  coverage", coverage, label, at_least=_COVERAGE)


def _keyframe_spacing(result: Result, label: str) -> float:
    recognition = result.estimators[label].recognition
    return math.nan if recognition is None else float(np.diff(recognition.places.stations).mean())


def _png_megabytes(recording: Recording, view: View) -> float:
    stream = recording.streams[view.stream]
    images = (view.grey(stream.read(index)) for index in _sampled(len(stream)))
    sizes = (
        cv2.imencode(".png", each, [cv2.IMWRITE_PNG_COMPRESSION, 9])[1].size for each in images
    )
    return mean(sizes) * len(stream) / 1e6


def _rate(result: Result, view: View) -> float:
    """Of the default, on frames that are made beforehand, so that nothing else runs."""
    entry, saved_map = entry_of(result, _OWN_RULE), result.estimators[_OWN_RULE].saved_map
    stream = result.recording.streams[view.stream]
    frames = [stream.read(index) for index in range(min(len(stream), 10 * _SAMPLES))]
    return answers_per_second(entry, result.recording, saved_map, frames)


def _rejections(name: str, recording: Recording, view: View) -> Iterator[Figure]:
    """Table 2, on pairs of frames that are a keyframe's spacing apart."""
    stream, truth = recording.streams[view.stream], recording.truth
    assert truth is not None
    camera = recording.calibration.sensor(view.stream, CameraCalibration).camera.matrix()
    travelled, matched = truth.at(stream.stamps).distances(), []
    for first in _sampled(int(np.searchsorted(travelled, travelled[-1] - _SPACING))):
        both = first, int(np.searchsorted(travelled, travelled[first] + _SPACING))
        earlier, later = (
            find_keypoints(view.grey(stream.read(i)), KeypointSettings()) for i in both
        )
        pairs = match(earlier, later)
        matched.append((earlier.pixels[pairs.sought], later.pixels[pairs.found]))
    for rejection, (milliseconds, inliers) in _TABLE_2.items():
        started = time.perf_counter()
        shares = [epipolar_inliers(*pixels, camera, rejection).mean() for pixels in matched]
        ours = 1e3 * (time.perf_counter() - started) / len(matched)
        yield Figure(f"table 2, {name}: {rejection}", ours, "ms", published=milliseconds)
        yield Figure("  share of inliers", float(np.mean(shares)), published=inliers)


def _sampled(count: int) -> range:
    return range(0, count, max(count // _SAMPLES, 1))
