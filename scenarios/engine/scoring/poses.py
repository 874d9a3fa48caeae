"""Scores an estimator's poses: errors, coverage, latency, recovery, loop closures and places."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.metrics import accuracy
from trailbed.core.metrics.alignment import (
    Alignment,
    Pairs,
    aligned,
    pair_interpolated,
    truth_from_first_pose,
)
from trailbed.core.metrics.availability import Intervals, contains
from trailbed.core.metrics.gps_fit import fit_to_track, gps_track, pair_with_track
from trailbed.core.metrics.place_recognition import count_false_closures, place_accuracies
from trailbed.core.metrics.recovery import NO_KIDNAPPING, Recovery, recoveries, worst_recovery
from trailbed.core.metrics.sampling import time_weights, weighted_quantile
from trailbed.core.metrics.scores import Scores, UndefinedError
from trailbed.core.metrics.subsample import Subsample
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios.engine.config.scenario import ScoringSettings
from trailbed.scenarios.engine.runner.playback import EstimatorRun
from trailbed.scenarios.engine.scoring.coverage import CoverageRule
from trailbed.scenarios.engine.scoring.metric_registry import (
    BEFORE_CLOSURE,
    FINAL,
    GPS_FIT,
    LATENCY,
    MADE_BEFOREHAND,
    METRICS,
    NO_POSE,
    SETTLED,
    Group,
    PoseErrors,
    errors_under,
    names_in,
)
from trailbed.system.estimator import Frame, SparseMap
from trailbed.system.recognition import Recognition

_LATENCY_QUANTILE = 0.95
_PLACE_TOLERANCES = (1, 3, 5)


@dataclass
class EstimatorScores(Scores):
    coverage_faults: dict[str, str] = field(default_factory=dict)
    subsamples: dict[str, Subsample] = field(default_factory=dict)

    def copy(self, source: Scores, name: str, under: str) -> None:
        if (value := source.values[name]) is None:
            self.decline([under], source.reasons[name])
        else:
            self.measure_one(under, lambda: value)

    def set_fault(self, names: Iterable[str], fault: str | None) -> None:
        if fault is not None:
            self.coverage_faults |= dict.fromkeys(names, fault)


def alignment_of(frame: Frame) -> Alignment:
    return Alignment.NONE if frame == Frame.WORLD else Alignment.ORIGIN


def world_from_frame(frame: Frame, estimate: Trajectory, recording: Recording) -> Pose:
    """Align an estimator's frame with the truth, or else with the GPS track."""
    if frame == Frame.ODOMETRY and recording.truth is not None:
        if len(pairs := pair_interpolated(recording.truth, estimate)):
            return truth_from_first_pose(pairs)
    elif frame == Frame.ODOMETRY:
        with suppress(UndefinedError):
            return fit_to_track(pair_with_track(gps_track(recording), estimate)).world_from_frame
    return Pose.identity()


def score_errors(scores: Scores, names: Iterable[str], errors: PoseErrors) -> None:
    for name in names:
        formula = METRICS[name].formula
        assert formula is not None
        scores.measure_one(name, partial(formula, errors))


