"""The relative pose factor from another estimator, such as visual or lidar odometry."""

from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.estimation.gating import passes_gate
from trailbed.system.estimation.noise_models import GaussMarkov
from trailbed.system.fusion.extrinsics import extrinsics_key
from trailbed.system.fusion.factors import BiasTerm, FactorModel, relative_pose_factor, skew
from trailbed.system.fusion.fixed_lag_smoother import GateResult, PendingUpdate
from trailbed.system.fusion.propagation import NodeContext
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.gtsam_poses import to_gtsam

_POSE_SIGMAS = np.repeat([3e-4, 3e-3], 3)  # rad and m, of each pose by itself
_DRIFT = np.repeat([3e-4, 2.5e-3], 3)  # rad and m, for each sqrt(m)
_MIN_DISTANCE = 0.02  # m
_SCALE = GaussMarkov(0.004, 3e-4)
_CURVATURE = GaussMarkov(1e-4, 1e-5)  # rad/m. A slightly miscalibrated camera bends every track.
_BIAS_PERIOD = 2.0  # s, for which one variable holds the biases
_JUMP_ANGLE = 0.1  # rad. A step with less error may be poor, but cannot hide a kidnapping.
_JUMP_DISTANCE = 0.3  # m, likewise
_INFLATION_GAIN = 0.1  # for each node
_MIN_INFLATION = 0.5
_MAX_INFLATION = 30.0


class OdometryState(NamedTuple):
    """What is kept about the odometry from one node to the next."""

    key: int | None = None  # of the last node with an odometry pose, unless it was lost since
    pose: gtsam.Pose3 | None = None  # the odometry's frame from the IMU frame there
    sigma: float = 0.0  # m, which dead reckoning from its last sample to the node added
    inflation: float = 1.0  # of its variances, adapted to its NIS
    continuous_until: int | None = None  # its last step's end, if without a jump or a loss since
    is_accepted: bool = False  # whether that step also passed the gate


class OdometryFactors:
    """Adds the odometry's step between two nodes, with its extrinsics, scale and curvature."""

    def __init__(self, name: str, body_from_imu: Pose, settings: FusionSettings) -> None:
        self._name, self._body_from_imu, self._settings = name, body_from_imu, settings
        self._biases = [GaussMarkov(settings.mount_error, 1e-4)] * 3 + [_SCALE] + [_CURVATURE] * 3

    def add(self, update: PendingUpdate, context: NodeContext, old: OdometryState) -> OdometryState:
        """Gate and add the factor, and return the new state."""
        stamps, estimates = context.interval.new_samples(self._name)
        poses, keys = [each.tracked_pose for each in estimates], update.keys
        if context.is_start or None in poses:
            old = OdometryState(inflation=old.inflation)  # It may come back in another frame.
        if not poses or poses[-1] is None:
            return old
        imu_from_node = context.node_from_imu(stamps[-1]).inverse()
        pose = to_gtsam(poses[-1] @ self._body_from_imu).compose(imu_from_node)
        speed_sigma = float(update.covariance.of(keys.velocity).diagonal().max()) ** 0.5
        sigma = speed_sigma * context.age(stamps[-1])
        if (earlier := old.key) is None or old.pose is None:
            return OdometryState(keys.pose, pose, sigma, old.inflation)

        step = old.pose.between(pose)
        twist = gtsam.Pose3.Logmap(step)
        distance = max(float(np.linalg.norm(twist[3:])), _MIN_DISTANCE)
        variances = old.inflation * (_POSE_SIGMAS**2 + distance * _DRIFT**2)
        noise = np.diag(variances + np.repeat([0.0, old.sigma**2 + sigma**2], 3))
        biases = update.bias_key(self._name, self._biases, context.seconds, _BIAS_PERIOD)
        extrinsics = extrinsics_key(update, self._settings)

        def model_at(twist: Floats) -> FactorModel:
            jacobian = _bias_jacobian(twist)
            terms = [BiasTerm(biases, jacobian), BiasTerm(extrinsics, -jacobian[:, :3])]
            return relative_pose_factor(earlier, keys.pose, step, np.eye(6), 0.0, terms)

        # The biases scale the true motion. Scaling the measured one, they could shrink the noise.
        residual, predicted, _ = update.innovation(model_at(twist))
        model = model_at(twist + noise @ np.linalg.solve(predicted + noise, residual))
        innovation = update.innovation(model)
        if is_accepted := passes_gate(nis := innovation.nis(noise), 6, self._settings.gate):
            update.accept(model, innovation, noise)
        update.gate_results.append(GateResult(self._name, stamps[-1], nis, 6, is_accepted))

        # Only an IMU is precise enough to measure the odometry's noise.
        gain = _INFLATION_GAIN if context.propagation.is_inertial else 0.0
        inflation = old.inflation * (1.0 + gain * (min(nis / 6.0, 6.0) - 1.0))
        inflation = min(max(inflation, _MIN_INFLATION), _MAX_INFLATION)
        angle, shift = (np.linalg.norm(each) for each in np.split(innovation.residual, 2))
        is_continuous = is_accepted or (angle < _JUMP_ANGLE and shift < _JUMP_DISTANCE)
        until = context.interval.end if is_continuous else None
        return OdometryState(keys.pose, pose, sigma, inflation, until, is_accepted)


def _bias_jacobian(twist: Floats) -> Floats:
    """Return the (6, 7) Jacobian of a step by the extrinsic rotation, scale and curvatures."""
    rotation, shift, jacobian = twist[:3], twist[3:], np.zeros((6, 7))
    jacobian[:3, :3], jacobian[3:, :3] = -skew(rotation), -skew(shift)
    jacobian[3:, 3], jacobian[:3, 4:] = shift, shift[0] * np.eye(3)
    return jacobian
