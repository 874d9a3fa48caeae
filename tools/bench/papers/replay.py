"""Feeds a localizer directly, for the experiments that no scenario can describe."""

from collections.abc import Callable, Sequence

from trailbed.core.jit.kernel import clock_without_compilation
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.metrics.alignment import Pairs, pair_interpolated
from trailbed.core.recording import Recording
from trailbed.core.runtime.scratch import scratch_folder
from trailbed.scenarios import Result, Scenario
from trailbed.system.estimator import Estimator
from trailbed.system.localizer import with_map
from trailbed.system.slam.stereo_odometry import StereoOdometry, StereoOdometrySettings
from trailbed.tools.bench.figure import BenchmarkError


def new_localizer(
    scenario: Scenario, label: str, recording: Recording, saved_map: bytes | None
) -> Estimator:
    """Build one of the scenario's localizers, with its map loaded."""
    spec = next(each for each in scenario.estimators if each.label == label)
    if spec.kind is None or saved_map is None:
        raise BenchmarkError(f"{label} could not be taught")
    with scratch_folder() as scratch:
        (path := scratch / "map").write_bytes(saved_map)
        return with_map(spec.kind, recording.calibration, spec.settings, path)


def restarted(result: Result, label: str) -> Estimator:
    """Build a new localizer with the settings and the map that it had in a run."""
    saved_map = result.estimators[label].saved_map
    return new_localizer(result.scenario, label, result.recording, saved_map)


def with_odometry(result: Result, label: str) -> Callable[[Measurement], Estimate | None]:
    """Return the `update` of a restarted localizer, which a new `stereo-odometry` precedes."""
    localizer = restarted(result, label)
    odometry = StereoOdometry(result.recording.calibration, StereoOdometrySettings())

    def update(frame: Measurement) -> Estimate | None:
        if (estimate := odometry.update(frame)) is not None:
            localizer.update(estimate)
        return localizer.update(frame)

    return update


def estimates_per_second(localizer: Estimator, measurements: Sequence[Measurement]) -> float:
    """Time a localizer on measurements that were made beforehand, so that nothing else runs."""
    inputs, started = localizer.inputs(localizer.settings), clock_without_compilation()
    estimates = (localizer.update(each) for each in measurements if each.stream in inputs)
    return sum(each is not None for each in estimates) / (clock_without_compilation() - started)


def online_pairs(result: Result, label: str) -> Pairs:
    """Pair an estimator's online poses with the true ones."""
    truth, online = result.recording.truth, result.estimators[label].online
    assert truth is not None
    return pair_interpolated(truth, truth.select(slice(0)) if online is None else online)
