"""The wheels: they roll without side slip, unless the others say that they slip."""

import math
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.filters import allowances
from trailbed.system.filters.allowances import Wander, rolling_noise
from trailbed.system.fusion.constraints import Influence, skew, stepped
from trailbed.system.fusion.draft import Draft, Probe, Verdict, passes
from trailbed.system.fusion.reckoning import Basis
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.sources.moment import Moment
from trailbed.system.fusion.sources.rolling import shift_of

_RENEWAL = 0.9
"""s, for which one variable holds the wheels' errors"""
_STANDING_TURN = 2e-5
"""rad, in one stretch"""
_BLINDNESS = {Basis.IMU: 0.0, Basis.ODOMETRY: 0.015, Basis.WHEELS: 0.05, Basis.SPEED: 0.05}
"""Shares of the speed, for the creep that no IMU feels and the slip that nothing sees."""
_FIRM_CREEP = 0.02
"""Per m/s^2. What tyres creep beyond this is soft ground's doing, and comes and goes with it."""
_TWIST, _CRAWL = 0.05, 1.0
"""m/s/sqrt(Hz) for each m/s^2 that a tyre carries, and m/s at which that has faded"""
_LEAST_SLIDE = 0.05
"""m/s"""
_HEAVE_DOUBT = 4.0
"""Times a heave, which keeps its sign for many stretches."""
_MOST_OVERRUN = 0.7
"""Of wheels that still move the vehicle on."""


class Grip(NamedTuple):
    forward_slip: float = 0.0
    side_slip: float = 0.0
    """m/s"""
    looseness: float = 0.0
    """The share of the speed that slip has lately been."""
    jitter: float = 0.0
    """The variance of one sample's speed."""
    overrun: float = 0.0
    """The share of the wheels' speed that was no travel, in the last stretch."""

    @property
    def is_slipping(self) -> bool:
        return self.forward_slip > allowances.LEAST_SLIP or self.side_slip > _LEAST_SLIDE

    @property
    def looks_like_spin(self) -> bool:
        """Whether soft ground alone would explain what the wheels say."""
        return 0.0 < self.overrun < _MOST_OVERRUN and self.side_slip < 0.5 * self.forward_slip


class Wheels:
    def __init__(
        self, name: str, hub_from_axle: Pose, rate: float, settings: FusionSettings
    ) -> None:
        self._name, self._mount, self._rate, self._gate = name, hub_from_axle, rate, settings.gate
        self._imu = settings.imu
        scale, *others = allowances.wheel_errors(settings.wheel_scale_error, settings.mount_error)
        # A tyre goes soft too slowly to count as slipping, so the scale is always free to move.
        self._errors = scale._replace(walk=allowances.SCALE_WALK), *others

    def weigh(self, draft: Draft, moment: Moment, grip: Grip) -> Grip:
        stretch, run = moment.stretch, moment.stretch.runs[self._name]
        stamps, readings = stretch.news(self._name)
        if moment.is_start or not stamps:
            return grip
        duration, speeds = stretch.duration, np.array(readings)[:, 0]
        velocities, rates, forces = self._at_axle(moment, stretch.seconds(stamps))
        surplus = speeds[:, None] * np.eye(3)[0] - velocities
        errors = draft.slow_error(self._name, self._wanders(grip), moment.seconds, _RENEWAL)
        influence = Influence(errors, duration * _per_error(speeds, rates, forces))
        ends, path = (draft.earlier.pose, draft.keys.pose), moment.reckoning.path
        rows = shift_of(self._mount, moment)
        offset = duration * surplus.mean(axis=0)
        probe = draft.probe(stepped(*ends, path.end, rows, offset, [influence]))

        pace = abs(float(np.mean(velocities[:, 0]) + (offset[0] + probe.residual[0]) / duration))
        if len(speeds) > 1:
            found = float(np.mean(np.diff(surplus[:, 0]) ** 2)) / 2.0
            share = min(duration / allowances.JITTER_TIME, 1.0)
            grip = grip._replace(jitter=grip.jitter + share * (found - grip.jitter))
        pull = float(np.mean(forces[:, 0]))
        blindness = _BLINDNESS[moment.reckoning.basis]
        unknown = grip.jitter / len(speeds) + (blindness * pace) ** 2
        grip = _watched(grip, probe, duration, pace, unknown, pull, float(speeds.mean()))

        _, creep, *_ = draft.values.atVector(errors)
        loose = grip.looseness + blindness + max(creep - _FIRM_CREEP, 0.0)
        densities = rolling_noise(pace, float(rates[:, 2].mean()), *grip[:2], loose)
        heard = min(len(speeds) / self._rate, duration)
        variances = (allowances.STANDING_NOISE**2 + np.array(densities)) / heard
        variances[0] += grip.jitter / len(speeds) + _twist(speeds, pace, pull) ** 2 / heard
        variances[2] += (_HEAVE_DOUBT * _heave(probe, variances[2], duration)) ** 2
        noise = np.diag(variances * duration**2)
        draft.accept(probe, noise)
        if grip.is_slipping:
            # So little of the speed is believed that it goes on record as rejected.
            firm = np.array(rolling_noise(pace, 0.0, 0.0, 0.0, 0.0)) + allowances.STANDING_NOISE**2
            surprise = probe.surprise(np.diag(duration * firm))
            draft.verdicts.append(Verdict(self._name, stamps[-1], surprise, 3, False))
        else:
            draft.verdicts.append(Verdict(self._name, stamps[-1], probe.surprise(noise), 3, True))
            if not (np.abs(np.array(run.readings)[:, ::2]) > allowances.STANDING_SPEED).any():
                self._hold_heading(draft, stamps[-1])
        return grip

    def _at_axle(self, moment: Moment, seconds: Floats) -> tuple[Floats, Floats, Floats]:
        """The velocities, rates and specific forces that the path has, along the axle's axes."""
        path, _, readings = moment.reckoning
        if readings is None:
            rates = gtsam.Rot3.Logmap(path.end.rotation()) / moment.stretch.duration
            readings = np.tile(np.append(rates, np.zeros(3)), (len(path.seconds), 1))
        own = np.vecmat(path.velocities, path.rotations)
        knots = np.hstack([own + readings[:, :3] @ skew(self._mount.translation), readings])
        found = np.transpose([np.interp(seconds, path.seconds, column) for column in knots.T])
        velocities, rates, forces = (part @ self._mount.rotation for part in np.hsplit(found, 3))
        return velocities, rates, forces

    def _wanders(self, grip: Grip) -> list[Wander]:
        """A slip may be no passing one, but other ground."""
        scale, forward, side, *others = self._errors
        if grip.is_slipping:
            forward, side = (each._replace(walk=allowances.CREEP_WALK) for each in (forward, side))
        return [scale, forward, side, *others]

    def _hold_heading(self, draft: Draft, stamp: int) -> None:
        """It is the yaw gyro that this puts to the test, if there is one."""
        ends, noise = (draft.earlier.pose, draft.keys.pose), np.array([[_STANDING_TURN**2]])
        probe = draft.probe(stepped(*ends, gtsam.Pose3(), np.eye(6)[2:3]))
        if is_still := passes(surprise := probe.surprise(noise), 1, self._gate):
            draft.accept(probe, noise)
        if self._imu is not None:
            draft.verdicts.append(Verdict(self._imu, stamp, surprise, 1, is_still))


