"""Absolute measurements (GNSS fixes and localizers' poses), their gating, and sources' health."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.lie import rotation_from_rpy, rpy_from_rotation
from trailbed.core.pose import Pose
from trailbed.system.estimation import noise_models
from trailbed.system.estimation.gating import passes_gate
from trailbed.system.estimation.validation import WorldFix
from trailbed.system.fusion.extrinsics import extrinsics_key, with_extrinsics_floor
from trailbed.system.fusion.factors import AbsoluteMeasurement, BiasTerm, absolute_pose_factor, skew
from trailbed.system.fusion.fixed_lag_smoother import GateResult, PendingUpdate
from trailbed.system.fusion.propagation import NodeContext
from trailbed.system.fusion.settings import FusionSettings

_FAILURES_TO_SUSPEND = 2  # of the gate, in a row
_PASSES_TO_RESUME = 3
_GROSS_DISTANCE = 2.5  # m. A localizer that is further off is not merely overconfident.
_GROSS_YAW = 0.5  # rad. A vehicle that skids on snow is 0.3 rad off the taught heading.
_MAX_INFLATED_SIGMA = 0.6  # m, up to which a localizer's sigma is inflated
_MAX_INFLATING_NIS = 16.0  # per degree of freedom
_MAX_SIGMA = 1e3  # m or rad. A larger one would drown the other axes in rounding.

# A localizer's bias is a Gauss-Markov process over distance, counted in correlation lengths. A
# precise one errs as its map does. A coarse one errs as the driver strays from the taught line.
_SIGMAS = (0.2, 0.4)  # m, of a precise and of a coarse localizer
_CORRELATION_LENGTHS = (20.0, 6.0)  # m, of their biases
_BIAS_SHARE = 0.8  # of a pose's variance
_BIASES = [noise_models.GaussMarkov(1.0, decay=1.0)] * 6
_BIAS_PERIOD = 0.1  # correlation lengths, for which one variable holds the biases
_AVERAGING_LENGTH = 0.5  # correlation lengths, over which the covariance is averaged
_KIDNAP_LENGTH = 5.0  # correlation lengths, by which a kidnapping ages the biases
_MARKED_CHANGE = math.log(1.5)  # of the sigma, beyond which the bias is a different one


class GatedMeasurement(NamedTuple):
    """An absolute measurement beside its prediction, for initialization and kidnap detection."""

    source: str
    stamp: int
    measured: Floats
    predicted: Floats
    variance: float  # along a horizontal axis
    yaw_error: float | None  # rad, measured less predicted. A fix has none.
    has_passed: bool
    is_used: bool  # False also while the source is suspended

    @property
    def distance(self) -> float:
        return math.dist(self.measured, self.predicted)

    @property
    def is_gross_error(self) -> bool:
        return self.distance > _GROSS_DISTANCE or abs(self.yaw_error or 0.0) > _GROSS_YAW

    @property
    def is_conflicting(self) -> bool:
        """Tell whether it is evidence of a kidnapping. A pose's small error inflates it instead."""
        return not self.has_passed and (self.yaw_error is None or self.is_gross_error)


class SourceHealth(NamedTuple):
    """What an absolute source's measurements so far have shown about it."""

    failures: int = 0  # of the gate, in a row
    passes_owed: int = 0  # of the gate, before a suspended source is used again
    white_share: float = noise_models.INITIAL_WHITE_SHARE  # of a receiver's variance
    inflation: float = 1.0  # of a localizer's covariance, adapted to its NIS
    sigma: float | None = None  # m, when that last changed markedly
    # Its covariance since then, along level body axes. It is an average, since a bias whose scale
    # flickered with each measurement would seem to be observable.
    covariance: Floats = np.eye(6)
    clock: float = 0.0  # the correlation lengths by which its bias has aged
    travelled: float = 0.0  # m, at its last measurement

    def after_kidnapping(self) -> "SourceHealth":
        return SourceHealth(clock=self.clock + _KIDNAP_LENGTH, travelled=self.travelled)

    def after_report(self, covariance: Floats, sigma: float, travelled: float) -> "SourceHealth":
        """Age the bias by the distance travelled, and by a marked change of the reported sigma."""
        aged = (travelled - self.travelled) / float(np.interp(sigma, _SIGMAS, _CORRELATION_LENGTHS))
        later = self._replace(clock=self.clock + aged, travelled=travelled)
        change = abs(math.log(sigma / (self.sigma or sigma)))
        if self.sigma is None or change >= _MARKED_CHANGE:
            return later._replace(sigma=sigma, covariance=covariance, clock=later.clock + change)
        kept = math.exp(-aged / _AVERAGING_LENGTH)
        return later._replace(covariance=covariance + kept * (self.covariance - covariance))

    def after_gate(self, has_passed: bool) -> "SourceHealth":
        if has_passed:
            return self._replace(failures=0, passes_owed=max(self.passes_owed - 1, 0))
        is_suspended = self.passes_owed or self.failures + 1 >= _FAILURES_TO_SUSPEND
        owed = _PASSES_TO_RESUME if is_suspended else 0
        return self._replace(failures=self.failures + 1, passes_owed=owed)


