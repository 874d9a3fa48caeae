"""The last second of the graph. What has left it lives on as a prior.

A window is never changed, so going back in time is only a matter of having kept an old one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import gtsam
import numpy as np
from scipy.linalg import solve_triangular

from trailbed.core.arrays import Floats
from trailbed.system.fusion.constraints import Constraint, Keys, Linearised, skew

_POSE, _VELOCITY, _BIAS = map(gtsam.symbolChr, Keys.of(0))
Value = gtsam.Pose3 | gtsam.imuBias.ConstantBias | Floats


class Layer(NamedTuple):
    """What a node adds to the graph."""

    factors: Sequence[gtsam.NonlinearFactor]
    retired: Sequence[int]
    """The variables that no later layer touches."""


class Spread(NamedTuple):
    """The joint covariance of some variables."""

    places: dict[int, slice]
    covariance: Floats

    def indices(self, keys: Sequence[int]) -> list[int]:
        return [i for key in keys for i in range(self.places[key].start, self.places[key].stop)]

    def of(self, *keys: int) -> Floats:
        indices = self.indices(keys)
        return self.covariance[np.ix_(indices, indices)]


class Window(NamedTuple):
    values: gtsam.Values
    layers: tuple[Layer, ...]
    """The first holds the prior, once a layer has left."""
    spread: Spread
    """Of the variables that are not retired."""

    @classmethod
    def empty(cls) -> "Window":
        return cls(gtsam.Values(), (), Spread({}, np.zeros((0, 0))))


def optimised(values: gtsam.Values, layers: Sequence[Layer], most_layers: int) -> Window:
    """One Gauss-Newton step, so that a node gets one for each layer that follows it.

    It is by QR, since the IMU's factors are a million times as tight as the GPS's.
    """
    net, rests = gtsam.GaussianBayesNet(), list[gtsam.JacobianFactor]()
    for layer in layers:
        linear = graph_of(layer.factors).linearize(values)
        if rests:
            linear.push_back(rests[-1])
        if layer.retired:
            conditional, rest = gtsam.EliminateQR(linear, gtsam.Ordering(layer.retired))
            net.push_back(conditional)
        rests.append(rest if layer.retired else gtsam.JacobianFactor(linear))
    linear, live = gtsam.GaussianFactorGraph(), list(rests[-1].keys())
    linear.push_back(rests[-1])
    head, _ = gtsam.EliminateQR(linear, gtsam.Ordering(live))
    net.push_back(head)
    root = solve_triangular(head.R(), np.eye(head.rows()), check_finite=False)
    spread, moved = Spread(places_of(live, values), root @ root.T), values.retract(net.optimize())

    if len(layers) > most_layers:
        for key in layers[0].retired:
            moved.erase(key)
        second = Layer([_prior(rests[0], values), *layers[1].factors], layers[1].retired)
        layers = [second, *layers[2:]]
    return Window(moved, tuple(layers), spread)


def graph_of(factors: Sequence[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.push_back(factor)
    return graph


def places_of(keys: Sequence[int], values: gtsam.Values, first: int = 0) -> dict[int, slice]:
    places = {}
    for key in keys:
        size = 6 if gtsam.symbolChr(key) == _POSE else len(_vector(values, key))
        places[key], first = slice(first, first + size), first + size
    return places


def value_of(values: gtsam.Values, key: int) -> Value:
    if gtsam.symbolChr(key) == _POSE:
        return values.atPose3(key)
    return values.atConstantBias(key) if gtsam.symbolChr(key) == _BIAS else values.atVector(key)


def _vector(values: gtsam.Values, key: int) -> Floats:
    is_bias = gtsam.symbolChr(key) == _BIAS
    return values.atConstantBias(key).vector() if is_bias else values.atVector(key)


def _prior(rest: gtsam.JacobianFactor, then: gtsam.Values) -> gtsam.CustomFactor:
    """It holds the velocity and the vertical along the vehicle's own axes.

    Along the world's, each later correction of the heading would seem to measure the heading.
    """
    keys, (matrix, target) = tuple(rest.keys()), rest.jacobian()
    places = places_of(keys, then)
    poses = {key: then.atPose3(key) for key in keys if gtsam.symbolChr(key) == _POSE}
    vectors = {key: _vector(then, key) for key in keys if key not in poses}
    (velocity,) = (key for key in vectors if gtsam.symbolChr(key) == _VELOCITY)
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
            errors[places[key]] = _vector(values, key) - vector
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
