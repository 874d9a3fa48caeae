"""The factors that bring a new node into the graph: from the last one, or afresh."""

import math
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.filters.allowances import BLIND_NOISE, folded_time
from trailbed.system.filters.inertial.strapdown import GRAVITY
from trailbed.system.fusion.alibi import Span
from trailbed.system.fusion.constraints import coasted, upright
from trailbed.system.fusion.draft import Draft
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.reckoning import Basis, Node, Reckoner, Reckoning
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.variables import Value

_UNKNOWN_TILT, _UNKNOWN_SPEED = 0.2, 15.0
"""rad and m/s"""
_PLACED, _PINNED = (0.5, 30.0), (1e-3, 1e-3)
"""rad and m, of a first heading and position: left to the fixes, or defining a frame."""
_ROUGHNESS_TIME, _TURN_TIME = 1.0, 5.0
"""s, over which the readings' roughness is averaged, and for which a turn keeps its sign"""
_INTEGRATION_NOISE = 1e-3
"""m/sqrt(s)"""
_STEERED_NOISE = 0.03
"""rad/sqrt(s), of a heading from the wheels"""
_USUAL_SLOPE, _SLOPE_TIME = 0.15, 5.0
"""rad, and the seconds for which it lasts"""
_DOUBTED_WALK = np.repeat([0.1, 0.005], 3)
"""m/s^2 and rad/s for each sqrt(s), of the biases of an IMU that the others contradict"""


class Start(NamedTuple):
    """A node that owes nothing to the one before."""

    pose: gtsam.Pose3
    is_placed: bool
    """Whether that is in the frame of the absolute sources."""
    unknown: tuple[Span, ...] = ()
    """The moments of all kidnappings so far."""


