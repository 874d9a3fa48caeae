"""Plays one recording to several estimators at once, and logs what each of them returns."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import deep_read_only
from trailbed.core.measurements import Estimate, LidarScan, Measurement, StereoFrame
from trailbed.core.metrics.availability import Span
from trailbed.core.recording import Recording, Stream
from trailbed.scenarios.engine.config.estimator_spec import EstimatorSpec
from trailbed.scenarios.engine.config.external_settings import TrajectorySettings
from trailbed.scenarios.engine.runner.executors import Executor
from trailbed.scenarios.engine.runner.output_log import OutputLog
from trailbed.system.estimator import FinalPoses
from trailbed.system.plugins.in_process import RunRecord
from trailbed.system.plugins.output_validation import implausibility, is_outside, stray_stamp

_PROGRESS_STEPS = 200


class TimeLimits(NamedTuple):
    span: Span
    """Of the drive. A stamp outside it is invalid."""
    max_latency: float = math.inf
    """s"""


class EstimatorRun:
    """One estimator on one recording. `outputs`, `online` and `final` are set by `finish`.

    `own_streams` are played to it beside the recording's, as the poses of a trajectory file are.
    """

    def __init__(
        self,
        spec: EstimatorSpec,
        executor: Executor,
        inputs: Sequence[str],
        own_streams: Mapping[str, Stream[Measurement]] | None = None,
    ) -> None:
        self.spec, self.own_streams, self._executor = spec, own_streams or {}, executor
        self.inputs = (*inputs, *self.own_streams)
        self.diagnostics: dict[str, dict[int, float]] = defaultdict(dict)
        self._log, self._newest = OutputLog(), -math.inf
        self.outputs = self._log.sorted(math.inf)
        self.online = self.final = self.outputs.online

    @property
    def record(self) -> RunRecord:
        return self._executor.record

    def feed(self, measurement: Measurement, now: int) -> Sequence[Estimate]:
        """Pass on a measurement, and return the estimates to forward to other estimators."""
        outputs = self._executor.feed(measurement, now)
        return [estimate for handover, estimate in outputs if self._append(handover, estimate)]

    def finish(self, limits: TimeLimits) -> None:
        for handover, estimate in self._executor.finish():
            self._append(handover, estimate)
        log, self._log = self._log, OutputLog()
        outputs, record = log.sorted(limits.max_latency), self.record
        final = outputs.latest if record.final is None else record.final
        is_file = isinstance(self.spec.external, TrajectorySettings)
        fault = (
            stray_stamp(log.stamps, limits.span, may_overrun=is_file)
            or stray_stamp(final.stamps, limits.span, may_overrun=is_file)
            or _stray_hook_stamp(record, limits.span)
            or implausibility(outputs.delivered)
            or implausibility(final)
        )
        if fault:
            record.failure = record.failure or fault
            return
        self.outputs, self.online, self.final = outputs, outputs.online, final
        record.warnings += tuple(outputs.warnings())
        if outside := int(is_outside(final.stamps, limits.span).sum()):
            record.warnings += (f"{outside:,} of its poses lie outside the drive, unscored.",)

    def close(self) -> None:
        self._executor.close()

    def _append(self, handover: int, estimate: Estimate) -> bool:
        """Log an estimate, and say whether it is the newest."""
        self._log.append(handover, estimate)
        if estimate.stamp < self._newest:
            return False
        self._newest = estimate.stamp
        for name, value in (estimate.diagnostics or {}).items():
            self.diagnostics[name][estimate.stamp] = value
        return True


def play(
    recording: Recording,
    runs: Sequence[EstimatorRun],
    observers: Sequence[Callable[[Measurement], None]],
    progress: Callable[[float], None],
    limits: TimeLimits,
) -> None:
    """Read only the streams that are needed. In `runs`, each follows those whose poses it takes."""
    subscribers: dict[str, list[EstimatorRun]] = defaultdict(list)
    for run in runs:
        recording = replace(recording, streams={**recording.streams, **run.own_streams})
        for stream in run.inputs:
            subscribers[stream].append(run)

    def publish(measurement: Measurement, now: int) -> None:
        if measurement.stream in subscribers:
            deep_read_only(measurement)
            for run in subscribers[measurement.stream]:
                for estimate in run.feed(measurement, now):
                    publish(estimate, now)

    arrivals = recording.arrivals(subscribers)
    stride = max(len(arrivals) // _PROGRESS_STEPS, 1)
    with closing(recording.play(subscribers)) as measurements:
        for count, measurement in enumerate(measurements):
            publish(measurement, arrivals.item(count))
            if isinstance(measurement, StereoFrame | LidarScan):
                for observe in observers:
                    observe(measurement)
            if count % stride == 0:
                progress(count / len(arrivals))
        for run in runs:
            run.finish(limits)
            _tell_subscribers(run, subscribers.get(run.spec.label, []), limits.span[1])
    progress(1.0)


def _stray_hook_stamp(record: RunRecord, span: Span) -> str | None:
    """A closure that is stamped in seconds or by index would otherwise never count as false."""
    closures = record.sparse_map.closures if record.sparse_map else ()
    stamps = {
        "closures": [stamp for each in closures for stamp in each[:2] if stamp is not None],
        "recognition": record.recognition.stamps if record.recognition else [],
    }
    for hook, own in stamps.items():
        if fault := stray_stamp(np.array(own, np.int64), span, may_overrun=False):
            return f"in its {hook}, {fault}"
    return None


def _tell_subscribers(run: EstimatorRun, subscribers: Sequence[EstimatorRun], now: int) -> None:
    """Pass on the final trajectory of an estimator that has finished, or its failure."""
    label = run.spec.label
    for each in subscribers:
        if run.record.failure is not None:
            reason = f"{label}, which gives it poses, did not run to the end"
            each.record.failure = each.record.failure or reason
        elif run.final is not run.online and each.spec.kind and each.spec.kind.takes_final_poses:
            each.feed(deep_read_only(FinalPoses(now, run.final, stream=label)), now)
