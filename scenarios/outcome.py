"""A run's numbers and its verdict, without the drive and the trajectories behind them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

from trailbed.core.metrics.subsample import Subsample
from trailbed.scenarios.checks import Check, judge
from trailbed.scenarios.metrics import NO_POSE
from trailbed.scenarios.schema import Scenario


@dataclass(frozen=True, eq=False)
class EstimatorOutcome:
    metrics: Mapping[str, float | None]
    reasons: Mapping[str, str]
    """Why each metric that is None could not be computed."""
    failure: str | None
    """What stopped it, if it did not run to the end."""
    log: str
    """What an outside estimator printed, and the traceback of a crash."""
    warnings: tuple[str, ...]
    _: KW_ONLY
    coverage_faults: Mapping[str, str] = field(default_factory=dict)
    """By metric, where the estimator had no fresh pose for too long for that to count."""
    subsamples: Mapping[str, Subsample] = field(default_factory=dict)
    """By the prefix of the metrics that it serves, or by the name of a `gps_fit` or `latency`."""
    checksums: Mapping[str, float] = field(default_factory=dict)
    """By stream, of the sensor data that it depends on."""

    @property
    def silence(self) -> str | None:
        """Say so if it should give poses and gave none, neither online nor at the end."""
        shares = [self.metrics.get(name) for name in ("coverage", "final_coverage")]
        return NO_POSE if shares == [0.0, 0.0] else None


@dataclass(frozen=True, eq=False)
class Outcome:
    scenario: Scenario
    mishap: str | None
    """What ended the drive early."""
    estimators: Mapping[str, EstimatorOutcome]
    """By label."""

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        checks = []
        if self.mishap is not None:
            checks.append(Check(None, None, "reaches the end", None, False, self.mishap))
        for label, found in self.estimators.items():
            if found.failure is not None:
                checks.append(Check(label, None, "runs to the end", None, False, found.failure))
            checks += judge(label, found, self.scenario.expect, self.source_of_poses(label))
        known = self.scenario.known_failures
        return tuple(replace(check, known_failure=known.get(check.name)) for check in checks)

    def source_of_poses(self, label: str) -> str:
        """The estimator whose coverage counts for this one: itself, or the one that it maps on."""
        entry = next(entry for entry in self.scenario.estimators if entry.label == label)
        sources = [name for name in entry.inputs if entry.is_mapper and name in self.estimators]
        return next(iter(sources), label)

    @property
    def passed(self) -> bool:
        return not any(check.fails_the_run for check in self.checks)
