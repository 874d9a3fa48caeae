"""The planar EKF with an Ackermann motion model (section 3.4.2), and its lift to full poses."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Mask
from trailbed.core.lie import rotation_from_rpy, wrap_angle
from trailbed.core.metrics.place_recognition import HEADING_WEIGHT
from trailbed.core.pose import Pose
from trailbed.system.estimation.gating import chi2_threshold
from trailbed.system.estimation.kalman import Innovation, innovation_of, kalman_update
from trailbed.system.localization.route_map import RouteMap, planar_poses

_WHEELBASE = 2.5  # m; any will do, as it cancels between equations 4 and 1
_GATE = round(chi2_threshold(2, 0.9973), 1)  # three sigmas
# By these, one drive on a trail differs from another. They are tuned on seeds 0 to 3.
_LATERAL_SIGMA = 0.35  # m
_HEIGHT_SIGMA = 0.05  # m
_YAW_SIGMA = 0.05  # rad
_TILT_SIGMA = 0.01  # rad


class AckermannInput(NamedTuple):
    speed: float  # m/s
    steering_angle: float  # rad
    slip_angle: float = 0.0  # rad, from the heading to the course; equation 1 has none

    @classmethod
    def from_motion(cls, forward: float, left: float, yaw: float, dt: float) -> "AckermannInput":
        """Invert the motion model for a step of `dt` seconds (equations 3 and 4)."""
        sign = math.copysign(1.0, forward)
        # The speed is never quite zero, or a turn on the spot would be lost.
        speed = sign * max(math.hypot(forward, left) / dt, 1e-6)
        steering_angle = math.atan(_WHEELBASE * yaw / dt / speed)
        return cls(speed, steering_angle, math.atan2(sign * left, sign * forward))


class RangeBearings(NamedTuple):
    landmarks: Floats  # (N, 2): x and y in the world frame
    measured: Floats  # (N, 2): m from the camera, and rad from the heading
    variances: Floats  # (N, 2)
    lever_arm: Floats  # m, of the camera: forward and left


class AckermannEkf:
    """Estimates x, y and yaw."""

    def __init__(self, state: Floats, covariance: Floats) -> None:
        self.state, self.covariance = state.copy(), covariance

    def predict(self, control: AckermannInput, seconds: float, sigmas: Floats) -> None:
        """Apply equation 1, with process noise of those sigmas: along, across and in yaw."""
        distance, course = control.speed * seconds, self.state[2] + control.slip_angle
        dx, dy = distance * math.cos(course), distance * math.sin(course)
        turn = distance * math.tan(control.steering_angle) / _WHEELBASE
        jacobian = np.array([[1.0, 0.0, -dy], [0.0, 1.0, dx], [0.0, 0.0, 1.0]])
        noise = planar_covariance(self.state[2], sigmas)
        self.state = self.state + np.array([dx, dy, turn])
        self.covariance = jacobian @ self.covariance @ jacobian.T + noise

    def update_pose(self, pose: Floats, covariance: Floats) -> None:
        residual = pose - self.state
        residual[2] = wrap_angle(residual[2])
        self._update(innovation_of(residual, np.eye(3), self.covariance), covariance)

    def update_landmarks(self, observed: RangeBearings, min_inliers: int = 1) -> Mask:
        """Apply equation 2, after dropping the worst outlier until all pass. Return the inliers."""
        residuals, jacobians = linearize_range_bearings(self.state, observed)
        inliers = np.ones(len(residuals), bool)
        while inliers.sum() >= min_inliers:
            jacobian, residual = jacobians[inliers].reshape(-1, 3), residuals[inliers].ravel()
            innovation = innovation_of(residual, jacobian, self.covariance)
            noise = np.diag(observed.variances[inliers].ravel())
            nis = _leave_one_out_nis(residual, innovation.predicted_covariance + noise)
            if nis.max() <= _GATE:
                self._update(innovation, noise)
                return inliers
            inliers[np.flatnonzero(inliers)[nis.argmax()]] = False
        return np.zeros_like(inliers)

    def _update(self, innovation: Innovation, noise: Floats) -> None:
        correction, self.covariance = kalman_update(self.covariance, innovation, noise)
        self.state = self.state + correction


def planar_covariance(yaw: float, sigmas: Floats) -> Floats:
    """Return the covariance of x, y and yaw from sigmas along, across and in that yaw."""
    root = rotation_from_rpy(0.0, 0.0, yaw) * sigmas
    return root @ root.T


def linearize_range_bearings(state: Floats, observed: RangeBearings) -> tuple[Floats, Floats]:
    """Return the (N, 2) residuals and their (N, 2, 3) Jacobians. Points are complex numbers."""
    arm = complex(*observed.lever_arm) * np.exp(1j * state[2])
    offsets = observed.landmarks @ [1.0, 1j] - complex(*state[:2]) - arm
    ranges = np.abs(offsets)
    turned = np.exp(1j * (observed.measured[:, 1] + state[2])) / offsets
    residuals = np.column_stack([observed.measured[:, 0] - ranges, np.angle(turned)])
    # The logarithm of an offset is that of its range, plus i times its direction.
    slopes = -np.array([1.0, 1j, 1j * arm]) / offsets[:, None]
    return residuals, np.stack([ranges[:, None] * slopes.real, slopes.imag - [0, 0, 1]], 1)


def _leave_one_out_nis(residual: Floats, covariance: Floats) -> Floats:
    """Return each range-bearing pair's NIS, conditioned on the prediction and all other pairs."""
    count, information = len(residual) // 2, np.linalg.inv(covariance)
    weighted = (information @ residual).reshape(count, 2, 1)
    blocks = information.reshape(count, 2, count, 2)[range(count), :, range(count)]
    return (weighted.mT @ np.linalg.solve(blocks, weighted)).ravel()


