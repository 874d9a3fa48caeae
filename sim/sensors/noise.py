"""Random processes for sensor errors. A longer drive extends each one and changes none of it."""

import math

import numpy as np
from scipy.signal import lfilter

from trailbed.core.arrays import Floats, Ints


def white_noise(rng: np.random.Generator, shape: tuple[int, int], rate: float) -> Floats:
    """Sample white noise of unit density at `rate`."""
    return rng.standard_normal(shape) * math.sqrt(rate)


def random_walk(rng: np.random.Generator, shape: tuple[int, int], rate: float) -> Floats:
    """Integrate `white_noise` over time."""
    return np.cumsum(white_noise(rng, shape, rate), axis=0) / rate


def gauss_markov(
    rng: np.random.Generator, shape: tuple[int, int], rate: float, correlation_time: float
) -> Floats:
    """Sample a first-order Gauss-Markov process, with unit variance from the first sample on."""
    decay = math.exp(-1.0 / (rate * correlation_time))
    innovations = rng.standard_normal(shape)
    innovations[1:] *= math.sqrt(1.0 - decay**2)
    return lfilter([1.0], [1.0, -decay], innovations, axis=0)


def burst_starts(rng: np.random.Generator, count: int, rate: float, mean_duration: float) -> Ints:
    """Cut `count` samples into bursts at Poisson times, and return each sample's burst start."""
    begins = rng.random(count) < -math.expm1(-1.0 / (rate * mean_duration))
    return np.maximum.accumulate(np.where(begins, np.arange(count), 0))
