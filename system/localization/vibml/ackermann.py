"""The EKF over a car's x, y and heading (section 3.4.2)."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Mask
from trailbed.core.rotations import wrap_angle

_GATE = 11.8
"""Chi-square with two degrees of freedom, which 99.7 % of right sightings stay below."""


class Command(NamedTuple):
    speed: float
    """m/s"""
    steering_angle: float
    """rad"""
    slip_angle: float = 0.0
    """rad, from the heading to the way that it moves. Equation 1 has none."""

    @classmethod
    def of(cls, motion: Floats, seconds: float, wheelbase: float) -> "Command":
        """From a step forward, to the left and round (equations 3 and 4)."""
        forward, left, turn = motion
        way = math.copysign(1.0, forward)
        # Never quite zero, or a turn on the spot would be lost.
        speed = way * max(math.hypot(forward, left) / seconds, 1e-6)
        steering_angle = math.atan(wheelbase * turn / seconds / speed)
        return cls(speed, steering_angle, math.atan2(way * left, way * forward))


class RangeBearings(NamedTuple):
    landmarks: Floats
    """(N, 2): x and y in the map"""
    measured: Floats
    """(N, 2): m and rad, from the camera and the heading"""
    variances: Floats
    """(N, 2)"""
    camera: Floats
    """m, ahead of the body's origin and to its left"""


class AckermannEkf:
    def __init__(self, state: Floats, covariance: Floats, wheelbase: float) -> None:
        self.state, self.covariance, self._wheelbase = state.copy(), covariance, wheelbase

    def predict(self, command: Command, seconds: float, deviations: Floats) -> None:
        """Equation 1. The `deviations` that it adds are along, across and in heading."""
        distance, course = command.speed * seconds, self.state[2] + command.slip_angle
        dx, dy = distance * math.cos(course), distance * math.sin(course)
        turn = distance * math.tan(command.steering_angle) / self._wheelbase
        jacobian = np.array([[1.0, 0.0, -dy], [0.0, 1.0, dx], [0.0, 0.0, 1.0]])
        noise = along_heading(self.state[2], deviations)
        self.state = self.state + np.array([dx, dy, turn])
        self.covariance = jacobian @ self.covariance @ jacobian.T + noise

    def correct_pose(self, pose: Floats, covariance: Floats) -> None:
        innovation = pose - self.state
        innovation[2] = wrap_angle(innovation[2])
        self._correct(innovation, np.eye(3), covariance)

    def correct_landmarks(self, seen: RangeBearings, fewest: int = 1) -> Mask:
        """Equation 2, for those that fit the prediction and each other. It returns which."""
        innovations, jacobians = linearised(self.state, seen)
        used = np.ones(len(innovations), bool)
        while used.sum() >= fewest:
            jacobian, innovation = jacobians[used].reshape(-1, 3), innovations[used].ravel()
            noise = np.diag(seen.variances[used].ravel())
            information = np.linalg.inv(jacobian @ self.covariance @ jacobian.T + noise)
            surprises = _against_the_rest(innovation, information)
            if surprises.max() <= _GATE:
                self._correct(innovation, jacobian, noise)
                return used
            used[np.flatnonzero(used)[surprises.argmax()]] = False
        return np.zeros_like(used)

    def _correct(self, innovation: Floats, jacobian: Floats, noise: Floats) -> None:
        cross = jacobian @ self.covariance
        gain = np.linalg.solve(cross @ jacobian.T + noise, cross).T
        kept = np.eye(3) - gain @ jacobian
        self.state = self.state + gain @ innovation
        self.covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T


def along_heading(heading: float, deviations: Floats) -> Floats:
    """The covariance of x, y and heading, from deviations along, across and in that heading."""
    cosine, sine = math.cos(heading), math.sin(heading)
    root = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]]) * deviations
    return root @ root.T


def linearised(state: Floats, seen: RangeBearings) -> tuple[Floats, Floats]:
    """Each sighting's innovation, (N, 2), and its Jacobian, (N, 2, 3)."""
    arm = complex(*seen.camera) * np.exp(1j * state[2])
    offsets = seen.landmarks @ [1.0, 1j] - complex(*state[:2]) - arm
    ranges = np.abs(offsets)
    turned = np.exp(1j * (seen.measured[:, 1] + state[2])) / offsets
    innovations = np.column_stack([seen.measured[:, 0] - ranges, np.angle(turned)])
    # The logarithm of an offset is that of its range, plus i times its direction.
    changes = -np.array([1.0, 1j, 1j * arm]) / offsets[:, None]
    return innovations, np.stack([ranges[:, None] * changes.real, changes.imag - [0, 0, 1]], 1)


def _against_the_rest(innovation: Floats, information: Floats) -> Floats:
    """Each pair's chi-square against what the prediction and all other pairs say of it."""
    count = len(innovation) // 2
    pulls = (information @ innovation).reshape(count, 2, 1)
    blocks = information.reshape(count, 2, count, 2)[range(count), :, range(count)]
    return (pulls.mT @ np.linalg.solve(blocks, pulls)).ravel()
