"""Turning what an estimator said into metrics."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from trailbed.core.arrays import Mask, Stamps
from trailbed.core.metrics.accuracy import absolute_error, drift
from trailbed.core.metrics.alignment import (
    Alignment,
    Pairs,
    aligned,
    pair_interpolated,
    truth_from_first_pose,
)
from trailbed.core.metrics.availability import coverage, recovery, settled, usual_period
from trailbed.core.metrics.closures import count_false
from trailbed.core.metrics.consistency import inside_3_sigma, nees, surprise
from trailbed.core.metrics.gps_track import fit_to_track, gps_track
from trailbed.core.metrics.places import shares_within
from trailbed.core.metrics.scores import Scores, UndefinedError
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios.metrics import (
    BEFORE_CLOSURE,
    FINAL,
    MAP_SIZE,
    PLACE_METRICS,
    RECOVERY_METRICS,
    SETTLED,
    TRAJECTORY_METRICS,
    innovation_metrics,
    metrics_of,
)
from trailbed.scenarios.schema import ScoringSettings
from trailbed.scenarios.trial import Trial
from trailbed.system.estimator import Frame
from trailbed.system.sparse_map import SparseMap


def world_from_frame(frame: Frame, estimate: Trajectory, recording: Recording) -> Pose:
    """Where an estimator's frame is taken to lie when it is scored and drawn."""
    if frame == Frame.ODOMETRY and recording.truth is not None:
        pairs = pair_interpolated(recording.truth, estimate)
        if len(pairs.truth):
            return truth_from_first_pose(pairs)
    elif frame == Frame.ODOMETRY:
        with suppress(UndefinedError):
            return fit_to_track(gps_track(recording), estimate).world_from_frame
    return Pose.identity()


def score_errors(scores: Scores, pairs: Callable[[], Pairs], prefix: str = "") -> None:
    """The errors of a trajectory that has been laid in the truth's frame."""

    def names(*metrics: str) -> list[str]:
        return [prefix + metric for metric in metrics]

    def best_fit() -> list[float]:
        return [absolute_error(aligned(pairs(), Alignment.SE3)).rmse]

    absolute = names("ate_rmse", "ate_mean", "ate_median", "ate_max")
    scores.measure(absolute, lambda: absolute_error(pairs()))
    scores.measure(names("aligned_ate_rmse"), best_fit)
    scores.measure(names("drift", "rot_drift"), lambda: drift(pairs()))


def score_poses(trial: Trial, recording: Recording, settings: ScoringSettings) -> Scores:
    scores = Scores()
    pairs = _score_trajectory(scores, "", trial, trial.online, trial.reports, recording)

    right_again = settings.recovery_radius, settings.recovery_hold
    scores.measure(RECOVERY_METRICS, lambda: recovery(_truth_of(recording), pairs(), *right_again))
    calm = cache(lambda: settled(_truth_of(recording), pairs(), *right_again))
    scores.measure([f"{SETTLED}ate_rmse"], lambda: [absolute_error(calm()).rmse])
    scores.measure([f"{SETTLED}nees"], lambda: [float(np.mean(nees(calm())))])
    for stream, names in innovation_metrics(trial.entry).items():
        scores.measure(names, partial(surprise, trial.account.innovations.get(stream)))
    if trial.final is trial.online:
        for metric in TRAJECTORY_METRICS:
            scores.repeat(metric, FINAL + metric)
    else:
        reports = trial.final.stamps, np.ones(len(trial.final), bool)
        _score_trajectory(scores, FINAL, trial, trial.final, reports, recording)
    if trial.account.sparse_map is not None:
        _score_closures(scores, trial.account.sparse_map, trial, recording)
    if (recognition := trial.account.recognition) is not None:
        places, tolerances = recognition.places, list(PLACE_METRICS.values())
        asked = recognition.stamps
        scores.measure(PLACE_METRICS, lambda: shares_within(places, pairs(), asked, tolerances))
    if trial.entry.is_localizer:
        given, saved = trial.entry.given_map, trial.account.saved_map or b""
        scores.measure([MAP_SIZE], lambda: [(given.stat().st_size if given else len(saved)) / 1e6])
    return scores


def score_failure(trial: Trial) -> Scores:
    """Whatever it said before it crashed could only flatter it."""
    scores = Scores()
    scores.decline(metrics_of(trial.entry), "it did not run to the end")
    return scores


def score_cost(scores: Scores, trial: Trial, recording: Recording) -> None:
    (start, end), seconds = recording.span, trial.account.seconds
    if seconds:
        scores.measure(["realtime_factor"], lambda: [(end - start) / NANOSECONDS / seconds])
    else:
        scores.decline(["realtime_factor"], "its poses were made beforehand")


def _score_trajectory(
    scores: Scores,
    prefix: str,
    trial: Trial,
    estimate: Trajectory,
    reports: tuple[Stamps, Mask],
    recording: Recording,
) -> Callable[[], Pairs]:
    pairs = cache(partial(_paired, trial, estimate, recording))
    score_errors(scores, pairs, prefix)
    scores.measure(
        [f"{prefix}gps_fit"], lambda: [fit_to_track(gps_track(recording), estimate).rmse]
    )
    scores.measure([f"{prefix}nees"], lambda: [float(np.mean(nees(pairs())))])
    scores.measure([f"{prefix}inside_3_sigma"], lambda: [inside_3_sigma(pairs())])
    truth, (start, end) = recording.truth, recording.span
    period = 0 if truth is None else usual_period(truth.stamps, end - start)
    scores.measure([f"{prefix}coverage"], lambda: [coverage(*reports, (start, end), period)])
    return pairs


def _score_closures(scores: Scores, sparse: SparseMap, trial: Trial, recording: Recording) -> None:
    def pairs() -> Pairs:
        if sparse.before_closure is None:
            raise UndefinedError("it closed no loop")
        return _paired(trial, sparse.before_closure, recording)

    scores.measure(["closures"], lambda: [len(sparse.closures)])
    scores.measure(["false_closures"], lambda: [count_false(sparse.closures, _truth_of(recording))])
    score_errors(before := Scores(), cache(pairs), BEFORE_CLOSURE)
    scores.take(before, metrics_of(trial.entry))


def _paired(trial: Trial, estimate: Trajectory, recording: Recording) -> Pairs:
    truth = _truth_of(recording)
    if not len(estimate):
        raise UndefinedError("it never gave a pose")
    alignment = Alignment.NONE if trial.entry.frame == Frame.WORLD else Alignment.ORIGIN
    return aligned(pair_interpolated(truth, estimate), alignment)


def _truth_of(recording: Recording) -> Trajectory:
    if recording.truth is None:
        raise UndefinedError("the recording has no truth")
    return recording.truth