class AbsoluteUpdater:
    """Gates the absolute measurements of one node, and adds their factors."""

    def __init__(
        self,
        update: PendingUpdate,
        context: NodeContext,
        body_from_imu: Pose,
        settings: FusionSettings,
        health: Mapping[str, SourceHealth],
    ) -> None:
        self.update, self.context, self.body_from_imu = update, context, body_from_imu
        self._settings, self.health = settings, defaultdict(SourceHealth, health)
        self.measurements: list[GatedMeasurement] = []

    def add_fix(self, source: str, stamp: int, fix: WorldFix, lever_arm: Floats) -> None:
        """Add the position of an antenna at `lever_arm` on the body."""
        processes = noise_models.gnss_biases(self._settings.gps_correlation_time)
        biases = self.update.bias_key(source, processes, self.context.seconds)
        shares = np.sqrt([noise_models.GNSS_SLOW_SHARE, noise_models.GNSS_FAST_SHARE])
        terms = [BiasTerm(biases, np.kron(shares, np.linalg.cholesky(fix.covariance)))]
        velocity = self.context.propagation.path.velocities[-1]
        share = self.health[source].white_share
        unreported = noise_models.unreported_gnss_variance(float(velocity @ velocity))
        noise = share * fix.covariance + unreported * np.eye(3)
        nis = self._gate(source, stamp, fix.position, None, lever_arm, terms, noise)
        if self.measurements[-1].is_used:
            share = noise_models.adapted_white_share(share, nis)
            self.health[source] = self.health[source]._replace(white_share=share)

    def add_pose(
        self, source: str, stamp: int, pose: Pose, covariance: Floats, *, is_external: bool = True
    ) -> None:
        """Add a pose of the body. One that is not external derives from the graph's own poses."""
        shrinking = (_MAX_SIGMA / np.sqrt(covariance.diagonal())).clip(max=1.0)
        covariance, health = covariance * np.outer(shrinking, shrinking), self.health[source]
        reported = float(covariance.diagonal()[:2].mean()) + noise_models.LEVER_ARM_SIGMA**2
        inflation = min(health.inflation, max(_MAX_INFLATED_SIGMA**2 / reported, 1.0))
        covariance = with_extrinsics_floor(inflation * covariance, self._settings)
        # Level axes, or an unknown height would leak into the position as the vehicle pitches.
        axes = np.kron(np.eye(2), rotation_from_rpy(0.0, 0.0, rpy_from_rotation(pose.rotation)[2]))
        level, sigma = axes.T @ covariance @ axes, math.sqrt(inflation * reported)
        self.health[source] = health = health.after_report(level, sigma, self.context.travelled)

        biases = self.update.bias_key(source, _BIASES, health.clock, _BIAS_PERIOD)
        root = np.linalg.cholesky(_BIAS_SHARE * health.covariance)
        terms = [BiasTerm(biases, axes @ root @ axes.T)]
        if is_external:
            by_arm = pose.rotation @ skew(self.body_from_imu.translation)
            extrinsics = extrinsics_key(self.update, self._settings)
            terms.append(BiasTerm(extrinsics, np.vstack([by_arm, pose.rotation])))
        noise = (1.0 - _BIAS_SHARE) * covariance
        noise += self.context.propagation.unmeasured_covariance(self.context.age(stamp))
        nis = self._gate(source, stamp, pose.translation, pose.rotation, np.zeros(3), terms, noise)
        if self.context.is_initialized and not self.measurements[-1].is_gross_error:
            # The inflation rises at once, and falls slowly.
            inflation *= min(nis, _MAX_INFLATING_NIS) ** (0.5 if nis > 1.0 else 0.05)
        self.health[source] = self.health[source]._replace(inflation=max(inflation, 1.0))

    def _gate(
        self,
        source: str,
        stamp: int,
        position: Floats,
        rotation: Floats | None,
        lever_arm: Floats,
        biases: Sequence[BiasTerm],
        noise: Floats,
    ) -> float:
        """Gate and add a factor, whose first bias is the source's own. Return the NIS per DoF."""
        update, context, dof, yaw_error = self.update, self.context, len(noise), None
        node_from_imu, age = context.node_from_imu(stamp), context.age(stamp)
        arm = node_from_imu.transformFrom(lever_arm - self.body_from_imu.translation)
        arm = arm + age * context.propagation.path.end_velocity
        if rotation is not None:
            rotation = rotation @ node_from_imu.rotation().matrix().T
            change = rotation @ update.values.atPose3(update.keys.pose).rotation().matrix().T
            yaw_error = math.atan2(change[1, 0] - change[0, 1], change[0, 0] + change[1, 1])
        measurement = AbsoluteMeasurement(position, rotation, arm, age)
        model = absolute_pose_factor(update.keys, measurement, biases)
        innovation = update.innovation(model)

        nis, has_passed, is_used = innovation.nis(noise), False, False
        if context.is_initialized:
            has_passed = passes_gate(nis, dof, self._settings.gate)
            self.health[source] = self.health[source].after_gate(has_passed)
            is_used = has_passed and not self.health[source].passes_owed
            update.gate_results.append(GateResult(source, stamp, nis, dof, is_used))
        if is_used:
            update.accept(model, innovation, noise)
        variance = float((noise + biases[0].jacobian @ biases[0].jacobian.T).diagonal()[:2].max())
        compared = position, position + innovation.residual[:3], variance, yaw_error
        self.measurements.append(GatedMeasurement(source, stamp, *compared, has_passed, is_used))
        return nis / dof
