"""The particles of Monte Carlo localization (Thrun, Burgard and Fox, 2005, section 8.3)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.settings import Settings, Unit

_FIRST_SPREAD = np.array([0.1, 0.1, 0.008])
"""m, m and rad, about a pose that the search has found."""
_IDLE_NOISE = np.array([0.03, 0.03, 0.005])
"""m, m and rad after a second. Without it, the particles of a parked vehicle would become one."""
_TURN_NOISE = 0.03
"""Share of a turn."""
_SLIP = np.array([5.0, 3.0, 2.0])
"""By which a slipping particle's noise is larger."""


class ParticleSettings(Settings):
    particles: int = Field(1000, ge=50, le=100_000, description="Number of particles (Lyrio).")
    forward_noise: Annotated[float, Unit("m")] = Field(
        0.08, ge=0.0, le=2.0, description="Forward sigma of the odometry after a metre (chosen)."
    )
    sideways_noise: Annotated[float, Unit("m")] = Field(
        0.04, ge=0.0, le=2.0, description="Sideways sigma of the odometry after a metre (chosen)."
    )
    heading_noise: Annotated[float, Unit("rad")] = Field(
        0.003, ge=0.0, le=0.5, description="Heading sigma of the odometry after a metre (chosen)."
    )
    slip_share: float = Field(
        0.2, ge=0.0, le=1.0, description="Share of the particles that allow for slip (chosen)."
    )


class Particles:
    """Planar poses of equal weight. Yaws are never wrapped, so that they can be averaged."""

    def __init__(
        self, pose: Floats, settings: ParticleSettings, random: np.random.Generator
    ) -> None:
        self._settings, self._random = settings, random
        self.poses = pose + _FIRST_SPREAD * random.standard_normal((settings.particles, 3))

    def move(self, step: Floats, seconds: float) -> None:
        """By the odometry's step forward, to the left and round, in the frame before it."""
        settings, count = self._settings, len(self.poses)
        per_metre = [settings.forward_noise, settings.sideways_noise, settings.heading_noise]
        variances = np.square(per_metre) * math.hypot(*step[:2]) + _IDLE_NOISE**2 * seconds
        variances[2] += (_TURN_NOISE * step[2]) ** 2
        noise = np.sqrt(variances) * self._random.standard_normal((count, 3))
        noise[self._random.random(count) < settings.slip_share] *= _SLIP
        forward, left, turn = (step + noise).T
        cosine, sine = np.cos(self.poses[:, 2]), np.sin(self.poses[:, 2])
        self.poses += np.column_stack(
            [cosine * forward - sine * left, sine * forward + cosine * left, turn]
        )

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and the covariance."""
        mean = (weights[:, None] * self.poses).sum(axis=0)
        offsets = self.poses - mean
        return mean, np.einsum("n,ni,nj->ij", weights, offsets, offsets)

    def resample(self, weights: Floats) -> None:
        """By the low-variance sampler: one random comb with even teeth."""
        count = len(self.poses)
        teeth = (self._random.random() + np.arange(count)) / count
        self.poses = self.poses[np.searchsorted(np.cumsum(weights)[:-1], teeth, side="right")]


def normalized(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
