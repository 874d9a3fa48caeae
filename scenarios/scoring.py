"""Turning what an estimator said into metrics."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.metrics import accuracy, consistency
from trailbed.core.metrics.alignment import (
    Alignment,
    Pairs,
    aligned,
    pair_interpolated,
    truth_from_first_pose,
)
from trailbed.core.metrics.availability import Intervals, contains
from trailbed.core.metrics.closures import count_false
from trailbed.core.metrics.gps_track import fit_to_track, gps_track, pair_with_track
from trailbed.core.metrics.places import shares_within
from trailbed.core.metrics.recovery import NO_KIDNAPPING, Recovery, recoveries, worst_recovery
from trailbed.core.metrics.sampling import time_weights, weighted_quantile
from trailbed.core.metrics.scores import Scores, UndefinedError
from trailbed.core.metrics.subsample import Subsample
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import metrics
from trailbed.scenarios.coverage_rule import CoverageRule
from trailbed.scenarios.metrics import BEFORE_CLOSURE, FINAL, GPS_FIT, LATENCY, SETTLED, metrics_of
from trailbed.scenarios.schema import ScoringSettings
from trailbed.scenarios.trial import Trial
from trailbed.system.estimator import Frame
from trailbed.system.sparse_map import SparseMap

_MADE_BEFOREHAND = "its poses were made beforehand"
_LATENCY_QUANTILE = 0.95


@dataclass
class PoseScores(Scores):
    coverage_faults: dict[str, str] = field(default_factory=dict)
    subsamples: dict[str, Subsample] = field(default_factory=dict)


def alignment_of(frame: Frame) -> Alignment:
    return Alignment.NONE if frame == Frame.WORLD else Alignment.ORIGIN


def world_from_frame(frame: Frame, estimate: Trajectory, recording: Recording) -> Pose:
    """Where an estimator's frame is taken to lie when it is scored and drawn."""
    if frame == Frame.ODOMETRY and recording.truth is not None:
        if len(pairs := pair_interpolated(recording.truth, estimate)):
            return truth_from_first_pose(pairs)
    elif frame == Frame.ODOMETRY:
        with suppress(UndefinedError):
            return fit_to_track(pair_with_track(gps_track(recording), estimate)).world_from_frame
    return Pose.identity()


def score_errors(
    scores: Scores,
    names: Iterable[str],
    pairs: Callable[[], Pairs],
    alignment: Alignment,
    settings: ScoringSettings,
) -> None:
    """Measure the named errors, whatever their prefixes, of pairs that are not aligned yet."""
    placed = cache(lambda: aligned(pairs(), alignment))
    absolute = cache(lambda: accuracy.absolute_error(placed()))
    drift = cache(lambda: accuracy.drift(placed()))
    errors: dict[str, Callable[[], float]] = {
        "ate_rmse": lambda: absolute().rmse,
        "ate_mean": lambda: absolute().mean,
        "ate_median": lambda: absolute().median,
        "ate_max": lambda: absolute().max,
        "aligned_ate_rmse": lambda: accuracy.absolute_error(aligned(placed(), Alignment.SE3)).rmse,
        "posyaw_ate_rmse": lambda: accuracy.absolute_error(aligned(pairs(), Alignment.POSYAW)).rmse,
        GPS_FIT: lambda: fit_to_track(pairs()).rmse,
        "drift": lambda: drift().translation,
        "rot_drift": lambda: drift().rotation,
        "rpe": lambda: accuracy.relative_pose_error(placed(), settings.rpe_distance),
        "heading_rmse": lambda: accuracy.heading_rmse(placed()),
        "lateral_rmse": lambda: accuracy.lateral_rmse(placed()),
        "velocity_rmse": lambda: accuracy.velocity_rmse(placed()),
        "max_jump": lambda: accuracy.max_jump(placed()),
        "nees": lambda: consistency.mean_nees(placed()),
        "inside_3_sigma": lambda: consistency.inside_3_sigma(placed()),
        "misleading_time": lambda: consistency.misleading_time(
            placed(), settings.misleading_distance
        ),
    }
    for name in names:
        scores.measure_one(name, errors[metrics.plain_name(name)])


