"""The experiments of Badino, Huber and Kanade (2012): descriptors, kidnapping and seasons."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median

import numpy as np

from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Recording
from trailbed.core.runtime.scratch import scratch_folder
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import Scenario
from trailbed.system.estimator import Estimator
from trailbed.system.localization.topometric.estimator import LEAD
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.papers.presets import paper_label, row, with_presets
from trailbed.tools.bench.papers.replay import estimates_per_second, new_localizer, online_pairs
from trailbed.tools.bench.runs import Keys, Variants
from trailbed.tools.bench.timing import on_all_cores

_Values = Sequence[float]  # of `_STATISTICS`

_CAMERA = {"colour": False, "rate": 10}  # at 7 m/s, as many images per kilometre as in the paper
_RIG = {"preset": "badino", "cameras": {"camera-left": _CAMERA, "camera-right": _CAMERA}}
TEACH = {
    "drive": {"speed": 7},
    "conditions": {"season": "autumn", "time_of_day": "11:23", "clouds": 0.9},
}
# After the paper's table I. Our autumn has October's sun, so November's dim noon is at 16:30.
REPEATS: Variants = {
    "summer sun": {
        "drive": {"speed": 8},
        "conditions": {"season": "summer", "time_of_day": "09:41", "clouds": 0},
    },
    "autumn sun": {
        "drive": {"speed": 7.5},
        "conditions": {"season": "autumn", "time_of_day": "11:58", "clouds": 0},
    },
    "dim autumn": {
        "drive": {"speed": 6.5},
        "conditions": {"season": "autumn", "time_of_day": "16:30", "clouds": 1},
    },
    "snow": {
        "drive": {"speed": 6, "lateral_acceleration": 1},
        "conditions": {"season": "winter", "time_of_day": "14:17", "clouds": 0.9},
    },
}
_SENSORS: Variants = {"both": {}, "images": {"lidars": []}, "lidar": {"cameras": []}}
_STATISTICS = "mean", "deviation", "largest", "divergences", "coverage"
# The published values of the first four statistics.
_TABLE_II = {
    ("summer sun", "images"): (0.97, 1.08, 4.34, 1),
    ("summer sun", "lidar"): (1.01, 1.11, 6.23, 0),
    ("summer sun", "both"): (0.92, 0.99, 6.23, 0),
    ("autumn sun", "images"): (0.89, 0.84, 4.34, 1),
    ("autumn sun", "lidar"): (0.88, 0.95, 5.07, 1),
    ("autumn sun", "both"): (0.87, 0.82, 4.39, 1),
    ("dim autumn", "images"): (1.11, 1.39, 6.28, 0),
    ("dim autumn", "lidar"): (1.26, 1.41, 7.68, 0),
    ("dim autumn", "both"): (1.13, 1.38, 6.28, 0),
    ("snow", "images"): (1.03, 1.14, 5.15, 1),
    ("snow", "lidar"): (1.16, 1.22, 6.66, 3),
    ("snow", "both"): (1.10, 1.20, 5.76, 3),
}
_DESCRIPTORS = {"u-surf": (0.87, 0.97, 8.28, 0), "wi-surf": (0.91, 0.84, 4.53, 0)}
_DESCRIPTOR_SHARE = 0.1  # of the route, since U-SURF is too slow for all of it
_DIVERGENCE = 10.0  # m. The paper counts larger errors apart, and leaves them out of the others.
_MIN_PEAK_RATIO = 10.0  # the paper's criterion of a recovery: the highest peak over the next,
_RECOVERY_RADIUS = 5.0  # and its error in m
_TYPICAL_RECOVERY = 50.0  # m, within which most of the paper's recover
_MAX_RECOVERY = 250.0  # m, after which a recovery has failed
_SETTLING = 15.0  # m driven after a recovery, so that the filter has converged at the next cut
_PAUSE = to_stamp(0.1)  # at a cut
_TIMED_MEASUREMENTS = 100_000


def measure_badino(length: float = 8000.0, teleports: int = 100) -> Iterator[Figure]:
    yield from _descriptors(max(_DESCRIPTOR_SHARE * length, 100.0))
    repeats = {name: repeat(length, with_presets(_SENSORS), keys) for name, keys in REPEATS.items()}
    with scratch_folder() as cache:
        maps = runs.taught_maps(repeats["autumn sun"], cache)
        yield row("map", lambda label: len(maps[label] or b"") / 1e6, "both", "MB", below=5.0)
        yield from _kidnapping(repeats["autumn sun"], maps, teleports)
        statistics = on_all_cores(partial(_error_statistics, cache=cache), repeats.values())
    by_repeat = dict(zip(repeats, statistics, strict=True))
    for (name, label), published in _TABLE_II.items():
        default, preset = by_repeat[name][label], by_repeat[name][paper_label(label)]
        yield from _rows(f"table II, {name}, {label}", default, preset, published)


def repeat(length: float, variants: Variants, overrides: Keys) -> Scenario:
    """Return the paper's teach and repeat drives, with a `topometric` for each variant."""
    keys = {"route": {"length": length}, "rig": _RIG, "teach": TEACH}
    return runs.scenario_of(keys | {"estimators": runs.labelled("topometric", variants)}, overrides)


