"""The path from a node on: by the IMU, or else the odometry, the wheels or the last velocity."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Calibration, ImuCalibration, WheelCalibration
from trailbed.core.pose import Pose
from trailbed.system.filters.allowances import BLIND_NOISE, longest_silence, with_floors
from trailbed.system.filters.inertial.strapdown import GRAVITY
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.path import Path, rolled, strapped_down, through
from trailbed.system.fusion.settings import FusionSettings

_KNOT_SPACING, _MOST_KNOTS = 0.02, 50
"""s, on a path that has no samples of its own, and their count"""
_LEAP = 4.0
"""m/s. Such a change in an odometry's velocity is a loop closure, and no motion."""
_STALE_WHEELS = 0.5
"""s"""


@dataclass(frozen=True)
class Node:
    """The hub's state."""

    pose: gtsam.Pose3
    velocity: Floats
    """Along the world's axes."""
    bias: gtsam.imuBias.ConstantBias

    @cached_property
    def own_velocity(self) -> Floats:
        return self.pose.rotation().unrotate(self.velocity)

    @cached_property
    def own_gravity(self) -> Floats:
        return self.pose.rotation().unrotate(GRAVITY)

    @cached_property
    def offsets(self) -> Floats:
        """The bias, in the order of a reading."""
        return np.append(self.bias.gyroscope(), self.bias.accelerometer())


class Basis(Enum):
    IMU = auto()
    ODOMETRY = auto()
    WHEELS = auto()
    """With a steering angle or a yaw rate."""
    SPEED = auto()
    """The wheels', or else the last one."""


class Reckoning(NamedTuple):
    path: Path
    basis: Basis
    readings: Floats | None = None
    """The IMU's at each knot: the hub's rates and forces, less their biases."""

    @property
    def is_inertial(self) -> bool:
        return self.basis == Basis.IMU

    def unmeasured(self, seconds: float) -> Floats:
        """What the manoeuvres that the path misses in that time add to a pose's covariance."""
        misses = self.basis in (Basis.WHEELS, Basis.SPEED)
        return np.diag(misses * np.roll(BLIND_NOISE, 3) * np.repeat([seconds**3, seconds], 3))


class Reckoner:
    def __init__(self, calibration: Calibration, settings: FusionSettings) -> None:
        self._settings = settings
        imu = ImuCalibration(body_from_sensor=Pose.identity(), rate=1e3)
        if settings.imu is not None:
            imu = calibration.sensor(settings.imu, ImuCalibration)
        self.imu = with_floors(imu)
        self.body_from_hub = Pose(np.eye(3), imu.body_from_sensor.translation)
        self._lever_arm_cross = np.cross(np.eye(3), self.body_from_hub.translation)
        self._into_hub = np.kron(np.eye(2), imu.body_from_sensor.rotation).T
        self._longest_silence = longest_silence(1.0 / imu.rate)
        self._wheelbase = math.nan
        if settings.wheels is not None:
            wheels = calibration.sensor(settings.wheels, WheelCalibration)
            self._wheelbase = wheels.wheelbase or math.nan

    def reckon(self, node: Node, stretch: Stretch) -> Reckoning:
        return (
            self._by_imu(node, stretch)
            or self._by_odometry(node, stretch)
            or self._by_wheels(node, stretch)
        )

    def body_velocity(self, node: Node, stretch: Stretch, reckoning: Reckoning) -> Floats:
        """Give the velocity of the body's origin at the stretch's end, along the hub's axes."""
        velocity = reckoning.path.end_velocity
        rates: Floats = np.zeros(3)
        if reckoning.readings is not None:
            rates = reckoning.readings[-1, :3]
        elif reckoning.basis == Basis.ODOMETRY:
            rates = reckoning.path.end_rates
        elif stretch.start == stretch.end:
            # At the node itself, the graph's velocity is better than the raw wheel speed.
            velocity = node.own_velocity
            if (reading := self.last_reading(stretch)) is not None:
                rates = (reading - node.offsets)[:3]
        # A path by the wheels has their speed, which needs no correction for the IMU's lever arm.
        return velocity + self._lever_arm_cross @ rates

    def last_reading(self, stretch: Stretch) -> Floats | None:
        if self._settings.imu is None or not (rows := stretch.runs[self._settings.imu].readings):
            return None
        return np.array(rows[-1]) @ self._into_hub

    def wheel_readings(self, stretch: Stretch) -> tuple[Floats, Floats, Floats] | None:
        """Seconds, speeds and yaw rates. The last are NaN if the wheels cannot tell."""
        if self._settings.wheels is None:
            return None
        stamps, rows = stretch.runs[self._settings.wheels]
        if (
            not stamps
            or (seconds := stretch.seconds(stamps))[-1] < stretch.duration - _STALE_WHEELS
        ):
            return None
        speeds, steering, yaw_rates = np.array(rows).T
        steered = speeds * np.tan(steering) / self._wheelbase
        return seconds, speeds, np.where(np.isfinite(yaw_rates), yaw_rates, steered)

    def _by_imu(self, node: Node, stretch: Stretch) -> Reckoning | None:
        if self._settings.imu is None:
            return None
        stamps, rows = stretch.runs[self._settings.imu]
        if not _spans(stamps, stretch):
            return None
        seconds = stretch.seconds(stamps)
        if (seconds[1:] - seconds[:-1]).max() > self._longest_silence:
            return None
        readings = np.array(rows) @ self._into_hub - node.offsets
        path = strapped_down(seconds, readings, node.own_velocity, node.own_gravity)
        return Reckoning(path, Basis.IMU, readings)

    def _by_odometry(self, node: Node, stretch: Stretch) -> Reckoning | None:
        if self._settings.odometry is None:
            return None
        stamps, estimates = stretch.runs[self._settings.odometry]
        poses = [pose @ self.body_from_hub for each in estimates if (pose := each.tracked_pose)]
        if not _spans(stamps, stretch) or len(poses) < len(stamps):
            return None
        path = through(stretch.seconds(stamps), poses)
        is_leap = np.abs(path.velocities - node.own_velocity).max() > _LEAP
        return None if is_leap else Reckoning(path, Basis.ODOMETRY)

    def _by_wheels(self, node: Node, stretch: Stretch) -> Reckoning:
        count = min(round(stretch.duration / _KNOT_SPACING), _MOST_KNOTS) + 2
        knots, straight = np.linspace(0.0, stretch.duration, count), np.zeros(count)
        if (wheels := self.wheel_readings(stretch)) is None:
            speeds = np.full(count, node.own_velocity[0])
            return Reckoning(rolled(knots, speeds, straight), Basis.SPEED)
        speeds, yaw_rates = (np.interp(knots, wheels[0], values) for values in wheels[1:])
        is_steady = np.diff(wheels[0]).max(initial=0.0) <= _STALE_WHEELS
        if is_steady and np.isfinite(yaw_rates).all():
            return Reckoning(rolled(knots, speeds, yaw_rates), Basis.WHEELS)
        return Reckoning(rolled(knots, speeds, straight), Basis.SPEED)


def _spans(stamps: list[int], stretch: Stretch) -> bool:
    return len(stamps) > 1 and (stamps[0], stamps[-1]) == (stretch.start, stretch.end)
