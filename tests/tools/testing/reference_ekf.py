"""A small filter for level ground that satisfies every law. Each mutant changes one line of it."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from trailbed.core.lie import rotation_from_rpy
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Status, WheelSample
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator, Frame

PROCESS_NOISE = np.diag([1e-2, 1e-2, 1e-4, 1e-8])
YAW_ROW, YAW_NOISE = np.array([[0.0, 0.0, 1.0, -1.0]]), np.array([[1e-3]])
GATE = 30.0
BASELINE = 2.5
IDENTITY = np.eye(4)


class FilterState(NamedTuple):
    """The mean is the axle's x, y and yaw, then the yaw at which the IMU would report 0."""

    stamp: int | None = None
    mean: np.ndarray = np.zeros(4)
    covariance: np.ndarray = np.diag([0.0, 0.0, 0.0, 1e-3])
    speed: float = 0.0
    yaw_rate: float = 0.0
    has_imu_offset: bool = False
    first_fix: tuple | None = None
    aligned: bool = False


def rotated(yaw, vector):
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]])


def advance(state, distance, turn):
    dx, dy = rotated(state[2] + turn / 2, (distance, 0.0))
    jacobian = IDENTITY.copy()
    jacobian[:2, 2] = -dy, dx
    return state + np.array([dx, dy, turn, 0.0]), jacobian


def locate(state, lever):
    """Return the position of a point on the vehicle, and its Jacobian."""
    arm = rotated(state[2], lever)
    return state[:2] + arm, np.array([[1.0, 0.0, -arm[1], 0.0], [0.0, 1.0, arm[0], 0.0]])


def predict(current, stamp):
    if current.stamp is None or stamp == current.stamp:
        return current._replace(stamp=stamp)
    dt = (stamp - current.stamp) * 1e-9
    state, jacobian = advance(current.mean, current.speed * dt, current.yaw_rate * dt)
    covariance = jacobian @ current.covariance @ jacobian.T + PROCESS_NOISE * dt
    return current._replace(stamp=stamp, mean=state, covariance=covariance)


def correct(current, innovation, jacobian, noise, gate=math.inf):
    weight = np.linalg.inv(jacobian @ current.covariance @ jacobian.T + noise)
    gain = current.covariance @ jacobian.T @ weight
    keep = IDENTITY - gain @ jacobian
    covariance = keep @ current.covariance @ keep.T + gain @ noise @ gain.T
    if innovation @ weight @ innovation > gate:
        return current
    return current._replace(mean=current.mean + gain @ innovation, covariance=covariance)


def align(current, antenna, measured, noise):
    """Dead-reckon from the first fix, then align the yaw with a fix that is far enough away."""
    if current.first_fix is None:
        return current._replace(first_fix=(antenna, measured))
    reckoned, seen = antenna - current.first_fix[0], measured - current.first_fix[1]
    if math.hypot(*reckoned) < BASELINE:
        return current
    turn = math.atan2(seen[1], seen[0]) - math.atan2(reckoned[1], reckoned[0])
    offset = rotated(turn, current.mean[:2] - antenna)
    state = np.array([*(measured + offset), *(current.mean[2:] + turn)])
    swing, variance = np.array([-offset[1], offset[0], 1.0, 1.0]), np.trace(noise)
    covariance = np.outer(swing, swing) * variance / (reckoned @ reckoned)
    covariance += np.diag([variance, variance, 0.0, 1e-3])
    return current._replace(mean=state, covariance=covariance, aligned=True)


class ReferenceEkf(Estimator):
    needs = ("imu", "wheels", "gps")
    frame = Frame.WORLD

    def __init__(self, calibration, settings):
        super().__init__(calibration, settings)
        mounts = {name: sensor.body_from_sensor for name, sensor in calibration.sensors.items()}
        self.axle_from_body = mounts["wheels"].inverse()
        self.axle_from_imu = (self.axle_from_body @ mounts["imu"]).rotation
        self.lever = self.axle_from_body.apply(mounts["gps"].translation)
        self.measurements, self.history = [], [FilterState()]

    def update(self, measurement):
        index = bisect.bisect(self.measurements, measurement.stamp, key=lambda each: each.stamp)
        self.measurements.insert(index, measurement)
        del self.history[index + 1 :]
        for each in self.measurements[index:]:
            self.history.append(self.step(predict(self.history[-1], each.stamp), each))
        return self.estimate(self.history[-1])

    def step(self, current, measurement):
        if isinstance(measurement, WheelSample):
            return current._replace(speed=measurement.speed)
        if isinstance(measurement, ImuSample):
            return self.update_imu(current, measurement)
        assert isinstance(measurement, GpsFix)
        return self.update_gps(current, measurement)

    def update_imu(self, current, sample):
        current = current._replace(yaw_rate=self.axle_from_imu[2] @ sample.angular_velocity)
        forward = rotation_from_rpy(*sample.attitude) @ self.axle_from_imu[0]
        innovation = math.atan2(forward[1], forward[0]) - (current.mean[2] - current.mean[3])
        innovation = math.remainder(innovation, math.tau)
        if not current.has_imu_offset:
            state = current.mean - innovation * IDENTITY[3]
            return current._replace(mean=state, has_imu_offset=True)
        return correct(current, np.array([innovation]), YAW_ROW, YAW_NOISE)

    def update_gps(self, current, fix):
        geodetic = np.array([fix.latitude, fix.longitude, fix.altitude])
        measured = self.calibration.origin.to_world(geodetic)[:2]
        noise = np.diag(np.nan_to_num(fix.covariance.diagonal()[:2], nan=1e6).clip(1e-4, 1e6))
        antenna, jacobian = locate(current.mean, self.lever)
        if not current.aligned:
            return align(current, antenna, measured, noise)
        return correct(current, measured - antenna, jacobian, noise, GATE)

    def estimate(self, current):
        if not current.aligned:
            return Estimate(current.stamp, None, status=Status.INITIALIZING)
        x, y, yaw, _ = current.mean
        world_from_axle = Pose(rotation_from_rpy(0.0, 0.0, yaw), np.array([x, y, 0.0]))
        jacobian = np.zeros((6, 4))
        jacobian[:2], jacobian[5, 2] = locate(current.mean, self.axle_from_body.translation)[1], 1.0
        covariance = jacobian @ current.covariance @ jacobian.T
        return Estimate(current.stamp, world_from_axle @ self.axle_from_body, covariance)