def _per_error(speeds: Floats, rates: Floats, forces: Floats) -> Floats:
    """(3, 8): what a unit of each of the `wheel_errors` adds to the axle's seeming velocity."""
    speed, (roll, pitch, _) = speeds.mean(), rates.mean(axis=0)
    forward, sideways, _ = np.abs(speeds) @ forces / len(speeds)
    return np.array(
        [
            [speed, forward, 0.0, 0.0, 0.0, 0.0, -pitch, 0.0],
            [0.0, 0.0, sideways, speed, speed, 0.0, roll, 0.0],
            [0.0, 0.0, 0.0, 0.0, 0.0, speed, 0.0, -pitch],
        ]
    )


def _twist(speeds: Floats, pace: float, pull: float) -> float:
    """m/s/sqrt(Hz). A wheel that pulls away first shears its tread, and so turns without travel.

    Beside an IMU, those few centimetres would pass for an error of every other source's scale.
    """
    is_turning = np.abs(speeds).max() > allowances.STANDING_SPEED
    return _TWIST * abs(pull) * max(1.0 - pace / _CRAWL, 0.0) if is_turning else 0.0


def _heave(probe: Probe, usual: float, duration: float) -> float:
    """m/s, beyond what springs allow: of a vehicle that leaps, or is set down on another slope."""
    rise, doubt = abs(probe.residual[2]) / duration, probe.covariance[2, 2] / duration**2
    return float(rise) if rise > allowances.SLIP_GATE * math.sqrt(usual + doubt) else 0.0


def _watched(
    grip: Grip,
    probe: Probe,
    duration: float,
    pace: float,
    unknown: float,
    pull: float,
    speed: float,
) -> Grip:
    """Slip is a residual that neither the wheels' noise nor the graph's doubt explains.

    `unknown` is the variance of the mean speed, beyond what firm ground usually leaves.
    """
    surplus = -probe.residual[:2] / duration
    usual = (allowances.usual_residual(pace) + unknown) * np.array([1.0, 4.0])
    limits = allowances.SLIP_GATE * np.sqrt(probe.covariance.diagonal()[:2] / duration**2 + usual)
    sizes = np.abs(surplus) * (np.abs(surplus) > limits)
    if allowances.pull_and_yet_lag(surplus[0], pull, speed):
        sizes[0] *= allowances.UNLIKELY_SLIP
    faded = np.array(grip[:2]) * math.exp(-duration / allowances.SLIP_TIME)
    forward, side = np.maximum(sizes, faded).tolist()
    looseness = min(forward / max(pace, 1.0), allowances.MOST_LOOSENESS)
    share = min(duration / allowances.LOOSENESS_TIME, 1.0)
    looseness = grip.looseness + share * (looseness - grip.looseness)
    return Grip(forward, side, looseness, grip.jitter, surplus[0] / speed if speed else 0.0)