class PoseScorer:
    """Adds to `scores` those of the poses of one estimator that ran to the end."""

    def __init__(
        self,
        run: EstimatorRun,
        rule: CoverageRule,
        settings: ScoringSettings,
        scores: EstimatorScores,
    ) -> None:
        self._run, self._outputs, self._settings, self._scores = run, run.outputs, settings, scores
        self._rule, self._recording = rule, rule.recording
        self._alignment = alignment_of(run.spec.frame)
        self._online = self._errors(partial(self._paired, run.outputs.padded, run.outputs.lost))

    def score(self) -> str | None:
        """Return the coverage fault of the online trajectory, if it has one."""
        run, record = self._run, self._run.record
        fault = self._score_trajectory("", run.online, self._online, self._outputs.lost)
        if run.final is run.online:
            self._repeat_as_final()
        else:
            final = self._errors(partial(self._paired, run.final))
            self._score_trajectory(FINAL, run.final, final, None)
        self._score_latency()
        self._score_kidnappings()
        if record.sparse_map is not None:
            self._score_closures(record.sparse_map, fault)
        if record.recognition is not None:
            self._scores.measure(names_in(Group.PLACES), partial(self._places, record.recognition))
        if run.spec.is_localizer:
            given = run.spec.given_map
            size = given.stat().st_size if given else len(record.saved_map or b"")
            self._scores.measure_one("map_size", lambda: size / 1e6)
        return fault

    def _score_trajectory(
        self, prefix: str, estimate: Trajectory, errors: PoseErrors, lost: Stamps | None
    ) -> str | None:
        fault, gps_fit = self._fault(estimate, lost), prefix + GPS_FIT
        on_fixes = self._errors(lambda: pair_with_track(gps_track(self._recording), estimate))
        self._score_errors(prefix, [n for n in errors_under(prefix) if n != gps_fit], errors, fault)
        self._score_errors(gps_fit, [gps_fit], on_fixes, fault)
        coverage = partial(self._rule.coverage, estimate.stamps, lost)
        self._scores.measure_one(f"{prefix}coverage", coverage)
        return fault

    def _score_errors(
        self, key: str, names: list[str], errors: PoseErrors, fault: str | None
    ) -> None:
        score_errors(self._scores, names, errors)
        self._scores.set_fault(names, fault)
        with suppress(UndefinedError):
            distances, span = accuracy.position_errors(errors.pairs), self._rule.span
            self._scores.subsamples[key] = Subsample.of_pairs(errors.unaligned, distances, span)

    def _repeat_as_final(self) -> None:
        scores = self._scores
        for name in (*errors_under(FINAL), f"{FINAL}coverage"):
            online = METRICS[name].base
            scores.copy(scores, online, name)
            scores.set_fault([name], scores.coverage_faults.get(online))
        scores.subsamples |= {FINAL + key: each for key, each in scores.subsamples.items()}

    def _score_latency(self) -> None:
        scores, stamps, lost = self._scores, self._outputs.delivered.stamps, self._outputs.lost
        scores.set_fault([LATENCY], self._rule.fault(stamps, lost))
        if self._run.spec.kind is None or not len(stamps):
            scores.decline([LATENCY], NO_POSE if self._run.spec.kind else MADE_BEFOREHAND)
            return
        delays, weights = (self._outputs.handovers - stamps) / NANOSECONDS, time_weights(stamps)
        scores.subsamples[LATENCY] = Subsample.of_values(stamps, delays, lost, self._rule.span)
        scores.measure_one(LATENCY, lambda: weighted_quantile(delays, weights, _LATENCY_QUANTILE))

    def _score_kidnappings(self) -> None:
        """Being lost until a recovery is no worse than being wrong, so that outage is excused."""

        def settled() -> Pairs:
            if not self._truth.jumps:
                raise UndefinedError(NO_KIDNAPPING)
            pairs = self._online.unaligned
            return pairs.select(~contains(recovering, pairs.estimate.stamps))

        names = ["recovery_time", "recovery_distance"]
        self._scores.measure(names, lambda: worst_recovery(self._truth, self._recoveries))
        spans = [(each.kidnapped, each.recovered) for each in self._recoveries if each]
        recovering = np.array(spans, np.int64).reshape(-1, 2)
        fault = self._fault(self._run.online, self._outputs.lost, recovering)
        self._scores.set_fault(names, fault)
        self._score_errors(SETTLED, errors_under(SETTLED), self._errors(settled), fault)

    @cached_property
    def _recoveries(self) -> list[Recovery | None]:
        """Late poses count from their hand-over, so that the metric shows how late they were."""
        truth, outputs, settings = self._recording.truth, self._outputs, self._settings
        if truth is None or not truth.jumps:
            return []
        pairs = pair_interpolated(truth, outputs.delivered, outputs.lost)
        if not len(pairs):
            return [None] * len(truth.jumps)
        rows = np.searchsorted(outputs.delivered.stamps[:-1], pairs.estimate.stamps)
        return recoveries(
            truth,
            aligned(pairs, self._alignment),
            outputs.handovers[rows],
            settings.recovery_radius,
            settings.recovery_hold,
            self._recording.episodes,
        )

    def _score_closures(self, sparse: SparseMap, fault: str | None) -> None:
        def before_closure() -> Pairs:
            if sparse.before_closure is None:
                raise UndefinedError("it closed no loop")
            return self._paired(sparse.before_closure)

        scores, names = self._scores, errors_under(BEFORE_CLOSURE)
        scores.measure_one("closures", lambda: len(sparse.closures))
        scores.measure_one(
            "false_closures", lambda: count_false_closures(sparse.closures, self._truth)
        )
        score_errors(scores, names, self._errors(before_closure))
        scores.set_fault([*names, "false_closures"], fault)

    def _places(self, found: Recognition) -> list[float]:
        queries = np.unique(found.stamps)  # Two cameras may each log a match at one stamp.
        return place_accuracies(found.places, self._online.pairs, queries, _PLACE_TOLERANCES)

    def _fault(
        self, estimate: Trajectory, lost: Stamps | None, excused: Intervals | None = None
    ) -> str | None:
        truth, fault = self._recording.truth, self._rule.fault(estimate.stamps, lost, excused)
        if fault and self._outputs.late and estimate is self._run.online:
            return f"{fault}: {self._outputs.lateness}"
        is_aligned = self._alignment == Alignment.ORIGIN and len(estimate)
        if is_aligned and truth and truth.jumps and estimate.stamps[0] >= truth.jumps[0]:
            return fault or "it is an odometry that gave its first pose only after the kidnapping"
        return fault

    def _errors(self, pair: Callable[[], Pairs]) -> PoseErrors:
        return PoseErrors(pair, self._alignment, self._settings)

    def _paired(self, estimate: Trajectory, lost: Stamps | None = None) -> Pairs:
        truth = self._truth
        if not len(estimate):
            raise UndefinedError(self._outputs.lateness if self._outputs.late else NO_POSE)
        return pair_interpolated(truth, estimate, lost)

    @property
    def _truth(self) -> Trajectory:
        if self._recording.truth is None:
            raise UndefinedError("the recording has no truth")
        return self._recording.truth
