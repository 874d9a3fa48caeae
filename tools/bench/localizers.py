"""Running a localizer by hand, for the experiments that no scenario describes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from trailbed.core.jit.kernel import clock_without_compilation
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.metrics.alignment import Pairs, pair_interpolated
from trailbed.core.recording import Recording
from trailbed.core.scratch import scratch_folder
from trailbed.scenarios import Result
from trailbed.scenarios.entries import Entry
from trailbed.scenarios.outcome import Outcome
from trailbed.system.estimator import Estimator
from trailbed.system.localizer import with_map
from trailbed.system.slam.stereo_odometry import StereoOdometry, StereoOdometrySettings
from trailbed.tools.bench.completion import BenchmarkError
from trailbed.tools.bench.figure import value_of


def built(entry: Entry, recording: Recording, saved_map: bytes | None) -> Estimator:
    if entry.kind is None or saved_map is None:
        raise BenchmarkError(f"{entry.label} could not be taught")
    with scratch_folder() as scratch:
        (path := Path(scratch, "map")).write_bytes(saved_map)
        return with_map(entry.kind, recording.calibration, entry.settings, path)


def entries(name: str, variants: Mapping[str, Any]) -> list[dict[str, Any]]:
    """For a scenario's `estimators`: one under each label, with those settings."""
    return [{"name": name, "label": label, **keys} for label, keys in variants.items()]


def entry_of(result: Result, label: str) -> Entry:
    return next(each for each in result.scenario.estimators if each.label == label)


def metric_of(outcome: Outcome, metric: str) -> Callable[[str], float]:
    """Its value by label."""
    return lambda label: value_of(outcome.estimators[label], metric)


def pairs_of(result: Result, label: str) -> Pairs:
    """The online poses, each with the true one."""
    truth, online = result.recording.truth, result.estimators[label].online
    assert truth is not None
    return pair_interpolated(truth, truth.select(slice(0)) if online is None else online)


def with_odometry(result: Result, label: str) -> Callable[[Measurement], Estimate | None]:
    """The `update` of a fresh localizer, which a fresh `stereo-odometry` precedes."""
    localizer = built(entry_of(result, label), result.recording, result.estimators[label].saved_map)
    odometry = StereoOdometry(result.recording.calibration, StereoOdometrySettings())

    def update(frame: Measurement) -> Estimate | None:
        if (moved := odometry.update(frame)) is not None:
            localizer.update(moved)
        return localizer.update(frame)

    return update


def answers_per_second(
    entry: Entry, recording: Recording, saved_map: bytes | None, measurements: Sequence[Measurement]
) -> float:
    localizer, inputs = built(entry, recording, saved_map), entry.inputs
    started = clock_without_compilation()
    answers = sum(
        localizer.update(each) is not None for each in measurements if each.stream in inputs
    )
    return answers / (clock_without_compilation() - started)