class Mover:
    def __init__(self, reckoner: Reckoner, settings: FusionSettings) -> None:
        self._reckoner, self._settings, imu = reckoner, settings, reckoner.imu
        self._noise = np.repeat([imu.gyro_noise, imu.accelerometer_noise], 3) ** 2
        self._first_bias = np.repeat([imu.accelerometer_bias, imu.gyro_bias], 3)
        self._bias_walk = np.repeat([imu.accelerometer_bias_walk, imu.gyro_bias_walk], 3)

    def first_node(self, stretch: Stretch) -> Node:
        """At the origin and facing along x. The tilt is right but for what it accelerates."""
        reading, wheels = self._reckoner.last_reading(stretch), self._speed(stretch)
        velocity, rotation = np.array([wheels or 0.0, 0.0, 0.0]), gtsam.Rot3()
        if reading is not None:
            x, y, z = reading[3:] - np.cross(reading[:3], velocity)
            rotation = gtsam.Rot3.Ypr(0.0, math.atan2(-x, math.hypot(y, z)), math.atan2(y, z))
        pose = gtsam.Pose3(rotation, rotation.rotate(self._reckoner.body_from_hub.translation))
        return Node(pose, rotation.rotate(velocity), gtsam.imuBias.ConstantBias())

    def begin(self, draft: Draft, start: Start, node: Node, stretch: Stretch) -> None:
        self._carry_bias(draft, node, stretch.duration, 0.0)
        is_free = start.is_placed and (self._settings.is_global or draft.number > 0)
        heading, position = _PLACED if is_free else _PINNED
        # Where nothing tells which way is up, the first tilt only defines the frame.
        settings = self._settings
        has_vertical = is_free or settings.imu or settings.is_global or not settings.odometry
        tilt = _UNKNOWN_TILT if has_vertical else heading
        axes, covariance = start.pose.rotation().matrix(), position**2 * np.eye(6)
        covariance[:3, :3] = axes.T @ np.diag([tilt**2, tilt**2, heading**2]) @ axes
        speed = self._speed(stretch)
        velocity = axes[:, 0] * (node.own_velocity[0] if speed is None else speed)
        doubt = _UNKNOWN_SPEED if speed is None else 1.0 + abs(speed)
        keys, noise = draft.keys, gtsam.noiseModel
        factors = [
            gtsam.PriorFactorPose3(keys.pose, start.pose, noise.Gaussian.Covariance(covariance)),
            gtsam.PriorFactorVector(keys.velocity, velocity, noise.Isotropic.Sigma(3, doubt)),
        ]
        draft.extend({keys.pose: start.pose, keys.velocity: velocity}, factors)

    def carry(
        self, draft: Draft, node: Node, reckoning: Reckoning, roughness: Floats, doubt: float
    ) -> Floats:
        """Returns the new roughness of the IMU's readings."""
        path, readings, keys, earlier = (
            reckoning.path,
            reckoning.readings,
            draft.keys,
            draft.earlier,
        )
        seconds = float(path.seconds[-1])
        self._carry_bias(draft, node, seconds, doubt)
        pose = node.pose.compose(path.end)
        new: dict[int, Value] = {
            keys.pose: pose,
            keys.velocity: pose.rotation().rotate(path.end_velocity),
        }
        if readings is None:
            draft.extend(new, [self._coasting(draft, node, reckoning)])
            if self._settings.odometry is None:
                variance = _USUAL_SLOPE**2 * max(_SLOPE_TIME / seconds, 1.0)
                draft.accept(draft.probe(upright(keys.pose)), variance * np.eye(2))
            return roughness
        if len(readings) > 2:
            # Smooth motion hardly shows in a second difference, and white noise shows six times.
            found = np.mean(np.diff(readings, 2, axis=0) ** 2, axis=0) / 6.0
            roughness = roughness + min(seconds / _ROUGHNESS_TIME, 1.0) * (found - roughness)
        summary = self._preintegrated(node, path.seconds, readings, roughness)
        ends = earlier.pose, earlier.velocity, keys.pose, keys.velocity
        draft.extend(new, [gtsam.ImuFactor(*ends, earlier.bias, summary)])
        return roughness

    def _preintegrated(
        self, node: Node, seconds: Floats, readings: Floats, roughness: Floats
    ) -> gtsam.PreintegratedImuMeasurements:
        steps, true = np.diff(seconds), (readings[1:] + readings[:-1]) / 2.0
        means = true + node.offsets
        densities = self._noise + roughness * folded_time(float(steps.max()))
        densities[:3] += _TURN_TIME * (self._settings.gyro_scale_error * true[:, 2].mean()) ** 2
        parameters = gtsam.PreintegrationParams(np.array(GRAVITY))
        parameters.setGyroscopeCovariance(np.diag(densities[:3]))
        parameters.setAccelerometerCovariance(np.diag(densities[3:]))
        parameters.setIntegrationCovariance(_INTEGRATION_NOISE**2 * np.eye(3))
        summary = gtsam.PreintegratedImuMeasurements(parameters, node.bias)
        # gtsam takes each force along the axes at the step's start, and these are of its middle.
        forces = means[:, 3:] + steps[:, None] / 2.0 * np.cross(true[:, :3], true[:, 3:])
        for force, rates, step in zip(forces, means[:, :3], steps.tolist(), strict=True):
            summary.integrateMeasurement(force, rates, step)
        return summary

    def _coasting(self, draft: Draft, node: Node, reckoning: Reckoning) -> gtsam.NonlinearFactor:
        seconds, (turning, pushing) = reckoning.path.seconds[-1], np.reshape(BLIND_NOISE, (2, 3))
        if reckoning.basis == Basis.WHEELS:
            turning = np.append(turning[:2], _STEERED_NOISE**2)
        variances = seconds * np.concatenate([turning, pushing * seconds**2, pushing])
        # Expecting less acceleration than a source has measured would shrink its scale.
        path, before = reckoning.path, node.own_velocity
        missed = path.positions[-1] - seconds / 2.0 * (before + path.velocities[-1])
        offset = np.concatenate([np.zeros(3), missed, path.end_velocity - before])
        constraint = coasted(draft.earlier, draft.keys, path.end.rotation(), seconds, offset)
        return constraint.factor(np.diag(variances))

    def _carry_bias(self, draft: Draft, node: Node, seconds: float, doubt: float) -> None:
        key, sigmas = draft.keys.bias, gtsam.noiseModel.Diagonal.Sigmas
        factor: gtsam.NonlinearFactor
        if draft.number == 0:
            factor = gtsam.PriorFactorConstantBias(key, node.bias, sigmas(self._first_bias))
        else:
            noise = sigmas((self._bias_walk + doubt * _DOUBTED_WALK) * math.sqrt(seconds))
            none = gtsam.imuBias.ConstantBias()
            factor = gtsam.BetweenFactorConstantBias(draft.earlier.bias, key, none, noise)
        draft.extend({key: node.bias}, [factor])

    def _speed(self, stretch: Stretch) -> float | None:
        wheels = self._reckoner.wheel_readings(stretch)
        return None if wheels is None else float(wheels[1][-1])
