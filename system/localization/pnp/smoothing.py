"""A Kalman filter on position and velocity, and its backward pass (Rauch, Tung and Striebel)."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.time import NANOSECONDS

_ACCELERATION_NOISE = 0.7
"""m/s^2/sqrt(Hz). Chosen for a vehicle that bounces on a trail."""
_UNKNOWN_SPEED = 15.0
"""m/s, deviation"""
_LONGEST_GAP = 1.0
"""s, after which the past says nothing."""
_GATE = 16.3
"""Squared deviations of the innovation: 99.9 % for three degrees of freedom."""
_LARGEST_STEP = 3.0
"""m from the prediction, beyond which it starts afresh: the vehicle has been moved."""


class _Step(NamedTuple):
    stamp: int
    state: Floats
    covariance: Floats
    predicted: Floats
    gain_back: Floats
    """From this step's correction to that of the step before. Zero after a fresh start."""


class PositionSmoother:
    def __init__(self) -> None:
        self._steps: list[_Step] = []

    def predicted(self, stamp: int) -> Points | None:
        if (
            not self._steps
            or (seconds := (stamp - self._steps[-1].stamp) / NANOSECONDS) > _LONGEST_GAP
        ):
            return None
        state = self._steps[-1].state
        return state[:3] + seconds * state[3:]

    def add(self, stamp: int, position: Points, noise: Floats) -> tuple[Points, Floats]:
        """The filtered position and its covariance."""
        expected = self.predicted(stamp)
        if expected is None or np.linalg.norm(position - expected) > _LARGEST_STEP:
            state, covariance = np.append(position, np.zeros(3)), _UNKNOWN_SPEED**2 * np.eye(6)
            covariance[:3, :3] = noise
            step = _Step(stamp, state, covariance, state, np.zeros((6, 6)))
        else:
            step = _corrected(self._steps[-1], stamp, position, noise)
        self._steps.append(step)
        return step.state[:3], step.covariance[:3, :3]

    def smoothed(self) -> Points:
        """Each position, given all the others."""
        positions, correction = [], np.zeros(6)
        for step in reversed(self._steps):
            state = step.state + correction
            positions.append(state[:3])
            correction = step.gain_back @ (state - step.predicted)
        return np.reshape(positions[::-1], (-1, 3))


def _corrected(last: _Step, stamp: int, position: Points, noise: Floats) -> _Step:
    dt = (stamp - last.stamp) / NANOSECONDS
    motion = np.eye(6) + dt * np.eye(6, k=3)
    shaking = _ACCELERATION_NOISE**2 * np.kron(
        [[dt**3 / 3.0, dt**2 / 2.0], [dt**2 / 2.0, dt]], np.eye(3)
    )
    predicted, spread = motion @ last.state, motion @ last.covariance @ motion.T + shaking
    innovation = position - predicted[:3]
    # A fix that is far off is more likely wrong than the vehicle is to have leapt.
    surprise = float(innovation @ np.linalg.solve(spread[:3, :3] + noise, innovation))
    gain = np.linalg.solve(spread[:3, :3] + noise * max(surprise / _GATE, 1.0), spread[:3]).T
    covariance = spread - gain @ spread[:3]
    gain_back = np.linalg.solve(spread, motion @ last.covariance).T
    return _Step(
        stamp,
        predicted + gain @ innovation,
        0.5 * (covariance + covariance.T),
        predicted,
        gain_back,
    )
