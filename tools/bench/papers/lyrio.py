"""Chapter 5 of Lyrio (2014) on a loop as long as his, with speed, initialization and kidnapping."""

import math
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from statistics import median

import numpy as np

from trailbed.core.jit.kernel import clock_without_compilation
from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.recovery import recoveries
from trailbed.core.metrics.repeatability import displacement, localization_noise
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.randomness import random_stream
from trailbed.core.runtime.scratch import scratch_folder
from trailbed.core.runtime.threads import parallel_map, thread_count
from trailbed.scenarios import Result, Scenario
from trailbed.scenarios.engine.config.drives import SimulatedDrive
from trailbed.system.localization.vibml.vg_ram import WORD_BITS, recall
from trailbed.system.localization.vibml.vibgl import VibglSettings
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.papers import replay
from trailbed.tools.bench.papers.presets import default_and_preset, row, with_presets
from trailbed.tools.bench.papers.replay import online_pairs
from trailbed.tools.bench.runs import Keys, labelled, metric, run_to_end, scenario_of

_RIG = {"stereo": {"width": 640, "height": 480, "rate": 10}, "lidars": {"roof": "vlp-16"}}
# The sun is on the other side than on the teach drive, so every shadow has moved.
_CONDITIONS = {"time_of_day": "10:00", "clouds": 0.1, "changed_objects": 0.2}
# As in the dissertation, the most voted place always counts.
_RECOGNIZERS = {f"vibgl-{each}": {"spacing": each, "min_confidence": 0} for each in (1, 5, 10, 15)}
_THRESHOLDED = {f"vibgl-{each}-if-sure": {"spacing": each} for each in (1, 5)}
_TRACKERS = default_and_preset("vibpt", "lidar-mcl")
_PUBLISHED_ACCURACY = {("vibgl-1", "within_5_places"): 0.97, ("vibgl-5", "within_1_place"): 0.85}
_PUBLISHED_EXACT = {"vibgl-1": 0.33}  # the share of images that are matched to the nearest place
_PUBLISHED_ERROR = {"vibgl-1": 1.72}  # m: the tracker's, plus the 0.6 m gain of section 5.2.1
_PUBLISHED_REPEATABILITY = {"vibpt": (0.07, 2.61), "lidar-mcl": (0.16, 2.40)}  # SRPV, displacement
_RECOVERY_DISTANCE = 50.0  # m, allowed for an initialization or a recovery
_WRONG_START = 5.0  # m, the error of a first pose beyond which it is wrong
_LEG = 75.0  # m, driven after each kidnapping
_REPLAYED = 500.0  # m of the teach drive, which are run again for each seed
_TIMED_FRAMES = 200
_UNCACHEABLE_BYTES = 512 * 2**20


def measure_lyrio(
    length: float = 3570.0, runs: int = 10, kidnappings: int = 20, starts: int = 100
) -> Iterator[Figure]:
    estimators = labelled("vibgl", with_presets(_RECOGNIZERS)) + _TRACKERS
    estimators += labelled("vibgl", _THRESHOLDED)
    estimators += labelled("vibpt", {"vibpt-no-landmarks": {"landmarks": 0}})
    result = run_to_end(repeat(length, estimators))
    yield from _place_recognition(result)
    yield from _tracking(result)
    yield from _rates(result)
    yield from _search_bandwidth(result)
    yield from _initialization(result, starts)
    with scratch_folder() as scratch:
        trackers = [each | {"map": scratch / each["label"]} for each in _TRACKERS]
        for each in trackers:
            each["map"].write_bytes(result.estimators[each["label"]].saved_map or b"")
        yield from _kidnapping(length, trackers, kidnappings)
        yield from _repeatability(result, trackers, runs, min(_REPLAYED / length, 1.0))


def repeat(length: float, estimators: Sequence[Keys], overrides: Keys | None = None) -> Scenario:
    """Return the dissertation's teach and repeat drives."""
    drive = {"route": {"length": length}, "drive": {"speed": 8.3}, "rig": _RIG}
    keys = {**drive, "conditions": _CONDITIONS, "teach": {}, "estimators": estimators}
    return scenario_of(keys, overrides)