def _error_statistics(scenario: Scenario, cache: Path | None = None) -> dict[str, _Values]:
    """Return the statistics by label. A first pose that is far off is no divergence."""
    result, by_label = runs.run_to_end(scenario, cache), dict[str, _Values]()
    for label in result.estimators:
        errors = position_errors(online_pairs(result, label))
        is_off = errors > _DIVERGENCE
        kept = errors[~is_off] if not is_off.all() else np.full(1, np.nan)
        divergences = np.count_nonzero(is_off[1:] & ~is_off[:-1])
        coverage = runs.metric(result, "coverage", label) * np.mean(~is_off) if len(errors) else 0.0
        by_label[label] = kept.mean(), kept.std(), kept.max(), float(divergences), float(coverage)
    return by_label


def _rows(name: str, ours: _Values, presets: _Values, paper: _Values) -> Iterator[Figure]:
    columns = zip(_STATISTICS, ours, presets, (*paper, None), strict=True)
    for statistic, default, preset, published in columns:
        title = f"{name}: mean error" if statistic == "mean" else f"  {statistic}"
        unit = "" if statistic in ("divergences", "coverage") else "m"
        limit = 1.0 if statistic in ("mean", "divergences") else None
        yield Figure(title, default, unit, below=limit, published=published, with_preset=preset)


def _descriptors(length: float) -> Iterator[Figure]:
    """Reproduce section V-A. The default has a descriptor of its own, which stands in both rows."""
    tracking: dict[str, object] = {"mode": "tracking", "lidars": []}
    variants = {name: {"preset": "paper", "descriptor": name, **tracking} for name in _DESCRIPTORS}
    variants["default"] = tracking
    ours = _error_statistics(repeat(length, variants, REPEATS["autumn sun"]))
    for name, published in _DESCRIPTORS.items():
        yield from _rows(f"descriptors, {name}", ours["default"], ours[name], published)


def _kidnapping(
    scenario: Scenario, maps: Mapping[str, bytes | None], count: int
) -> Iterator[Figure]:
    """Reproduce section V-B. As in the paper, a teleport is a cut in the recording."""
    recording = runs.simulation_of(scenario).recording
    assert recording.truth is not None
    travelled = recording.truth.distances()
    last = np.searchsorted(travelled, max(travelled[-1] - _MAX_RECOVERY, travelled[-1] / 2))
    rng = random_stream(scenario.seed, "teleports")
    starts = rng.integers(recording.truth.stamps[last], size=count + 1).tolist()
    localizers = {label: new_localizer(scenario, label, recording, maps[label]) for label in maps}
    played = deque[Measurement](maxlen=_TIMED_MEASUREMENTS)
    # The first start is an initialization, and no kidnapping.
    legs = [_drive_from(recording, start, localizers, played) for start in starts][1:]

    def distances(label: str) -> list[float]:
        return [leg.get(label, math.inf) for leg in legs]

    def within(metres: float, label: str) -> float:
        return float(np.mean(np.less_equal(distances(label), metres)))

    def rate(label: str) -> float:
        return estimates_per_second(new_localizer(scenario, label, recording, maps[label]), played)

    for label in _SENSORS:
        name, typical = f"{count} teleports, {label}: recovered", _TYPICAL_RECOVERY
        yield row(name, partial(within, _MAX_RECOVERY), label, published=1.0, at_least=1.0)
        yield row(f"  within {typical:g} m", partial(within, typical), label)
        yield row("  median distance", lambda e: median(distances(e)), label, "m", below=typical)
        yield row("  longest", lambda each: max(distances(each)), label, "m")
    yield row("global localization", rate, "both", "Hz", published=5.0, at_least=150.0)


def _drive_from(
    recording: Recording,
    start: int,
    localizers: Mapping[str, Estimator],
    played: deque[Measurement],
) -> dict[str, float]:
    """Return the metres from `start` to each localizer's recovery. Stamps go on from `played`."""
    truth, recovered = recording.truth, dict[str, float]()
    assert truth is not None
    streams = {name: each.select(each.stamps >= start) for name, each in recording.streams.items()}
    shift = max((each.stamp for each in islice(reversed(played), 100)), default=0) + _PAUSE - start
    travelled = truth.distances()
    travelled -= np.interp(start, truth.stamps, travelled)
    inputs = {label: each.inputs(each.settings) for label, each in localizers.items()}
    with closing(replace(recording, streams=streams).play(set().union(*inputs.values()))) as log:
        for measurement in log:
            distance = float(travelled[np.searchsorted(truth.stamps, measurement.stamp) - 1])
            latest = max(recovered.values()) if len(recovered) == len(localizers) else math.inf
            if distance > min(latest + _SETTLING, _MAX_RECOVERY):
                break
            played.append(shifted := replace(measurement, stamp=measurement.stamp + shift))
            for label, localizer in localizers.items():
                estimate = localizer.update(shifted) if shifted.stream in inputs[label] else None
                if estimate is not None and _is_recovered(estimate, truth, shift):
                    recovered.setdefault(label, distance)
    return recovered


def _is_recovered(estimate: Estimate, truth: Trajectory, shift: int) -> bool:
    if estimate.pose is None or estimate.diagnostics is None:
        return False
    true = truth.at(np.array([estimate.stamp - shift])).positions[0]
    is_near = math.dist(estimate.pose.translation, true) <= _RECOVERY_RADIUS
    return is_near and estimate.diagnostics[LEAD] >= math.log10(_MIN_PEAK_RATIO)
