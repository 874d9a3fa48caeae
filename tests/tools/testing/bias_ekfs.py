"""Correct filters that estimate IMU biases, for sensors at the body's origin."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.calibration import ImuCalibration
from trailbed.core.lie import rotation_from_rpy
from trailbed.core.measurements import Estimate, ImuSample
from trailbed.core.pose import Pose
from trailbed.sim.motion import GRAVITY
from trailbed.system.estimator import Estimator

EYE = np.eye(3)
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, FORCE_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))


def kalman_update(covariance, innovation, jacobian, noise):
    """Return the correction of the state, and the new covariance in Joseph form."""
    gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + noise)
    keep = np.eye(len(covariance)) - gain @ jacobian
    return gain @ innovation, keep @ covariance @ keep.T + gain @ noise @ gain.T


def skew(vector):
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


class PlanarBiasEkf(Estimator):
    """The state is x, y, yaw, speed, gyro bias and accelerometer bias. Its noise is constant."""

    needs = ("imu", "wheels")
    densities = np.array([1e-2, 1e-2, 1e-4, 1e-2, 1e-8, 1e-6])
    stamp = first_yaw = None
    yaw_rate = force = 0.0
    state, covariance = np.zeros(6), np.diag([0.0, 0.0, 0.0, 1.0, 1e-5, 1e-3])

    def update(self, measurement):
        if self.stamp is not None and measurement.stamp > self.stamp:
            self.predict((measurement.stamp - self.stamp) * 1e-9)
        self.stamp = max(measurement.stamp, self.stamp or 0)
        if isinstance(measurement, ImuSample):
            self.yaw_rate = measurement.angular_velocity[2]
            self.force, yaw = measurement.specific_force[0], measurement.attitude[2]
            self.first_yaw = yaw if self.first_yaw is None else self.first_yaw
            self.correct(2, math.remainder(yaw - self.first_yaw - self.state[2], math.tau), 1e-3)
        else:
            self.correct(3, measurement.speed - self.state[3], 1e-2)
        (x, y, yaw), lift = self.state[:3], np.eye(6)[:, [0, 1, 5]]
        pose = Pose(rotation_from_rpy(0.0, 0.0, yaw), np.array([x, y, 0.0]))
        return Estimate(self.stamp, pose, lift @ self.covariance[:3, :3] @ lift.T)

    def predict(self, dt):
        _, _, yaw, speed, gyro_bias, force_bias = self.state
        cos, sin = math.cos(yaw), math.sin(yaw)
        rates = [speed * cos, speed * sin, self.yaw_rate - gyro_bias, self.force - force_bias, 0, 0]
        jacobian = np.eye(6)
        jacobian[:2, 2:4] = dt * np.array([[-speed * sin, cos], [speed * cos, sin]])
        jacobian[2, 4] = -dt
        jacobian[3, 5] = -dt
        self.state = self.state + dt * np.array(rates)
        self.covariance = jacobian @ self.covariance @ jacobian.T + np.diag(self.densities * dt)

    def correct(self, index, innovation, variance):
        update = np.array([innovation]), np.eye(6)[[index]], np.array([[variance]])
        correction, self.covariance = kalman_update(self.covariance, *update)
        self.state = self.state + correction


class ErrorStateEkf(Estimator):
    """A strapdown odometry with 15 error states, wheel aiding, and noise from the calibration."""

    needs = ("imu", "wheels")

    def __init__(self, calibration, settings):
        super().__init__(calibration, settings)
        self.imu = imu = calibration.sensors["imu"]
        self.last = self.rotation = None
        self.state = np.zeros(15)
        sigmas = [0.0, 0.1, 0.002, imu.gyro_bias, imu.accelerometer_bias]
        self.covariance = np.diag(np.repeat(sigmas, 3) ** 2)

    def update(self, measurement):
        if not isinstance(measurement, ImuSample):
            if self.last is None:
                return None
            self.update_wheels(measurement.speed)
        elif self.last is None:
            self.last = measurement
            self.rotation = rotation_from_rpy(*measurement.attitude[:2], 0.0)
        elif measurement.stamp > self.last.stamp:
            self.predict(measurement, (measurement.stamp - self.last.stamp) * 1e-9)
            self.last = measurement
        pose = np.r_[POSITION, ATTITUDE]
        covariance = self.covariance[np.ix_(pose, pose)]
        return Estimate(self.last.stamp, Pose(self.rotation, self.state[POSITION]), covariance)

    def predict(self, sample, dt):
        state, last, imu = self.state.copy(), self.last, self.imu
        rates = (last.angular_velocity + sample.angular_velocity) / 2 - state[GYRO_BIAS]
        half_turn = Rotation.from_rotvec(rates * dt / 2).as_matrix()
        midway = self.rotation @ half_turn
        force = midway @ ((last.specific_force + sample.specific_force) / 2 - state[FORCE_BIAS])
        state[VELOCITY] += (force - GRAVITY * EYE[2]) * dt
        state[POSITION] += (self.state[VELOCITY] + state[VELOCITY]) * dt / 2
        self.state, self.rotation = state, midway @ half_turn

        jacobian = np.eye(15)
        jacobian[POSITION, VELOCITY] = EYE * dt
        jacobian[VELOCITY, ATTITUDE] = -skew(force) * dt
        jacobian[VELOCITY, FORCE_BIAS] = -midway * dt
        jacobian[ATTITUDE, GYRO_BIAS] = -midway * dt
        noise = [
            0.0,
            imu.accelerometer_noise**2 * dt,
            imu.gyro_noise**2 * dt,
            imu.gyro_bias_walk**2 * dt,
            imu.accelerometer_bias_walk**2 * dt,
        ]
        self.covariance = jacobian @ self.covariance @ jacobian.T + np.diag(np.repeat(noise, 3))

    def update_wheels(self, speed):
        body_from_world, velocity = self.rotation.T, self.state[VELOCITY]
        jacobian = np.zeros((3, 15))
        jacobian[:, VELOCITY] = body_from_world
        jacobian[:, ATTITUDE] = body_from_world @ skew(velocity)
        self.correct(speed * EYE[0] - body_from_world @ velocity, jacobian, 1e-2 * EYE)

    def correct(self, innovation, jacobian, noise):
        correction, self.covariance = kalman_update(self.covariance, innovation, jacobian, noise)
        self.rotation = Rotation.from_rotvec(correction[ATTITUDE]).as_matrix() @ self.rotation
        self.state = self.state + correction


class HardCodedErrorStateEkf(ErrorStateEkf):
    """Its process noise is that of the default IMU, whatever the calibration states."""

    def __init__(self, calibration, settings):
        super().__init__(calibration, settings)
        self.imu = ImuCalibration