def score_failure(trial: Trial) -> PoseScores:
    """Whatever it said before it crashed could only flatter it."""
    scores = PoseScores()
    scores.decline(metrics_of(trial.entry), "it did not run to the end")
    return scores


def score_cost(scores: Scores, trial: Trial, recording: Recording) -> None:
    (start, end), account = recording.span, trial.account
    scores.decline(metrics.COST_METRICS, _MADE_BEFOREHAND)
    if account.seconds:
        scores.measure_one("realtime_factor", lambda: (end - start) / NANOSECONDS / account.seconds)
    if (slow := account.slow_update) is not None:
        scores.measure_one("update_time_p99", lambda: 1e3 * slow)
    elif trial.entry.kind is not None:
        scores.decline(["update_time_p99"], "it was fed nothing")


class PoseScorer:
    """Scores the poses of one estimator that ran to the end."""

    def __init__(self, trial: Trial, rule: CoverageRule, settings: ScoringSettings) -> None:
        self._trial, self._delivery, self._settings = trial, trial.delivery, settings
        self._rule, self._recording = rule, rule.recording
        self._alignment, self._scores = alignment_of(trial.entry.frame), PoseScores()
        self._online = cache(partial(self._paired, trial.delivery.claimed, trial.delivery.lost))

    def scores(self) -> PoseScores:
        trial, scores = self._trial, self._scores
        self._score_trajectory("", trial.online, self._online, self._delivery.lost)
        if trial.final is trial.online:
            self._repeat_as_final()
        else:
            final = cache(partial(self._paired, trial.final))
            self._score_trajectory(FINAL, trial.final, final, None)
        self._score_latency()
        self._score_kidnappings()
        for stream, names in metrics.innovation_metrics(trial.entry).items():
            innovations = trial.account.innovations.get(stream)
            scores.measure(names, partial(consistency.surprise, innovations))
            self._set_fault(names, scores.coverage_faults.get("ate_rmse"))
        if trial.account.sparse_map is not None:
            self._score_closures(trial.account.sparse_map)
        self._score_places()
        return scores

    def _score_trajectory(
        self, prefix: str, estimate: Trajectory, pairs: Callable[[], Pairs], lost: Stamps | None
    ) -> None:
        def on_fixes() -> Pairs:
            return pair_with_track(gps_track(self._recording), estimate)

        fault, coverage = self._fault(estimate, lost), self._rule.coverage
        names = [name for name in metrics.errors_under(prefix) if not name.endswith(GPS_FIT)]
        self._score_errors(prefix, names, pairs, fault)
        self._score_errors(prefix + GPS_FIT, [prefix + GPS_FIT], cache(on_fixes), fault)
        self._scores.measure_one(f"{prefix}coverage", lambda: coverage(estimate.stamps, lost))

    def _score_errors(
        self, key: str, names: list[str], pairs: Callable[[], Pairs], fault: str | None
    ) -> None:
        score_errors(self._scores, names, pairs, self._alignment, self._settings)
        self._set_fault(names, fault)
        with suppress(UndefinedError):
            errors = accuracy.position_errors(aligned(pairs(), self._alignment))
            self._scores.subsamples[key] = Subsample.of_pairs(pairs(), errors, self._rule.span)

    def _repeat_as_final(self) -> None:
        scores = self._scores
        for name in (*metrics.errors_under(FINAL), f"{FINAL}coverage"):
            scores.repeat(online := name.removeprefix(FINAL), name)
            self._set_fault([name], scores.coverage_faults.get(online))
        scores.subsamples |= {FINAL + key: each for key, each in scores.subsamples.items()}

    def _score_latency(self) -> None:
        def latency() -> float:
            if self._trial.entry.kind is None:
                raise UndefinedError(_MADE_BEFOREHAND)
            if not len(stamps):
                raise UndefinedError(metrics.NO_POSE)
            self._scores.subsamples[LATENCY] = Subsample.of_values(
                stamps, delays, lost, self._rule.span
            )
            return weighted_quantile(delays, time_weights(stamps), _LATENCY_QUANTILE)

        stamps, lost = self._delivery.delivered.stamps, self._delivery.lost
        delays = (self._delivery.handovers - stamps) / NANOSECONDS
        self._scores.measure_one(LATENCY, latency)
        self._set_fault([LATENCY], self._rule.fault(stamps, lost))

    def _score_kidnappings(self) -> None:
        """To be lost until a recovery is as good as to be wrong, so that time is excused."""

        def settled() -> Pairs:
            if not self._truth.jumps:
                raise UndefinedError(NO_KIDNAPPING)
            return self._online().select(~contains(recovering, self._online().estimate.stamps))

        names = list(metrics.RECOVERY_METRICS)
        self._scores.measure(names, lambda: worst_recovery(self._truth, self._recoveries))
        spans = [(each.kidnapped, each.recovered) for each in self._recoveries if each]
        recovering = np.array(spans, np.int64).reshape(-1, 2)
        fault = self._fault(self._trial.online, self._delivery.lost, recovering)
        self._set_fault(names, fault)
        errors = metrics.errors_under(SETTLED)
        self._score_errors(SETTLED, errors, cache(settled), fault)

    @cached_property
    def _recoveries(self) -> list[Recovery | None]:
        """Late poses count, from their hand-over, so that the metric shows how late they were."""
        truth, delivery, settings = self._recording.truth, self._delivery, self._settings
        if truth is None or not truth.jumps:
            return []
        pairs = pair_interpolated(truth, delivery.delivered, delivery.lost)
        if not len(pairs):
            return [None] * len(truth.jumps)
        rows = np.searchsorted(delivery.delivered.stamps[:-1], pairs.estimate.stamps)
        return recoveries(
            truth,
            aligned(pairs, self._alignment),
            delivery.handovers[rows],
            settings.recovery_radius,
            settings.recovery_hold,
            self._recording.episodes,
        )

    def _score_closures(self, sparse: SparseMap) -> None:
        def pairs() -> Pairs:
            if sparse.before_closure is None:
                raise UndefinedError("it closed no loop")
            return self._paired(sparse.before_closure)

        scores, names = self._scores, metrics.errors_under(BEFORE_CLOSURE)
        scores.measure_one("closures", lambda: len(sparse.closures))
        scores.measure_one("false_closures", lambda: count_false(sparse.closures, self._truth))
        score_errors(scores, names, cache(pairs), self._alignment, self._settings)
        self._set_fault([*names, "false_closures"], scores.coverage_faults.get("ate_rmse"))

    def _score_places(self) -> None:
        def shares() -> list[float]:
            assert recognition is not None
            pairs, tolerances = aligned(self._online(), self._alignment), metrics.PLACE_METRICS
            return shares_within(
                recognition.places, pairs, recognition.stamps, [*tolerances.values()]
            )

        entry, account = self._trial.entry, self._trial.account
        if (recognition := account.recognition) is not None:
            self._scores.measure(metrics.PLACE_METRICS, shares)
        if entry.is_localizer:
            given, saved = entry.given_map, account.saved_map or b""
            size = given.stat().st_size if given else len(saved)
            self._scores.measure_one(metrics.MAP_SIZE, lambda: size / 1e6)

    def _fault(
        self, estimate: Trajectory, lost: Stamps | None, excused: Intervals | None = None
    ) -> str | None:
        truth, fault = self._recording.truth, self._rule.fault(estimate.stamps, lost, excused)
        if fault and self._delivery.late and estimate is self._trial.online:
            return f"{fault}: {self._delivery.lateness}"
        is_laid_on_truth = self._alignment == Alignment.ORIGIN and len(estimate)
        if is_laid_on_truth and truth and truth.jumps and estimate.stamps[0] >= truth.jumps[0]:
            return fault or "it is an odometry that gave its first pose only after the kidnapping"
        return fault

    def _set_fault(self, names: Iterable[str], fault: str | None) -> None:
        if fault is not None:
            self._scores.coverage_faults |= dict.fromkeys(names, fault)

    def _paired(self, estimate: Trajectory, lost: Stamps | None = None) -> Pairs:
        truth = self._truth
        if not len(estimate):
            raise UndefinedError(
                self._delivery.lateness if self._delivery.late else metrics.NO_POSE
            )
        return pair_interpolated(truth, estimate, lost)

    @property
    def _truth(self) -> Trajectory:
        if self._recording.truth is None:
            raise UndefinedError("the recording has no truth")
        return self._recording.truth
