"""Tables 1 to 3 of Ouerghi and others (2016), in simulation and on real drives."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import mean

import cv2
import numpy as np

from trailbed.core.calibration import CameraCalibration
from trailbed.core.recording import Recording
from trailbed.scenarios import Result, Scenario, load
from trailbed.system.localization.pnp.features import (
    EpipolarRansac,
    FreakSettings,
    epipolar_inliers,
    extract_freak,
    match_features,
)
from trailbed.system.localization.sensor_selection import CameraSelector
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.papers.presets import row, with_presets
from trailbed.tools.bench.papers.replay import estimates_per_second, restarted

# It is mounted like the left camera of the stereo pair.
_CAMERA = {"colour": False, "position": [2.3, 0.0, 1.2], "orientation": [0.0, 0.07, 0.0]}
_OWN_RULE = "own-rule"  # the label of the localizer that selects its own keyframes
_SPACING = 3.2  # m, published for the paper's own keyframe selection
_ERROR = 0.17  # m, likewise
_COMPRESSION = 1126 / 26  # the size of its images over that of its map
_TABLE_2 = {
    EpipolarRansac.EIGHT_POINT: (11.0, 0.55),
    EpipolarRansac.FIVE_POINT: (52.0, 0.59),
}  # ms, inliers
_TABLE_3 = {_SPACING: _ERROR, 6.1: 0.23, 9.6: 0.36}  # m, the mean error by keyframe spacing
_SAMPLES = 20
_TIMED_FRAMES = 200


def measure_ouerghi(real: Sequence[Path], length: float = 300.0) -> Iterator[Figure]:
    # A keyframe is the first frame past the spacing, which is half a frame's travel further.
    spaced = {f"every-{index}": {"spacing": each - 0.13} for index, each in enumerate(_TABLE_3)}
    result = runs.run_to_end(repeat(length, with_presets({_OWN_RULE: {}, **spaced})))
    yield from _tables("forest", result, CameraSelector("front"))
    for label, (spacing, error) in zip(spaced, _TABLE_3.items(), strict=True):
        yield from _errors(f"table 3, forest, every {spacing} m", result, label, error)
    for path in real:
        result = runs.run_to_end(_teach_left_repeat_right(path))
        yield from _tables(path.resolve().name, result, CameraSelector("stereo"))


def repeat(length: float, variants: runs.Variants, overrides: runs.Keys | None = None) -> Scenario:
    """Return simulated teach and repeat drives, with a `keyframe-pnp` for each variant."""
    keys = {
        "route": runs.open_route(length),
        "drive": {"speed": 4.5},
        "rig": {"stereo": None, "cameras": {"front": _CAMERA}},
        "teach": {"drive": {"speed": 4}},
        "estimators": runs.labelled("keyframe-pnp", variants),
    }
    return runs.scenario_of(keys, overrides)


def _teach_left_repeat_right(path: Path) -> Scenario:
    variants = with_presets({_OWN_RULE: {"side": "right", "prior": "topometric"}})
    prior = {"name": "topometric", "side": "right", "use_wheels": False}
    estimators = [prior, *runs.labelled("keyframe-pnp", variants)]
    return load(path, teach=path, overrides={"estimators": estimators})


def _tables(name: str, result: Result, view: CameraSelector) -> Iterator[Figure]:
    """Yield tables 1 and 2. The repeat's frames stand in for the teach's, which are no fewer."""
    stream, png = result.recording.streams[view.stream], [cv2.IMWRITE_PNG_COMPRESSION, 9]
    images = (view.grey(stream.read(index)) for index in _sampled(len(stream)))
    megabytes = mean(cv2.imencode(".png", each, png)[1].size for each in images) * len(stream) / 1e6

    def spacing(label: str) -> float:
        found = result.estimators[label].recognition
        return math.nan if found is None else float(np.diff(found.places.stations).mean())

    def compression(label: str) -> float:
        return megabytes / runs.metric(result, "map_size", label)

    yield row(f"table 1, {name}: keyframe spacing", spacing, _OWN_RULE, "m", published=_SPACING)
    title, target = "  PNG frames over the map", 40.0 if result.scenario.recording is None else None
    yield row(title, compression, _OWN_RULE, "x", published=_COMPRESSION, at_least=target)
    yield from _errors(name, result, _OWN_RULE, _ERROR)
    frames = [stream.read(index) for index in range(min(len(stream), _TIMED_FRAMES))]
    rate = estimates_per_second(restarted(result, _OWN_RULE), frames)
    yield Figure("  frames answered", rate, "Hz", at_least=stream.calibration.rate)
    yield from _outlier_rejection(name, result.recording, view)


def _errors(name: str, result: Result, label: str, published: float) -> Iterator[Figure]:
    error, coverage = (partial(runs.metric, result, each) for each in ("ate_mean", "coverage"))
    yield row(f"{name}: mean error", error, label, "m", published=published, below=published)
    yield row("  coverage", coverage, label, at_least=0.95)


def _outlier_rejection(name: str, recording: Recording, view: CameraSelector) -> Iterator[Figure]:
    """Yield table 2, from pairs of frames that are one keyframe spacing apart."""
    stream, truth, settings = recording.streams[view.stream], recording.truth, FreakSettings()
    assert truth is not None
    camera = recording.calibration.sensor(view.stream, CameraCalibration).camera.matrix()
    travelled, matched = truth.at(stream.stamps).distances(), []
    for first in _sampled(int(np.searchsorted(travelled, travelled[-1] - _SPACING))):
        both = first, int(np.searchsorted(travelled, travelled[first] + _SPACING))
        earlier, later = (extract_freak(view.grey(stream.read(i)), settings) for i in both)
        pairs = match_features(earlier, later)
        matched.append((earlier.pixels[pairs.points], later.pixels[pairs.features]))
    for rejection, (milliseconds, inliers) in _TABLE_2.items():
        started = time.perf_counter()
        shares = [epipolar_inliers(*pixels, camera, rejection).mean() for pixels in matched]
        ours = 1e3 * (time.perf_counter() - started) / len(matched)
        yield Figure(f"table 2, {name}: {rejection}", ours, "ms", published=milliseconds)
        yield Figure("  share of inliers", float(np.mean(shares)), published=inliers)


def _sampled(count: int) -> range:
    return range(0, count, max(count // _SAMPLES, 1))
