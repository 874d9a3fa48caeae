"""The rates of `vibgl` and `vibpt`, and how near the search comes to the memory's speed."""

import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from trailbed.core.jit.kernel import clock_without_compilation
from trailbed.core.threads import parallel_map, thread_count
from trailbed.scenarios import Result
from trailbed.system.localization.vibml.neurons import WORD, recall
from trailbed.system.localization.vibml.settings import VibglSettings
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.localizers import answers_per_second, entry_of, with_odometry

_FRAMES, _VOTES_RATE, _TRACKING_RATE = 200, 30.0, 10.0
_LARGE = 512 * 2**20
"""Bytes, which no cache holds."""


def measure_speed(result: Result, voter: str, tracker: str) -> Iterator[Figure]:
    """On frames that are made beforehand, so that nothing else runs. The odometry counts."""
    stereo, found = result.recording.streams["stereo"], result.estimators[voter]
    first = max((len(stereo) - _FRAMES) // 2, 0)
    frames = [stereo.read(index) for index in range(first, min(first + _FRAMES, len(stereo)))]
    entry = entry_of(result, voter)
    rate = answers_per_second(entry, result.recording, found.saved_map, frames)
    yield Figure("vibgl", rate, "Hz", at_least=_VOTES_RATE)

    update, started = with_odometry(result, tracker), clock_without_compilation()
    tracked = [bool((said := update(frame)) and said.tracked_pose) for frame in frames]
    rate = len(frames) / (clock_without_compilation() - started)
    yield Figure("vibpt, with its odometry and ELAS", rate, "Hz", at_least=_TRACKING_RATE)
    yield Figure("  share of those frames that it tracked", float(np.mean(tracked)), at_least=0.9)

    assert isinstance(entry.settings, VibglSettings)
    assert found.recognition is not None
    yield from _search(entry.settings, len(found.recognition.places.poses))


def _search(settings: VibglSettings, places: int) -> Iterator[Figure]:
    """It reads each entry once, however many glances it compares with it."""
    parts = np.array_split(np.ones(_LARGE // 8, np.uint64), thread_count())
    read_large = partial(parallel_map, np.bitwise_or.reduce, parts)
    bandwidth = _LARGE / _least_seconds(read_large, read_large)
    yield Figure("memory bandwidth, reading on all threads", bandwidth / 1e9, "GB/s")

    rng, neurons = np.random.default_rng(0), settings.rows * settings.columns
    words = settings.channels * (settings.uniform_synapses + settings.gaussian_synapses) // WORD
    memories = rng.integers(2**64, size=(neurons, places, words), dtype=np.uint64)
    for glances in sorted({1, settings.glances}):
        seen = rng.integers(2**64, size=(neurons, glances, words), dtype=np.uint64)
        seconds = _least_seconds(partial(recall, memories, seen, np.zeros(neurons)), read_large)
        yield Figure(f"the search with {glances} of the glances", 1e3 * seconds, "ms")
        yield Figure("  share of that bandwidth", memories.nbytes / seconds / bandwidth)


def _least_seconds(work: Callable[[], object], empty_the_caches: Callable[[], object]) -> float:
    return min(timeit.repeat(work, empty_the_caches, number=1, repeat=10))
