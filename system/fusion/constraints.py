"""The factors that gtsam lacks, each a residual with its Jacobians.

A pose's error is gtsam's: a turn and then a shift, both along its own axes.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats

_IDENTITY = np.eye(3)
Linearised = tuple[Floats, Sequence[Floats]]


class Keys(NamedTuple):
    """Of a node's variables."""

    pose: int
    velocity: int
    bias: int

    @classmethod
    def of(cls, number: int) -> "Keys":
        return cls(*(gtsam.symbol(letter, number) for letter in "xvb"))


class Constraint(NamedTuple):
    keys: tuple[int, ...]
    evaluate: Callable[[gtsam.Values], Linearised]

    def factor(self, covariance: Floats) -> gtsam.CustomFactor:
        evaluate = self.evaluate

        def error(_: object, values: gtsam.Values, jacobians: Any) -> Any:
            residual, found = evaluate(values)
            for index in range(0 if jacobians is None else len(found)):
                jacobians[index] = found[index]
            return residual

        return gtsam.CustomFactor(
            gtsam.noiseModel.Gaussian.Covariance(covariance), self.keys, error
        )


class Influence(NamedTuple):
    """A vector among the variables, and what it adds to a residual."""

    key: int
    matrix: Floats


def skew(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def in_the_world(pose: gtsam.Pose3, lever: Floats) -> Floats:
    """(6, 6): how a pose's error moves a point of it, and turns it, along the world's axes."""
    rotation, jacobian = pose.rotation().matrix(), np.zeros((6, 6))
    jacobian[:3, :3] = -rotation @ skew(lever)
    jacobian[:3, 3:] = jacobian[3:, :3] = rotation
    return jacobian


def stepped(
    earlier: int,
    later: int,
    expected: gtsam.Pose3,
    rows: Floats,
    offset: Floats | float = 0.0,
    influences: Sequence[Influence] = (),
) -> Constraint:
    """`rows` times the error of one pose as seen from another, less `offset`."""

    def evaluate(values: gtsam.Values) -> Linearised:
        step = values.atPose3(earlier).between(values.atPose3(later))
        residual = rows @ expected.localCoordinates(step) - offset
        jacobians = [-rows @ step.inverse().AdjointMap(), rows]
        return _influenced(residual, jacobians, influences, values)

    return Constraint((earlier, later, *(each.key for each in influences)), evaluate)


class Sighting(NamedTuple):
    """Where in the world a point of the vehicle was, a moment before a node."""

    position: Floats
    rotation: Floats | None
    """The world from the node's axes, if the source tells that too."""
    arm: Floats
    """From the node to that point, along the node's axes, but for what its velocity covers."""
    age: float
    """s"""


def sighted(node: Keys, sighting: Sighting, influences: Sequence[Influence]) -> Constraint:
    """The residual is laid out as an `Estimate`'s covariance."""
    position, measured, arm, age = sighting
    size, swing = 3 if measured is None else 6, -skew(arm)
    by_velocity = -age * np.eye(size, 3)

    def evaluate(values: gtsam.Values) -> Linearised:
        pose, by_pose = values.atPose3(node.pose), np.zeros((size, 6))
        rotation = pose.rotation().matrix()
        residual = pose.transformFrom(arm) - age * values.atVector(node.velocity) - position
        by_pose[:3, :3], by_pose[:3, 3:] = rotation @ swing, rotation
        if measured is not None:
            residual = np.append(residual, gtsam.Rot3.Logmap(gtsam.Rot3(rotation @ measured.T)))
            by_pose[3:, :3] = rotation
        return _influenced(residual, [by_pose, by_velocity], influences, values)

    return Constraint((node.pose, node.velocity, *(each.key for each in influences)), evaluate)


def coasted(
    earlier: Keys, later: Keys, turn: gtsam.Rot3, seconds: float, offset: Floats | float = 0.0
) -> Constraint:
    """The vehicle turns by so much, goes where its velocities say, and keeps its own velocity."""

    def evaluate(values: gtsam.Values) -> Linearised:
        poses = values.atPose3(earlier.pose), values.atPose3(later.pose)
        first, second = (pose.rotation().matrix() for pose in poses)
        before, after = values.atVector(earlier.velocity), values.atVector(later.velocity)
        step, own = poses[0].between(poses[1]), (before @ first, after @ second)
        between = step.rotation().matrix()
        missed = step.translation() - seconds / 2.0 * (before + after) @ first
        residual = np.concatenate([turn.localCoordinates(step.rotation()), missed, own[1] - own[0]])

        by_first, by_second, by_before, by_after = (np.zeros((9, n)) for n in (6, 6, 3, 3))
        by_first[:3, :3], by_second[:3, :3] = -between.T, _IDENTITY
        by_first[3:6, :3], by_first[3:6, 3:], by_second[3:6, 3:] = skew(missed), -_IDENTITY, between
        by_before[3:6] = by_after[3:6] = -seconds / 2.0 * first.T
        by_first[6:, :3], by_second[6:, :3] = -skew(own[0]), skew(own[1])
        by_before[6:], by_after[6:] = -first.T, second.T
        return residual - offset, [by_first, by_second, by_before, by_after]

    return Constraint((earlier.pose, later.pose, earlier.velocity, later.velocity), evaluate)


def upright(key: int) -> Constraint:
    """The vertical has no part along the pose's x and y."""

    def evaluate(values: gtsam.Values) -> Linearised:
        up = values.atPose3(key).rotation().matrix()[2]
        return up[:2], [np.hstack([skew(up)[:2], np.zeros((2, 3))])]

    return Constraint((key,), evaluate)


def _influenced(
    residual: Floats, jacobians: list[Floats], influences: Sequence[Influence], values: gtsam.Values
) -> Linearised:
    for key, matrix in influences:
        residual = residual + matrix @ values.atVector(key)
    return residual, jacobians + [each.matrix for each in influences]
