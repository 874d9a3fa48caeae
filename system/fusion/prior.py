"""What has left the window, as one factor on what remains."""

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.fusion.constraints import Constraint, Keys, Linearised, skew
from trailbed.system.fusion.variables import POSE, VELOCITY, places_of, vector_of


def prior_of(rest: gtsam.JacobianFactor, then: gtsam.Values) -> gtsam.CustomFactor:
    """It holds the velocity and the vertical along the vehicle's own axes.

    Along the world's, each later correction of the heading would seem to measure the heading.
    """
    keys, (matrix, target) = tuple(rest.keys()), rest.jacobian()
    places = places_of(keys, then)
    poses = {key: then.atPose3(key) for key in keys if gtsam.symbolChr(key) == POSE}
    vectors = {key: vector_of(then, key) for key in keys if key not in poses}
    (velocity,) = (key for key in vectors if gtsam.symbolChr(key) == VELOCITY)
    pose = Keys.of(gtsam.symbolIndex(velocity)).pose
    turn, rotation = slice(places[pose].start, places[pose].start + 3), poses[pose].rotation()
    own_velocity = rotation.unrotate(vectors.pop(velocity))
    by_own = matrix[:, places[velocity]] @ rotation.matrix()
    matrix = matrix.copy()
    matrix[:, turn] -= by_own @ skew(own_velocity)
    matrix[:, places[velocity]] = by_own

    def evaluate(values: gtsam.Values) -> Linearised:
        errors, jacobian = np.empty(matrix.shape[1]), matrix.copy()
        for key, old in poses.items():
            errors[places[key]], by_pose = change_of_pose(old, values.atPose3(key))
            jacobian[:, places[key]] = matrix[:, places[key]] @ by_pose
        for key, vector in vectors.items():
            errors[places[key]] = vector_of(values, key) - vector
        axes = values.atPose3(pose).rotation().matrix()
        own = values.atVector(velocity) @ axes
        errors[places[velocity]] = own - own_velocity
        jacobian[:, turn] += by_own @ skew(own)
        jacobian[:, places[velocity]] = by_own @ axes.T
        return matrix @ errors - target, [jacobian[:, places[key]] for key in keys]

    return Constraint(keys, evaluate).factor(np.eye(len(target)))


def change_of_pose(old: gtsam.Pose3, new: gtsam.Pose3) -> tuple[Floats, Floats]:
    """And its Jacobian. Its tilt is that of the vertical, which no turn about that can change."""
    change, jacobian = old.localCoordinates(new), np.eye(6)
    old_up, up = old.rotation().matrix()[2], new.rotation().matrix()[2]
    across = -skew(old_up)
    change[:3] = across @ up + old_up * (old_up @ change[:3])
    jacobian[:3, :3] = across @ skew(up) + np.outer(old_up, up)
    return change, jacobian
