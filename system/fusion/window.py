"""The last second of the graph. What has left it lives on as a prior.

A window is never changed, so going back in time is only a matter of having kept an old one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import gtsam
import numpy as np
from scipy.linalg import solve_triangular

from trailbed.system.fusion.prior import prior_of
from trailbed.system.fusion.variables import Spread, places_of


class Layer(NamedTuple):
    """What a node adds to the graph."""

    factors: Sequence[gtsam.NonlinearFactor]
    retired: Sequence[int]
    """The variables that no later layer touches."""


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
        second = Layer([prior_of(rests[0], values), *layers[1].factors], layers[1].retired)
        layers = [second, *layers[2:]]
    return Window(moved, tuple(layers), spread)


def graph_of(factors: Sequence[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.push_back(factor)
    return graph
