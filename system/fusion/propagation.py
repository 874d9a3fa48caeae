"""Dead reckoning from a node: by the IMU, or else the odometry, the wheels or the last velocity."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Calibration, ImuCalibration, WheelCalibration
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.noise_models import (
    MANOEUVRE_NOISE,
    dropout_threshold,
    with_noise_floors,
)
from trailbed.system.estimation.strapdown import GRAVITY, integrate_readings
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.settings import FusionSettings

_KNOT_SPACING = 0.02  # s, on a path that has no samples of its own
_MAX_KNOTS = 50
_MAX_VELOCITY_STEP = 4.0  # m/s. A larger one in an odometry is a loop closure, and not motion.
_MAX_WHEEL_AGE = 0.5  # s


@dataclass(frozen=True)
class NodeState:
    """The pose, velocity and biases of the IMU frame, which `extrinsics.py` defines."""

    pose: gtsam.Pose3
    velocity: Floats  # along the world's axes
    bias: gtsam.imuBias.ConstantBias

    @cached_property
    def local_velocity(self) -> Floats:
        return self.pose.rotation().unrotate(self.velocity)

    @cached_property
    def local_gravity(self) -> Floats:
        return self.pose.rotation().unrotate(GRAVITY)

    @cached_property
    def reading_bias(self) -> Floats:
        """Return the biases in the order of a reading: gyros, then accelerometers."""
        return np.append(self.bias.gyroscope(), self.bias.accelerometer())


class RelativePath(NamedTuple):
    """The IMU frame's motion at some knots, relative to its pose at the first."""

    seconds: Floats
    rotations: Floats
    positions: Floats
    velocities: Floats

    @property
    def end(self) -> gtsam.Pose3:
        return self._knot(-1)

    @property
    def end_velocity(self) -> Floats:
        """Return the last velocity, along the last knot's own axes."""
        return self.velocities[-1] @ self.rotations[-1]

    def end_from(self, second: float) -> gtsam.Pose3:
        """Interpolate the pose at that time, and return it relative to the last one."""
        seconds = self.seconds
        after = min(int(np.searchsorted(seconds, second)), len(seconds) - 1)
        pose = self._knot(after)
        if after > 0 and seconds[after] > second:
            share = (second - seconds[after - 1]) / (seconds[after] - seconds[after - 1])
            before = self._knot(after - 1)
            pose = before.retract(share * before.localCoordinates(pose))
        return self.end.between(pose)

    def _knot(self, index: int) -> gtsam.Pose3:
        return gtsam.Pose3(gtsam.Rot3(self.rotations[index]), self.positions[index])


class PropagationSource(Enum):
    """What a path was dead-reckoned from."""

    IMU = auto()
    ODOMETRY = auto()
    WHEELS = auto()  # with a steering angle or a yaw rate
    SPEED = auto()  # the wheels', or else the last one


class Propagation(NamedTuple):
    """A dead-reckoned path over an interval."""

    path: RelativePath
    source: PropagationSource
    readings: Floats | None = None  # the IMU's at each knot, less their biases

    @property
    def is_inertial(self) -> bool:
        return self.source == PropagationSource.IMU

    def unmeasured_covariance(self, seconds: float) -> Floats:
        """Return what the manoeuvres that the source misses add to a pose's covariance."""
        misses = self.source in (PropagationSource.WHEELS, PropagationSource.SPEED)
        return np.diag(misses * np.roll(MANOEUVRE_NOISE, 3) * np.repeat([seconds**3, seconds], 3))


class NodeContext(NamedTuple):
    """What every source is given when a node is built."""

    interval: NodeInterval
    propagation: Propagation
    seconds: float  # since the first node
    travelled: float  # m, likewise
    is_start: bool  # whether no factor ties the node's pose to the one before
    is_initialized: bool  # whether the graph is in the frame of the absolute sources

    def age(self, stamp: int) -> float:
        return (self.interval.end - stamp) / NANOSECONDS

    def node_from_imu(self, stamp: int) -> gtsam.Pose3:
        """Return the IMU frame's pose at that stamp, relative to the new node."""
        return self.propagation.path.end_from(self.interval.duration - self.age(stamp))


