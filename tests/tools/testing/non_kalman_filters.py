"""Correct filters that are no Kalman filters, which the kit must pass as well."""

import math

import numpy as np

from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Status
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator, Frame


def world_position(fix, calibration):
    return calibration.origin.to_world(np.array([fix.latitude, fix.longitude, fix.altitude]))


class DeadReckoning(Estimator):
    """Planar, on the wheels alone, with no covariance."""

    needs = ("wheels",)
    last, x, y, yaw = None, 0.0, 0.0, 0.0

    def update(self, sample):
        if self.last is not None and sample.stamp <= self.last.stamp:
            return None
        last, self.last = self.last or sample, sample
        half = (sample.stamp - last.stamp) * 0.5e-9
        distance, turn = (
            (last.speed + sample.speed) * half,
            (last.yaw_rate + sample.yaw_rate) * half,
        )
        self.x += distance * math.cos(self.yaw + turn / 2)
        self.y += distance * math.sin(self.yaw + turn / 2)
        self.yaw += turn
        frame_from_axle = Pose.from_rpy((self.x, self.y, 0.0), (0.0, 0.0, self.yaw))
        body_from_axle = self.calibration.sensors["wheels"].body_from_sensor
        return Estimate(sample.stamp, frame_from_axle @ body_from_axle.inverse())


class GpsOnly(Estimator):
    """The position is the last fix. The attitude is unobserved, with a large variance."""

    needs = ("gps",)
    frame = Frame.WORLD
    stamp = -1

    def update(self, fix):
        if fix.stamp <= self.stamp:
            return None
        self.stamp = fix.stamp
        variance = np.nan_to_num(fix.covariance.diagonal(), nan=1e6).clip(1e-4, 1e6)
        covariance = np.diag([*variance, *[np.pi**2] * 3])
        return Estimate(fix.stamp, Pose.from_rpy(world_position(fix, self.calibration)), covariance)


class ParticleFilter(Estimator):
    """Planar. Its particles start round the first fix, facing every way."""

    needs = ("imu", "wheels", "gps")
    frame = Frame.WORLD
    count = 500

    def __init__(self, calibration, settings):
        super().__init__(calibration, settings)
        self.random = np.random.default_rng(0)
        self.particles = self.stamp = None
        self.speed = self.yaw_rate = 0.0
        self.initialized = False

    def update(self, measurement):
        if self.stamp is not None and measurement.stamp < self.stamp:
            return None
        if self.particles is not None and measurement.stamp > self.stamp:
            self.move((measurement.stamp - self.stamp) * 1e-9)
        self.stamp = measurement.stamp
        if isinstance(measurement, ImuSample):
            self.yaw_rate = measurement.angular_velocity[2]
        elif isinstance(measurement, GpsFix):
            self.weigh(measurement)
        else:
            self.speed = measurement.speed
            return None if self.particles is None else self.estimate()
        return None

    def move(self, dt):
        yaws = self.particles[:, 2]
        self.particles[:, :2] += self.speed * dt * np.column_stack([np.cos(yaws), np.sin(yaws)])
        self.particles[:, 2] += self.yaw_rate * dt
        sigmas = np.array([0.15, 0.15, 0.03]) * math.sqrt(abs(self.speed) * dt)
        self.particles += sigmas * self.random.standard_normal((self.count, 3))

    def weigh(self, fix):
        position = world_position(fix, self.calibration)[:2]
        variance = np.nan_to_num(fix.covariance.diagonal()[:2], nan=1e4).clip(0.05, 1e4)
        if self.particles is None:
            positions = position + np.sqrt(variance) * self.random.standard_normal((self.count, 2))
            self.particles = np.column_stack([positions, np.linspace(-np.pi, np.pi, self.count)])
        elif self.speed:  # Resampling at a standstill would only thin out the headings.
            chi2 = ((self.particles[:, :2] - position) ** 2 / variance).sum(axis=1)
            sums = np.cumsum(np.exp((chi2.min() - chi2) / 2))
            picks = (np.arange(self.count) + self.random.random()) / self.count * sums[-1]
            self.particles = self.particles[np.searchsorted(sums, picks)]

    def estimate(self):
        direction = np.exp(1j * self.particles[:, 2]).mean()
        self.initialized = self.initialized or abs(direction) > 0.98
        if not self.initialized:
            return Estimate(self.stamp, None, status=Status.INITIALIZING)
        mean = np.array([*self.particles[:, :2].mean(axis=0), np.angle(direction)])
        offsets = self.particles - mean
        offsets[:, 2] = (offsets[:, 2] + np.pi) % (2 * np.pi) - np.pi
        lifted = offsets @ np.eye(6)[[0, 1, 5]]
        pose = Pose.from_rpy((*mean[:2], 0.0), (0.0, 0.0, mean[2]))
        return Estimate(self.stamp, pose, lifted.T @ lifted / self.count)
