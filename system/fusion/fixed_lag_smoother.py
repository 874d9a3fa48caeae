"""The fixed-lag smoother: its sliding window, and the update that gates a node's factors."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import gtsam
import numpy as np
from scipy.linalg import solve_triangular

from trailbed.core.arrays import Floats
from trailbed.system.estimation.kalman import Innovation, innovation_of, kalman_update
from trailbed.system.estimation.noise_models import GaussMarkov
from trailbed.system.fusion.factors import FactorModel, NodeKeys, Value, graph_of, slices_of
from trailbed.system.fusion.marginalization import JointCovariance, marginalization_prior

_MIN_BIAS_CHANGE = 1e-4  # of its sigma, from one variable to the next, or the factor is singular
_MAX_BIAS_VARIABLES = 64  # for each node


class NodeFactors(NamedTuple):
    """What one node adds to the window."""

    factors: Sequence[gtsam.NonlinearFactor]
    eliminated: Sequence[int]  # the variables that no later node's factors touch


class SlidingWindow(NamedTuple):
    """The latest nodes. It is immutable, so a rollback only needs to have kept an old one."""

    values: gtsam.Values = gtsam.Values()
    nodes: Sequence[NodeFactors] = ()  # The first holds the marginalization prior.
    covariance: JointCovariance = JointCovariance({}, np.zeros((0, 0)))  # of the live variables


def optimize_window(values: gtsam.Values, nodes: Sequence[NodeFactors], lag: int) -> SlidingWindow:
    """Take one Gauss-Newton step, and marginalize the oldest node if there are more than `lag`.

    A node thus gets a step for each node that follows it in the window. The elimination is by QR,
    since the IMU's factors are a million times as tight as the GNSS's.
    """
    net, marginals = gtsam.GaussianBayesNet(), list[gtsam.JacobianFactor]()
    for factors, eliminated in nodes:
        linear = graph_of(factors).linearize(values)
        if marginals:
            linear.push_back(marginals[-1])
        if eliminated:
            conditional, marginal = gtsam.EliminateQR(linear, gtsam.Ordering(eliminated))
            net.push_back(conditional)
        marginals.append(marginal if eliminated else gtsam.JacobianFactor(linear))
    linear, live = gtsam.GaussianFactorGraph(), list(marginals[-1].keys())
    linear.push_back(marginals[-1])
    head, _ = gtsam.EliminateQR(linear, gtsam.Ordering(live))
    net.push_back(head)
    root = solve_triangular(head.R(), np.eye(head.rows()), check_finite=False)
    optimized = values.retract(net.optimize())

    if len(nodes) > lag:
        for key in nodes[0].eliminated:
            optimized.erase(key)
        prior = marginalization_prior(marginals[0], values)
        nodes = [NodeFactors([prior, *nodes[1].factors], nodes[1].eliminated), *nodes[2:]]
    return SlidingWindow(optimized, nodes, JointCovariance(slices_of(live, values), root @ root.T))


class BiasVariable(NamedTuple):
    """The newest variable in a chain of one source's biases."""

    key: int
    clock: float


class GateResult(NamedTuple):
    """A measurement's normalized innovation squared, and whether it was used."""

    source: str
    stamp: int
    nis: float
    dof: int
    is_accepted: bool


