"""The graph's variables, and the factors that gtsam lacks, each a residual with its Jacobians.

A pose's error is gtsam's: a rotation and then a translation, both along the pose's own axes.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats

POSE, VELOCITY, _IMU_BIAS = map(ord, "xvb")  # the characters of the keys' symbols
_IDENTITY = np.eye(3)

Value = gtsam.Pose3 | gtsam.imuBias.ConstantBias | Floats
Linearized = tuple[Floats, Sequence[Floats]]  # a residual, and its Jacobian by each variable


class NodeKeys(NamedTuple):
    """The keys of a node's variables."""

    pose: int
    velocity: int
    bias: int

    @classmethod
    def of(cls, number: int) -> "NodeKeys":
        return cls(*(gtsam.symbol(letter, number) for letter in "xvb"))


def value_of(values: gtsam.Values, key: int) -> Value:
    if (kind := gtsam.symbolChr(key)) == POSE:
        return values.atPose3(key)
    return values.atConstantBias(key) if kind == _IMU_BIAS else values.atVector(key)


def vector_of(values: gtsam.Values, key: int) -> Floats:
    is_bias = gtsam.symbolChr(key) == _IMU_BIAS
    return values.atConstantBias(key).vector() if is_bias else values.atVector(key)


def slices_of(keys: Sequence[int], values: gtsam.Values, first: int = 0) -> dict[int, slice]:
    """Lay the variables' errors out in one vector, from the index `first` on."""
    slices = {}
    for key in keys:
        size = 6 if gtsam.symbolChr(key) == POSE else len(vector_of(values, key))
        slices[key], first = slice(first, first + size), first + size
    return slices


class FactorModel(NamedTuple):
    """A factor without its noise, which is often chosen only after its innovation is known."""

    keys: tuple[int, ...]
    evaluate: Callable[[gtsam.Values], Linearized]

    def with_noise(self, covariance: Floats) -> gtsam.CustomFactor:
        evaluate = self.evaluate

        def error(_: object, values: gtsam.Values, jacobians: Any) -> Any:
            residual, found = evaluate(values)
            for index in range(0 if jacobians is None else len(found)):
                jacobians[index] = found[index]
            return residual

        noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
        return gtsam.CustomFactor(noise, self.keys, error)


class BiasTerm(NamedTuple):
    """A vector variable that adds `jacobian` times its value to a residual."""

    key: int
    jacobian: Floats


def relative_pose_factor(
    earlier: int,
    later: int,
    expected: gtsam.Pose3,
    rows: Floats,
    offset: Floats | float = 0.0,
    biases: Sequence[BiasTerm] = (),
) -> FactorModel:
    """Constrain `rows` times the error of one pose relative to another to be `offset`."""

    def evaluate(values: gtsam.Values) -> Linearized:
        step = values.atPose3(earlier).between(values.atPose3(later))
        residual = rows @ expected.localCoordinates(step) - offset
        return _with_biases(residual, [-rows @ step.inverse().AdjointMap(), rows], biases, values)

    return FactorModel((earlier, later, *(each.key for each in biases)), evaluate)


class AbsoluteMeasurement(NamedTuple):
    """The world position of a point of the vehicle, shortly before a node."""

    position: Floats
    rotation: Floats | None  # the world from the node's axes, if the source measures it
    lever_arm: Floats  # from the node to that point, less what the node's velocity covers in `age`
    age: float  # s


def absolute_pose_factor(
    node: NodeKeys, measurement: AbsoluteMeasurement, biases: Sequence[BiasTerm]
) -> FactorModel:
    """Constrain a position or a pose. The residual is laid out as an `Estimate`'s covariance."""
    position, measured, arm, age = measurement
    size, by_rotation = 3 if measured is None else 6, -skew(arm)
    by_velocity = -age * np.eye(size, 3)

    def evaluate(values: gtsam.Values) -> Linearized:
        pose, by_pose = values.atPose3(node.pose), np.zeros((size, 6))
        rotation = pose.rotation().matrix()
        residual = pose.transformFrom(arm) - age * values.atVector(node.velocity) - position
        by_pose[:3, :3], by_pose[:3, 3:] = rotation @ by_rotation, rotation
        if measured is not None:
            residual = np.append(residual, gtsam.Rot3.Logmap(gtsam.Rot3(rotation @ measured.T)))
            by_pose[3:, :3] = rotation
        return _with_biases(residual, [by_pose, by_velocity], biases, values)

    return FactorModel((node.pose, node.velocity, *(each.key for each in biases)), evaluate)


def constant_velocity_factor(
    earlier: NodeKeys, later: NodeKeys, turn: gtsam.Rot3, dt: float, offset: Floats | float = 0.0
) -> FactorModel:
    """Constrain the rotation to `turn`, the shift to the mean velocity's, and the body velocity."""

    def evaluate(values: gtsam.Values) -> Linearized:
        poses = values.atPose3(earlier.pose), values.atPose3(later.pose)
        first, second = (pose.rotation().matrix() for pose in poses)
        before, after = values.atVector(earlier.velocity), values.atVector(later.velocity)
        step, own = poses[0].between(poses[1]), (before @ first, after @ second)
        between = step.rotation().matrix()
        shift = step.translation() - dt / 2.0 * (before + after) @ first
        residual = np.concatenate([turn.localCoordinates(step.rotation()), shift, own[1] - own[0]])

        by_first, by_second, by_before, by_after = (np.zeros((9, n)) for n in (6, 6, 3, 3))
        by_first[:3, :3], by_second[:3, :3] = -between.T, _IDENTITY
        by_first[3:6, :3], by_first[3:6, 3:], by_second[3:6, 3:] = skew(shift), -_IDENTITY, between
        by_before[3:6] = by_after[3:6] = -dt / 2.0 * first.T
        by_first[6:, :3], by_second[6:, :3] = -skew(own[0]), skew(own[1])
        by_before[6:], by_after[6:] = -first.T, second.T
        return residual - offset, [by_first, by_second, by_before, by_after]

    return FactorModel((earlier.pose, later.pose, earlier.velocity, later.velocity), evaluate)


def tilt_prior(key: int) -> FactorModel:
    """Constrain the vertical to have no component along the pose's x and y axes."""

    def evaluate(values: gtsam.Values) -> Linearized:
        up = values.atPose3(key).rotation().matrix()[2]
        return up[:2], [np.hstack([skew(up)[:2], np.zeros((2, 3))])]

    return FactorModel((key,), evaluate)


def skew(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def world_jacobian(pose: gtsam.Pose3, lever_arm: Floats) -> Floats:
    """Map a pose's error to an attached point's shift and rotation along the world's axes."""
    rotation, jacobian = pose.rotation().matrix(), np.zeros((6, 6))
    jacobian[:3, :3] = -rotation @ skew(lever_arm)
    jacobian[:3, 3:] = jacobian[3:, :3] = rotation
    return jacobian


def graph_of(factors: Sequence[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.push_back(factor)
    return graph


def _with_biases(
    residual: Floats, jacobians: list[Floats], biases: Sequence[BiasTerm], values: gtsam.Values
) -> Linearized:
    for key, jacobian in biases:
        residual = residual + jacobian @ values.atVector(key)
    return residual, jacobians + [each.jacobian for each in biases]
