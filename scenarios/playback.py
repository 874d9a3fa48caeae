"""Feeding one recording to several estimators at once, so that they share each frame."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing

from trailbed.core.arrays import locked
from trailbed.core.measurements import LidarScan, Measurement, StereoFrame
from trailbed.core.recording import Recording
from trailbed.scenarios.trial import TimeLimits, Trial
from trailbed.system.mapper import FinalPoses

_PROGRESS_STEPS = 200


def play(
    recording: Recording,
    trials: Sequence[Trial],
    observers: Sequence[Callable[[Measurement], None]],
    progress: Callable[[float], None],
    limits: TimeLimits | None = None,
) -> None:
    """Only the streams that some estimator needs are read. Sources come first in `trials`."""
    listeners: dict[str, list[Trial]] = defaultdict(list)
    for trial in trials:
        for stream in trial.inputs:
            listeners[stream].append(trial)

    def deliver(measurement: Measurement, now: int) -> None:
        if measurement.stream in listeners:
            locked(measurement)
            for trial in listeners[measurement.stream]:
                for estimate in trial.feed(measurement, now):
                    deliver(estimate, now)

    arrivals, limits = recording.arrivals(listeners), limits or TimeLimits(recording.span)
    stride = max(len(arrivals) // _PROGRESS_STEPS, 1)
    with closing(recording.play(listeners)) as measurements:
        for count, measurement in enumerate(measurements):
            deliver(measurement, arrivals.item(count))
            if isinstance(measurement, StereoFrame | LidarScan):
                for observe in observers:
                    observe(measurement)
            if count % stride == 0:
                progress(count / len(arrivals))
        for trial in trials:
            trial.finish(limits)
            if trial.final is not trial.online:
                final = FinalPoses(limits.span[1], trial.final, stream=trial.entry.label)
                for listener in listeners.get(final.stream, ()):
                    if listener.entry.is_mapper:
                        listener.feed(locked(final), final.stamp)
    progress(1.0)