def _place_recognition(result: Result) -> Iterator[Figure]:
    def exact_share(label: str) -> float:
        if (recognition := result.estimators[label].recognition) is None:
            return math.nan
        pairs = online_pairs(result, label)
        true, found = map(recognition.places.nearest, (pairs.truth, pairs.estimate))
        return float(np.mean(true == found))

    mean, size = partial(metric, result, "ate_mean"), partial(metric, result, "map_size")
    for label in _RECOGNIZERS:
        yield row(f"{label}: mean error", mean, label, "m", published=_PUBLISHED_ERROR.get(label))
        yield row("  median error", partial(metric, result, "ate_median"), label, "m")
        yield row("  the very place", exact_share, label, published=_PUBLISHED_EXACT.get(label))
        for name in ("within_1_place", "within_5_places"):
            share, target = partial(metric, result, name), _PUBLISHED_ACCURACY.get((label, name))
            yield row(f"  {name}", share, label, published=target, at_least=target)
        yield row("  map", size, label, "MB")
    for label in _THRESHOLDED:
        for name in ("coverage", "within_1_place", "within_5_places"):
            yield Figure(f"{label}: {name}", metric(result, name, label))


def _tracking(result: Result) -> Iterator[Figure]:
    mean, largest, size = (partial(metric, result, m) for m in ("ate_mean", "ate_max", "map_size"))

    def share_under(metres: float, label: str) -> float:
        count = np.count_nonzero(position_errors(online_pairs(result, label)) < metres)
        return count / len(result.recording.streams["stereo"])

    yield row("vibpt: mean error", mean, "vibpt", "m", published=1.12, below=0.6)
    yield row("  under 1.5 m, of all frames", partial(share_under, 1.5), "vibpt", published=0.75)
    yield row("  under 1 m", partial(share_under, 1.0), "vibpt", at_least=0.75)
    yield row("  largest", largest, "vibpt", "m")
    yield row("  map", size, "vibpt", "MB")
    yield Figure("  mean error without landmarks", mean("vibpt-no-landmarks"), "m")
    yield row("lidar-mcl: mean error", mean, "lidar-mcl", "m")
    yield row("  largest", largest, "lidar-mcl", "m")
    yield row("  map", size, "lidar-mcl", "MB")


