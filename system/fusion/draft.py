"""The next layer of the graph, while each source's claim is held against the others'.

A claim is probed before it becomes a factor. For that the draft keeps the newest variables'
covariance, and updates it as a Kalman filter would.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.filters.allowances import Wander
from trailbed.system.fusion.constraints import Constraint, Keys
from trailbed.system.fusion.variables import Spread, Value, places_of
from trailbed.system.fusion.window import Layer, Window, graph_of, optimised

_LEAST_CHANGE = 1e-4
"""Of a slow error's deviation, from one variable to the next. With none, they would be one."""
_SLOW_ERRORS = 64
"""The most that a layer may have."""


class SlowError(NamedTuple):
    """The newest variable of a chain."""

    key: int
    clock: float


class Probe(NamedTuple):
    constraint: Constraint
    residual: Floats
    covariance: Floats
    """Of the residual, but for the measurement's own noise."""
    with_variables: Floats

    def surprise(self, noise: Floats) -> float:
        """The normalised innovation squared."""
        return float(self.residual @ np.linalg.solve(self.covariance + noise, self.residual))


def passes(surprise: float, degrees: int, gate: float) -> bool:
    """`gate` is in deviations for three numbers, and about as strict for any other count."""
    return surprise <= (gate + degrees**0.5 - 3**0.5) ** 2


class Verdict(NamedTuple):
    source: str
    stamp: int
    surprise: float
    degrees: int
    is_accepted: bool


class Draft:
    def __init__(self, window: Window, slow_errors: Mapping[str, SlowError], number: int) -> None:
        self.number = number
        self.keys, self.earlier = Keys.of(number), Keys.of(max(number - 1, 0))
        self.values, self.slow_errors = gtsam.Values(window.values), dict(slow_errors)
        self.factors: list[gtsam.NonlinearFactor] = []
        self.substitutes: dict[int, gtsam.NonlinearFactor] = {}
        """By their index: factors in whose place the smoother is to have another."""
        self.verdicts: list[Verdict] = []
        self.new_keys: list[int] = []
        self._layers, self._spread = window.layers, window.spread
        self._errors = np.zeros(len(window.spread.covariance))

    def extend(self, new: Mapping[int, Value], factors: Sequence[gtsam.NonlinearFactor]) -> None:
        """Add variables, with factors that settle them exactly, given the others."""
        for key, value in new.items():
            self.values.insert(key, value)
        graph, (places, covariance) = graph_of(factors), self._spread
        old = [key for key in graph.keyVector() if key not in new]
        matrix, target = graph.linearize(self.values).jacobian(gtsam.Ordering([*old, *new]))
        indices = self._spread.indices(old)
        root = np.linalg.inv(matrix[:, len(indices) :])
        carry = -root @ matrix[:, : len(indices)]
        with_old = carry @ covariance[indices]
        own = with_old[:, indices] @ carry.T + root @ root.T
        places = places | places_of(list(new), self.values, len(covariance))
        self._spread = Spread(places, np.block([[covariance, with_old.T], [with_old, own]]))
        self._errors = np.append(self._errors, root @ target + carry @ self._errors[indices])
        self.factors += factors
        self.new_keys += new

    def slow_error(
        self, name: str, wanders: Sequence[Wander], clock: float, every: float = 0.0
    ) -> int:
        """The key of a source's errors now. They change with a `clock` of seconds or metres."""
        last = self.slow_errors.get(name)
        passed = 0.0 if last is None else clock - last.clock
        if last is not None and passed <= every:
            return last.key
        key = gtsam.symbol("e", _SLOW_ERRORS * self.number + len(self.new_keys))
        deviations, walks, fadings, means = np.array(wanders).T
        if last is None:
            noise = gtsam.noiseModel.Diagonal.Sigmas(deviations)
            self.extend({key: means}, [gtsam.PriorFactorVector(key, means, noise)])
        else:
            kept = np.exp(-passed * fadings)
            variances = deviations**2 * (1.0 - kept**2 + _LEAST_CHANGE**2) + passed * walks**2
            value = kept * self.values.atVector(last.key)
            self.extend({key: value}, [_carried(last.key, key, kept, variances)])
        self.slow_errors[name] = SlowError(key, clock)
        return key

    def deviation(self, key: int) -> float:
        """Of a variable, along its least known axis."""
        return float(self._spread.of(key).diagonal().max()) ** 0.5

    def probe(self, constraint: Constraint) -> Probe:
        residual, jacobians = constraint.evaluate(self.values)
        indices, jacobian = self._spread.indices(constraint.keys), np.hstack(jacobians)
        with_variables = jacobian @ self._spread.covariance[indices]
        residual = residual + jacobian @ self._errors[indices]
        return Probe(constraint, residual, with_variables[:, indices] @ jacobian.T, with_variables)

    def accept(self, probe: Probe, noise: Floats) -> None:
        """No other may have been accepted since it was made."""
        gain = np.linalg.solve(probe.covariance + noise, probe.with_variables).T
        covariance = self._spread.covariance - gain @ probe.with_variables
        self._spread = self._spread._replace(covariance=(covariance + covariance.T) / 2.0)
        self._errors = self._errors - gain @ probe.residual
        self.factors.append(probe.constraint.factor(noise))

    def window(self, most_layers: int, held: Collection[int | None]) -> Window:
        """All older variables retire, but for those that are `held`."""
        steps = gtsam.VectorValues()
        for key, place in self._spread.places.items():
            steps.insert(key, self._errors[place])
        live = {*self.keys, *held, *(each.key for each in self.slow_errors.values())}
        layer = Layer(self.factors, [key for key in self._spread.places if key not in live])
        return optimised(self.values.retract(steps), [*self._layers, layer], most_layers)


def _carried(old: int, new: int, kept: Floats, variances: Floats) -> gtsam.NonlinearFactor:
    zeros, origin = np.zeros(len(kept)), gtsam.Values()
    origin.insert(old, zeros)
    origin.insert(new, zeros)
    noise = gtsam.noiseModel.Diagonal.Variances(variances)
    linear = gtsam.JacobianFactor(old, -np.diag(kept), new, np.eye(len(kept)), zeros, noise)
    return gtsam.LinearContainerFactor(linear, origin)