class Propagator:
    """Dead-reckons over an interval with the best source that covers it."""

    def __init__(self, calibration: Calibration, settings: FusionSettings) -> None:
        self._settings = settings
        imu = ImuCalibration(body_from_sensor=Pose.identity(), rate=1e3)
        if settings.imu is not None:
            imu = calibration.sensor(settings.imu, ImuCalibration)
        self.imu = with_noise_floors(imu)
        self.body_from_imu = Pose(np.eye(3), imu.body_from_sensor.translation)
        self._lever_arm_cross = np.cross(np.eye(3), self.body_from_imu.translation)
        self._into_imu_frame = np.kron(np.eye(2), imu.body_from_sensor.rotation).T
        self._dropout, self._wheelbase = dropout_threshold(1.0 / imu.rate), math.nan
        if settings.wheels is not None:
            wheels = calibration.sensor(settings.wheels, WheelCalibration)
            self._wheelbase = wheels.wheelbase or math.nan

    def propagate(self, state: NodeState, interval: NodeInterval) -> Propagation:
        return (
            self._by_imu(state, interval)
            or self._by_odometry(state, interval)
            or self._by_wheels(state, interval)
        )

    def body_velocity(self, state: NodeState, interval: NodeInterval, since: Propagation) -> Floats:
        """Return the body origin's velocity at the interval's end, along the IMU frame's axes."""
        path, source, readings = since
        velocity = path.end_velocity
        rates: Floats = np.zeros(3)
        if readings is not None:
            rates = readings[-1, :3]
        elif source == PropagationSource.ODOMETRY:
            turn = gtsam.Rot3(path.rotations[-2].T @ path.rotations[-1])
            rates = gtsam.Rot3.Logmap(turn) / float(path.seconds[-1] - path.seconds[-2])
        elif interval.start == interval.end:
            # At the node itself, the graph's velocity is better than the raw wheel speed.
            velocity = state.local_velocity
            if (reading := self.last_imu_reading(interval)) is not None:
                rates = (reading - state.reading_bias)[:3]
        # A path by the wheels has their speed, which needs no correction for the IMU's lever arm.
        return velocity + self._lever_arm_cross @ rates

    def last_imu_reading(self, interval: NodeInterval) -> Floats | None:
        rows = interval.samples[self._settings.imu].readings if self._settings.imu else []
        return np.array(rows[-1]) @ self._into_imu_frame if rows else None

    def wheel_speed(self, interval: NodeInterval) -> float | None:
        wheels = self._wheel_readings(interval)
        return None if wheels is None else float(wheels[1][-1])

    def _wheel_readings(self, interval: NodeInterval) -> tuple[Floats, Floats, Floats] | None:
        """Return seconds, speeds and yaw rates (NaN if unknown), unless the wheels are stale."""
        if self._settings.wheels is None:
            return None
        stamps, rows = interval.samples[self._settings.wheels]
        seconds = interval.seconds(stamps)
        if not stamps or seconds[-1] < interval.duration - _MAX_WHEEL_AGE:
            return None
        speeds, steering, yaw_rates = np.array(rows).T
        steered = speeds * np.tan(steering) / self._wheelbase
        return seconds, speeds, np.where(np.isfinite(yaw_rates), yaw_rates, steered)

    def _by_imu(self, state: NodeState, interval: NodeInterval) -> Propagation | None:
        if not (samples := _spanning(interval, self._settings.imu)):
            return None
        seconds, rows = samples
        if (seconds[1:] - seconds[:-1]).max() > self._dropout:
            return None
        readings = np.array(rows) @ self._into_imu_frame - state.reading_bias
        knots = integrate_readings(seconds, readings, state.local_velocity, state.local_gravity)
        return Propagation(RelativePath(seconds, *knots), PropagationSource.IMU, readings)

    def _by_odometry(self, state: NodeState, interval: NodeInterval) -> Propagation | None:
        if not (samples := _spanning(interval, self._settings.odometry)):
            return None
        seconds, estimates = samples
        poses = [pose @ self.body_from_imu for each in estimates if (pose := each.tracked_pose)]
        if len(poses) < len(estimates):
            return None
        first_from_frame = poses[0].inverse()
        rotations = first_from_frame.rotation @ np.array([pose.rotation for pose in poses])
        positions = first_from_frame.apply(np.array([pose.translation for pose in poses]))
        path = RelativePath(seconds, rotations, positions, np.gradient(positions, seconds, axis=0))
        is_jump = np.abs(path.velocities - state.local_velocity).max() > _MAX_VELOCITY_STEP
        return None if is_jump else Propagation(path, PropagationSource.ODOMETRY)

    def _by_wheels(self, state: NodeState, interval: NodeInterval) -> Propagation:
        """Dead-reckon on a plane, without side slip."""
        count = min(round(interval.duration / _KNOT_SPACING), _MAX_KNOTS) + 2
        seconds, readings = np.linspace(0.0, interval.duration, count), np.zeros((count, 6))
        source, speeds = PropagationSource.SPEED, np.full(count, state.local_velocity[0])
        if (wheels := self._wheel_readings(interval)) is not None:
            speeds, yaw_rates = (np.interp(seconds, wheels[0], values) for values in wheels[1:])
            has_no_gap = np.diff(wheels[0]).max(initial=0.0) <= _MAX_WHEEL_AGE
            if has_no_gap and np.isfinite(yaw_rates).all():
                source, readings[:, 2] = PropagationSource.WHEELS, yaw_rates
        rotations, _, _ = integrate_readings(seconds, readings, np.zeros(3), np.zeros(3))
        velocities = speeds[:, None] * rotations[:, :, 0]
        steps = np.diff(seconds)[:, None] * (velocities[1:] + velocities[:-1]) / 2.0
        positions = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
        return Propagation(RelativePath(seconds, rotations, positions, velocities), source)


def _spanning(interval: NodeInterval, stream: str | None) -> tuple[Floats, list[Any]] | None:
    """Return a stream's seconds and readings, if it has a sample at each end of the interval."""
    stamps, readings = interval.samples[stream] if stream else ([], [])
    is_spanning = len(stamps) > 1 and (stamps[0], stamps[-1]) == (interval.start, interval.end)
    return (interval.seconds(stamps), readings) if is_spanning else None