def _rates(result: Result) -> Iterator[Figure]:
    stereo = result.recording.streams["stereo"]
    first = max((len(stereo) - _TIMED_FRAMES) // 2, 0)
    frames = [stereo.read(index) for index in range(first, len(stereo))[:_TIMED_FRAMES]]
    rate = replay.estimates_per_second(replay.restarted(result, "vibgl-1"), frames)
    yield Figure("vibgl", rate, "Hz", at_least=30.0)

    update, started = replay.with_odometry(result, "vibpt"), clock_without_compilation()
    tracked = [bool((estimate := update(frame)) and estimate.tracked_pose) for frame in frames]
    rate = len(frames) / (clock_without_compilation() - started)
    yield Figure("vibpt, with its odometry and ELAS", rate, "Hz", at_least=10.0)
    yield Figure("  share of those frames that it tracked", float(np.mean(tracked)), at_least=0.9)


def _search_bandwidth(result: Result) -> Iterator[Figure]:
    """Compare the VG-RAM search with the memory bandwidth. It reads each entry only once."""
    parts = np.array_split(np.ones(_UNCACHEABLE_BYTES // 8, np.uint64), thread_count())
    read_all = partial(parallel_map, np.bitwise_or.reduce, parts)

    def with_cold_caches(task: Callable[[], object]) -> float:
        return min(timeit.repeat(task, setup=read_all, number=1, repeat=10))

    bandwidth = _UNCACHEABLE_BYTES / with_cold_caches(read_all)
    yield Figure("memory bandwidth, reading on all threads", bandwidth / 1e9, "GB/s")

    settings, recognition = VibglSettings(), result.estimators["vibgl-1"].recognition
    assert recognition is not None
    rng, neurons = np.random.default_rng(0), settings.rows * settings.columns
    words = (
        settings.channels * (settings.uniform_synapses + settings.gaussian_synapses) // WORD_BITS
    )
    shape = neurons, len(recognition.places.poses), words
    memories = rng.integers(2**64, size=shape, dtype=np.uint64)
    for glances in sorted({1, settings.glances}):
        queries = rng.integers(2**64, size=(neurons, glances, words), dtype=np.uint64)
        seconds = with_cold_caches(partial(recall, memories, queries, np.zeros(neurons)))
        yield Figure(f"the search with {glances} of the glances", 1e3 * seconds, "ms")
        yield Figure("  share of that bandwidth", memories.nbytes / seconds / bandwidth)


def _initialization(result: Result, count: int) -> Iterator[Figure]:
    """Start `vibpt` at random frames, and count its wrong first poses."""
    stereo = result.recording.streams["stereo"]
    assert result.recording.truth is not None
    truth = result.recording.truth.at(stereo.stamps)
    travelled = truth.distances()
    last = max(int(np.searchsorted(travelled, travelled[-1] - _RECOVERY_DISTANCE)), 1)
    firsts = random_stream(result.scenario.seed, "starts").integers(last, size=count).tolist()

    @cache
    def first_poses(label: str) -> list[tuple[float, float]]:
        """Return the error of each start that gives a pose, and the distance to that pose."""
        found = []
        for first in firsts:
            update, distances = replay.with_odometry(result, label), travelled - travelled[first]
            for index in range(first, np.searchsorted(distances, _RECOVERY_DISTANCE)):
                if (estimate := update(stereo.read(index))) and (pose := estimate.tracked_pose):
                    error = math.dist(pose.translation, truth.positions[index])
                    found.append((error, distances[index]))
                    break
        return found

    def wrong(label: str) -> int:
        return sum(error > _WRONG_START for error, _ in first_poses(label))

    def distance(label: str) -> float:
        return median([each for _, each in first_poses(label)] or [math.nan])

    yield row(f"vibpt: wrong starts, of {count}", wrong, "vibpt", below=1)
    name = f"  none within {_RECOVERY_DISTANCE:g} m"
    yield row(name, lambda label: count - len(first_poses(label)), "vibpt", below=1)
    yield row("  median distance", distance, "vibpt", "m")


def _kidnapping(length: float, trackers: Sequence[Keys], count: int) -> Iterator[Figure]:
    """Kidnap the vehicle to each of `count` evenly spread stretches of the loop."""
    firsts = np.linspace(0.0, length - _LEG, count + 1).tolist()
    events = [
        {"type": "kidnap", "at": f"{firsts[each] + _LEG} m", "to": f"{firsts[each + 1]} m"}
        for each in range(count)
    ]
    result = run_to_end(repeat(length, trackers, {"teach": None, "events": events}))

    def recovered(label: str) -> list[float]:
        truth, scoring = result.recording.truth, result.scenario.scoring
        assert truth is not None
        pairs = online_pairs(result, label)
        stamps = pairs.estimate.stamps  # The paper counts to the frame, without its latency.
        found = recoveries(truth, pairs, stamps, scoring.recovery_radius, scoring.recovery_hold)
        return [each.distance for each in found if each and each.distance <= _RECOVERY_DISTANCE]

    for label in _PUBLISHED_REPEATABILITY:
        name = f"{label}: kidnappings mended within {_RECOVERY_DISTANCE:g} m, of {count}"
        yield row(name, lambda each: len(recovered(each)), label, at_least=math.ceil(0.95 * count))
        yield Figure("  the longest of those", max(recovered(label), default=math.nan), "m")


def _repeatability(
    result: Result, trackers: Sequence[Keys], runs: int, laps: float
) -> Iterator[Figure]:
    """Run the trackers with several seeds on the teach drive itself, as in the dissertation."""
    assert result.scenario.teach is not None
    source = result.scenario.teach_source
    assert isinstance(source, SimulatedDrive)
    keys = source.config.model_dump(mode="json")
    keys["estimators"] = [
        {**each, "label": f"{each['label']}-{seed}", "seed": seed}
        for each in trackers
        for seed in range(runs)
    ]
    on_teach = run_to_end(scenario_of(keys, {"drive.laps": laps}))

    def noise(label: str) -> float:
        replays = [online_pairs(on_teach, f"{label}-{seed}").estimate for seed in range(runs)]
        return _or_nan(localization_noise, replays)

    def between_drives(label: str) -> float:
        first, second = online_pairs(on_teach, f"{label}-0"), online_pairs(result, label)
        return _or_nan(displacement, first.estimate, first.truth, second.estimate, second.truth)

    for label, (srpv, apart) in _PUBLISHED_REPEATABILITY.items():
        yield row(f"{label}: SRPV", noise, label, "m", published=srpv)
        yield row("  displacement", between_drives, label, "m", published=apart)
    first, second = online_pairs(on_teach, "vibpt-0").truth, online_pairs(result, "vibpt").truth
    yield Figure("that of the true lines", _or_nan(displacement, first, first, second, second), "m")


def _or_nan(function: Callable[..., float], *arguments: object) -> float:
    try:
        return function(*arguments)
    except UndefinedError:
        return math.nan
