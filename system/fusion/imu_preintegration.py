"""IMU preintegration (Forster and others, 2017), and the motion prior that stands in for it."""

import math

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.calibration import ImuCalibration
from trailbed.system.estimation.noise_models import MANOEUVRE_NOISE, VIBRATION_TIME, aliasing_time
from trailbed.system.estimation.strapdown import GRAVITY
from trailbed.system.fusion.factors import Value, constant_velocity_factor, tilt_prior
from trailbed.system.fusion.fixed_lag_smoother import PendingUpdate
from trailbed.system.fusion.propagation import NodeState, Propagation, PropagationSource
from trailbed.system.fusion.settings import FusionSettings

_TURN_TIME = 5.0  # s, for which a turn keeps its sign, and with it the gyros' scale error
_INTEGRATION_NOISE = 1e-3  # m/sqrt(s)
_WHEEL_YAW_NOISE = 0.03  # rad/sqrt(s), of a heading from the wheels
_SLOPE = 0.15  # rad, sigma
_SLOPE_TIME = 5.0  # s, for which a slope lasts
_FAULT_WALK = np.repeat([0.1, 0.005], 3)  # m/s^2 and rad/s per sqrt(s), for each unit of inflation


class MotionFactors:
    """Adds a node's variables, with the factors that predict them from the node before."""

    def __init__(self, imu: ImuCalibration, settings: FusionSettings) -> None:
        self._settings = settings
        self._noise = np.repeat([imu.gyro_noise, imu.accelerometer_noise], 3) ** 2
        self._bias_sigmas = np.repeat([imu.accelerometer_bias, imu.gyro_bias], 3)
        self._bias_walk = np.repeat([imu.accelerometer_bias_walk, imu.gyro_bias_walk], 3)

    def add_bias(self, update: PendingUpdate, last: NodeState, dt: float, inflation: float) -> None:
        """Add the IMU's biases as a random walk, whose noise an IMU fault inflates."""
        key, sigmas = update.keys.bias, gtsam.noiseModel.Diagonal.Sigmas
        factor: gtsam.NonlinearFactor
        if update.number == 0:
            factor = gtsam.PriorFactorConstantBias(key, last.bias, sigmas(self._bias_sigmas))
        else:
            noise = sigmas((self._bias_walk + inflation * _FAULT_WALK) * math.sqrt(dt))
            no_change = gtsam.imuBias.ConstantBias()
            factor = gtsam.BetweenFactorConstantBias(update.earlier.bias, key, no_change, noise)
        update.augment({key: last.bias}, [factor])

    def add_pose(
        self, update: PendingUpdate, last: NodeState, propagation: Propagation, vibration: Floats
    ) -> Floats:
        """Add the pose and the velocity. Return the IMU's updated `vibration` variances."""
        (path, _, readings), keys, earlier = propagation, update.keys, update.earlier
        dt, pose = float(path.seconds[-1]), last.pose.compose(path.end)
        velocity = pose.rotation().rotate(path.end_velocity)
        new: dict[int, Value] = {keys.pose: pose, keys.velocity: velocity}
        if readings is None:
            update.augment(new, [_motion_prior(update, last, propagation)])
            if self._settings.odometry is None:
                model, variance = tilt_prior(keys.pose), _SLOPE**2 * max(_SLOPE_TIME / dt, 1.0)
                update.accept(model, update.innovation(model), variance * np.eye(2))
            return vibration
        if len(readings) > 2:
            # A second difference hides smooth motion, and has six times white noise's variance.
            variances = np.mean(np.diff(readings, 2, axis=0) ** 2, axis=0) / 6.0
            vibration = vibration + min(dt / VIBRATION_TIME, 1.0) * (variances - vibration)
        preintegrated = self._preintegrate(last, path.seconds, readings, vibration)
        ends = earlier.pose, earlier.velocity, keys.pose, keys.velocity
        update.augment(new, [gtsam.ImuFactor(*ends, earlier.bias, preintegrated)])
        return vibration

    def _preintegrate(
        self, last: NodeState, seconds: Floats, readings: Floats, vibration: Floats
    ) -> gtsam.PreintegratedImuMeasurements:
        steps, unbiased = np.diff(seconds), (readings[1:] + readings[:-1]) / 2.0
        raw, yaw_rate = unbiased + last.reading_bias, unbiased[:, 2].mean()
        densities = self._noise + vibration * aliasing_time(float(steps.max()))
        densities[:3] += _TURN_TIME * (self._settings.gyro_scale_error * yaw_rate) ** 2
        parameters = gtsam.PreintegrationParams(np.array(GRAVITY))
        parameters.setGyroscopeCovariance(np.diag(densities[:3]))
        parameters.setAccelerometerCovariance(np.diag(densities[3:]))
        parameters.setIntegrationCovariance(_INTEGRATION_NOISE**2 * np.eye(3))
        preintegrated = gtsam.PreintegratedImuMeasurements(parameters, last.bias)
        # gtsam takes each force along the axes at the step's start, and these are of its middle.
        forces = raw[:, 3:] + steps[:, None] / 2.0 * np.cross(unbiased[:, :3], unbiased[:, 3:])
        for force, rates, step in zip(forces, raw[:, :3], steps.tolist(), strict=True):
            preintegrated.integrateMeasurement(force, rates, step)
        return preintegrated


def _motion_prior(
    update: PendingUpdate, last: NodeState, propagation: Propagation
) -> gtsam.NonlinearFactor:
    """Return the constant-velocity factor for an interval that the IMU does not cover."""
    path, (angular, linear) = propagation.path, np.reshape(MANOEUVRE_NOISE, (2, 3))
    if propagation.source == PropagationSource.WHEELS:
        angular = np.append(angular[:2], _WHEEL_YAW_NOISE**2)
    dt, before = path.seconds[-1], last.local_velocity
    # Expecting less acceleration than a source has measured would shrink that source's scale.
    shift = path.positions[-1] - dt / 2.0 * (before + path.velocities[-1])
    offset = np.concatenate([np.zeros(3), shift, path.end_velocity - before])
    model = constant_velocity_factor(update.earlier, update.keys, path.end.rotation(), dt, offset)
    return model.with_noise(np.diag(dt * np.concatenate([angular, linear * dt**2, linear])))
