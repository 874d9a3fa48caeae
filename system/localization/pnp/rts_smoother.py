"""A constant-velocity Kalman filter on positions, with a Rauch-Tung-Striebel backward pass."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.gating import chi2_threshold
from trailbed.system.estimation.kalman import innovation_of, kalman_update

_ACCELERATION_NOISE = 0.7  # m/s^2/sqrt(Hz), chosen for a vehicle that bounces on a trail
_INITIAL_SPEED_SIGMA = 15.0  # m/s
_MAX_GAP = 1.0  # s, after which it reinitializes
_MAX_INNOVATION = 3.0  # m, beyond which it reinitializes, as the vehicle has been kidnapped
_GATE = round(chi2_threshold(3, 0.999), 1)


class _FilterStep(NamedTuple):
    stamp: int
    state: Floats  # position and velocity
    covariance: Floats
    predicted: Floats
    smoother_gain: Floats  # from this step's correction to the previous one's; zero at a restart


class PositionSmoother:
    """Filters positions online, and keeps every step for the backward pass."""

    def __init__(self) -> None:
        self._steps: list[_FilterStep] = []

    def predict(self, stamp: int) -> Points | None:
        """Extrapolate the position, unless the last measurement is too old."""
        if not self._steps:
            return None
        last = self._steps[-1]
        seconds = (stamp - last.stamp) / NANOSECONDS
        return None if seconds > _MAX_GAP else last.state[:3] + seconds * last.state[3:]

    def add(self, stamp: int, position: Points, noise: Floats) -> tuple[Points, Floats]:
        """Take a measured position, and return the filtered one with its covariance."""
        expected = self.predict(stamp)
        if expected is None or np.linalg.norm(position - expected) > _MAX_INNOVATION:
            state = np.append(position, np.zeros(3))
            covariance = _INITIAL_SPEED_SIGMA**2 * np.eye(6)
            covariance[:3, :3] = noise
            step = _FilterStep(stamp, state, covariance, state, np.zeros((6, 6)))
        else:
            step = _filter(self._steps[-1], stamp, position, noise)
        self._steps.append(step)
        return step.state[:3], step.covariance[:3, :3]

    def smooth(self) -> Points:
        """Return each position, conditioned on all measurements."""
        positions, correction = [], np.zeros(6)
        for step in reversed(self._steps):
            state = step.state + correction
            positions.append(state[:3])
            correction = step.smoother_gain @ (state - step.predicted)
        return np.reshape(positions[::-1], (-1, 3))


def _filter(last: _FilterStep, stamp: int, position: Points, noise: Floats) -> _FilterStep:
    dt = (stamp - last.stamp) / NANOSECONDS
    transition = np.eye(6) + dt * np.eye(6, k=3)
    per_axis = [[dt**3 / 3.0, dt**2 / 2.0], [dt**2 / 2.0, dt]]
    process_noise = _ACCELERATION_NOISE**2 * np.kron(per_axis, np.eye(3))
    predicted = transition @ last.state
    prior = transition @ last.covariance @ transition.T + process_noise
    smoother_gain = np.linalg.solve(prior, transition @ last.covariance).T
    innovation = innovation_of(position - predicted[:3], np.eye(3, 6), prior)
    # Beyond the gate, inflate the noise: an outlier is more likely than a leap of the vehicle.
    inflation = max(innovation.nis(noise) / _GATE, 1.0)
    correction, posterior = kalman_update(prior, innovation, inflation * noise)
    return _FilterStep(stamp, predicted + correction, posterior, predicted, smoother_gain)