class RouteSurface:
    """Completes a planar state by the height, roll and pitch of the nearest place."""

    def __init__(self, route: RouteMap, spacing: float) -> None:
        self._route, self.states = route, planar_poses(route.places.poses)
        self._tree = KDTree([_search_key(state) for state in self.states])
        self._vote_sigmas = np.array([math.hypot(0.5 * spacing, 0.5), _LATERAL_SIGMA, _YAW_SIGMA])

    def nearest(self, state: Floats) -> int:
        return int(self._tree.query(_search_key(state))[1])

    def pose(self, state: Floats) -> Pose:
        """Put the state on the plane on which the vehicle stood at the nearest place."""
        place = self.nearest(state)
        taught = self._route.places.poses.pose(place)
        east, north, turn = state - self.states[place]
        up = taught.rotation[:, 2]
        rise = -(up[0] * east + up[1] * north) / max(up[2], 0.5)
        rotation = taught.rotation @ rotation_from_rpy(0.0, 0.0, turn)
        return Pose(rotation, taught.translation + np.array([east, north, rise]))

    def vote_covariance(self, place: int) -> Floats:
        """Return the state's covariance, given only a vote for that place."""
        return planar_covariance(self.states[place, 2], self._vote_sigmas)

    def pose_covariance(self, planar: Floats, place: int) -> Floats:
        """Expand a state's covariance to an `Estimate`'s, and add the map's error there."""
        covariance = np.diag(np.square([0.0, 0.0, _HEIGHT_SIGMA, _TILT_SIGMA, _TILT_SIGMA, 0.0]))
        covariance[np.ix_([0, 1, 5], [0, 1, 5])] = planar
        covariance[:3, :3] += np.diag(self._route.position_sigmas[place] ** 2)
        return covariance


def _search_key(state: Floats) -> list[float]:
    x, y, yaw = state
    return [x, y, HEADING_WEIGHT * math.cos(yaw), HEADING_WEIGHT * math.sin(yaw)]