class PendingUpdate:
    """A new node's variables and factors, while each measurement is gated against those before.

    For that it keeps the live variables' error and covariance, and updates them as a Kalman filter.
    """

    def __init__(
        self, window: SlidingWindow, biases: Mapping[str, BiasVariable], number: int
    ) -> None:
        self.number = number
        self.keys, self.earlier = NodeKeys.of(number), NodeKeys.of(max(number - 1, 0))
        self.values, self.biases = gtsam.Values(window.values), dict(biases)
        self.factors: list[gtsam.NonlinearFactor] = []
        # By index in `factors`: what the batch smoother gets in place of that factor.
        self.batch_factors: dict[int, gtsam.NonlinearFactor] = {}
        self.gate_results: list[GateResult] = []
        self.new_keys: list[int] = []
        self.covariance, self._nodes = window.covariance, window.nodes
        self._errors = np.zeros(len(window.covariance.matrix))

    def augment(self, new: Mapping[int, Value], factors: Sequence[gtsam.NonlinearFactor]) -> None:
        """Add variables, with factors that determine them exactly, given the others."""
        for key, value in new.items():
            self.values.insert(key, value)
        graph, (slices, covariance) = graph_of(factors), self.covariance
        old = [key for key in graph.keyVector() if key not in new]
        matrix, target = graph.linearize(self.values).jacobian(gtsam.Ordering([*old, *new]))
        indices = self.covariance.indices(old)
        root = np.linalg.inv(matrix[:, len(indices) :])
        transition = -root @ matrix[:, : len(indices)]
        cross = transition @ covariance[indices]
        own = cross[:, indices] @ transition.T + root @ root.T
        slices = slices | slices_of(list(new), self.values, len(covariance))
        self.covariance = JointCovariance(slices, np.block([[covariance, cross.T], [cross, own]]))
        self._errors = np.append(self._errors, root @ target + transition @ self._errors[indices])
        self.factors += factors
        self.new_keys += new

    def bias_key(
        self, source: str, processes: Sequence[GaussMarkov], clock: float, every: float = 0.0
    ) -> int:
        """Return the key of a source's biases, as a new variable if `clock` has run for `every`."""
        last = self.biases.get(source)
        elapsed = 0.0 if last is None else clock - last.clock
        if last is not None and elapsed <= every:
            return last.key
        key = gtsam.symbol("e", _MAX_BIAS_VARIABLES * self.number + len(self.new_keys))
        sigmas, walks, decays, means = np.array(processes).T
        if last is None:
            noise = gtsam.noiseModel.Diagonal.Sigmas(sigmas)
            self.augment({key: means}, [gtsam.PriorFactorVector(key, means, noise)])
        else:
            phi = np.exp(-elapsed * decays)
            variances = sigmas**2 * (1.0 - phi**2 + _MIN_BIAS_CHANGE**2) + elapsed * walks**2
            factor = _gauss_markov_factor(last.key, key, phi, variances)
            self.augment({key: phi * self.values.atVector(last.key)}, [factor])
        self.biases[source] = BiasVariable(key, clock)
        return key

    def innovation(self, model: FactorModel) -> Innovation:
        """Evaluate a factor against all that is accepted, as predicted less measured."""
        residual, jacobians = model.evaluate(self.values)
        indices, jacobian = self.covariance.indices(model.keys), np.hstack(jacobians)
        residual = residual + jacobian @ self._errors[indices]
        return innovation_of(residual, jacobian, self.covariance.matrix, indices)

    def accept(self, model: FactorModel, innovation: Innovation, noise: Floats) -> None:
        """Add a factor. No other may have been accepted since `innovation` was computed."""
        correction, covariance = kalman_update(self.covariance.matrix, innovation, noise)
        self.covariance = self.covariance._replace(matrix=covariance)
        self._errors = self._errors - correction
        self.factors.append(model.with_noise(noise))

    def optimize(self, lag: int, held: Collection[int | None]) -> SlidingWindow:
        """Return the next window. The older variables stay live only if they are `held`."""
        steps, slices = gtsam.VectorValues(), self.covariance.slices
        for key, rows in slices.items():
            steps.insert(key, self._errors[rows])
        live = {*self.keys, *held, *(each.key for each in self.biases.values())}
        node = NodeFactors(self.factors, [key for key in slices if key not in live])
        return optimize_window(self.values.retract(steps), [*self._nodes, node], lag)


def _gauss_markov_factor(old: int, new: int, phi: Floats, noise: Floats) -> gtsam.NonlinearFactor:
    """Constrain `new` to be `phi` times `old`, with the variances `noise`."""
    zeros, origin = np.zeros(len(phi)), gtsam.Values()
    origin.insert(old, zeros)
    origin.insert(new, zeros)
    model = gtsam.noiseModel.Diagonal.Variances(noise)
    linear = gtsam.JacobianFactor(old, -np.diag(phi), new, np.eye(len(phi)), zeros, model)
    return gtsam.LinearContainerFactor(linear, origin)
