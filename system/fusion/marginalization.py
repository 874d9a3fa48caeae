"""The marginalization prior of the fixed-lag smoother, and marginal covariances."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.fusion import factors
from trailbed.system.fusion.factors import FactorModel, NodeKeys, skew, slices_of, vector_of


class JointCovariance(NamedTuple):
    """The joint covariance of some variables, with each one's rows by its key."""

    slices: dict[int, slice]
    matrix: Floats

    def indices(self, keys: Sequence[int]) -> list[int]:
        return [i for key in keys for i in range(self.slices[key].start, self.slices[key].stop)]

    def of(self, *keys: int) -> Floats:
        indices = self.indices(keys)
        return self.matrix[np.ix_(indices, indices)]


def marginalization_prior(marginal: gtsam.JacobianFactor, at: gtsam.Values) -> gtsam.CustomFactor:
    """Turn the linear factor that elimination leaves into a prior, linearized `at` those values.

    It holds the velocity and the vertical along the vehicle's own axes. Along the world's, each
    later correction of the heading would count as a measurement of the heading.
    """
    keys, (matrix, target) = tuple(marginal.keys()), marginal.jacobian()
    slices = slices_of(keys, at)
    poses = {key: at.atPose3(key) for key in keys if gtsam.symbolChr(key) == factors.POSE}
    vectors = {key: vector_of(at, key) for key in keys if key not in poses}
    (velocity,) = (key for key in vectors if gtsam.symbolChr(key) == factors.VELOCITY)
    pose = NodeKeys.of(gtsam.symbolIndex(velocity)).pose
    attitude, rotation = slice(slices[pose].start, slices[pose].start + 3), poses[pose].rotation()
    body_velocity = rotation.unrotate(vectors.pop(velocity))
    by_body_velocity = matrix[:, slices[velocity]] @ rotation.matrix()
    matrix = matrix.copy()
    matrix[:, attitude] -= by_body_velocity @ skew(body_velocity)
    matrix[:, slices[velocity]] = by_body_velocity

    def evaluate(values: gtsam.Values) -> factors.Linearized:
        errors, jacobian = np.empty(matrix.shape[1]), matrix.copy()
        for key, old in poses.items():
            errors[slices[key]], by_pose = pose_change(old, values.atPose3(key))
            jacobian[:, slices[key]] = matrix[:, slices[key]] @ by_pose
        for key, vector in vectors.items():
            errors[slices[key]] = vector_of(values, key) - vector
        axes = values.atPose3(pose).rotation().matrix()
        current = values.atVector(velocity) @ axes
        errors[slices[velocity]] = current - body_velocity
        jacobian[:, attitude] += by_body_velocity @ skew(current)
        jacobian[:, slices[velocity]] = by_body_velocity @ axes.T
        return matrix @ errors - target, [jacobian[:, slices[key]] for key in keys]

    return FactorModel(keys, evaluate).with_noise(np.eye(len(target)))


def pose_change(old: gtsam.Pose3, new: gtsam.Pose3) -> tuple[Floats, Floats]:
    """Return a pose's change and its Jacobian, with a tilt that no change of yaw affects."""
    change, jacobian = old.localCoordinates(new), np.eye(6)
    old_up, up = old.rotation().matrix()[2], new.rotation().matrix()[2]
    across = -skew(old_up)
    change[:3] = across @ up + old_up * (old_up @ change[:3])
    jacobian[:3, :3] = across @ skew(up) + np.outer(old_up, up)
    return change, jacobian


def marginal_covariances(
    net: gtsam.GaussianBayesNet, values: gtsam.Values, wanted: Collection[int], last: Sequence[int]
) -> dict[int, Floats]:
    """Return each wanted variable's covariance, jointly with those of `last`.

    Those must have been eliminated last, in that order, and only the first may be wanted too. This
    is the recursion of Takahashi, Fagan and Chin (1973). gtsam's own marginals use Cholesky, which
    fails on factors whose weights differ as much as these.
    """
    conditionals = [net.at(index) for index in range(net.size())]
    families = [list(each.keys()) for each in conditionals]
    order = {family[0]: index for index, family in enumerate(families)}
    for key, *parents in list(families):
        families[order[key]] += [e for e in last if order[e] > order[key] and e not in parents]
    # A variable's parent in the elimination tree is conditioned on all of its other parents.
    tree_parents = [min(each[1:], key=order.__getitem__, default=None) for each in families]
    children, known, found = Counter(tree_parents), dict[int, JointCovariance](), {}
    steps = list(zip(conditionals, families, tree_parents, strict=True))
    for conditional, (key, *others), parent in reversed(steps):
        root = np.linalg.inv(conditional.R())
        covariance = root @ root.T
        if parent is not None:
            of_others, gain = known[parent].of(*others), -root @ conditional.S()
            cross = gain @ of_others[: gain.shape[1]]
            own = covariance + cross[:, : gain.shape[1]] @ gain.T
            covariance = np.block([[(own + own.T) / 2.0, cross], [cross.T, of_others]])
            children[parent] -= 1
            if not children[parent]:
                del known[parent]
        joint = JointCovariance(slices_of([key, *others], values), covariance)
        if children[key]:
            known[key] = joint
        if key in wanted:
            found[key] = joint.of(key, *last)
    return found
